"""Values between samples, from a polynomial through the samples around each step."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from gimbax._propagation.clock import Clock, earlier, later

# Samples closer together than this part of a step would turn their noise into a steep slope.
_LEAST_SPACING = 0.25


class Window(eqx.Module):
    """The samples around one step. The first is at its start, and the second at its end.

    Attributes:
        values: The samples.
        nodes: For each sample after the second, its time from the start, in steps.
        present: For each of those, whether the series had such a sample.
    """

    values: tuple[Array, ...]
    nodes: tuple[Array, ...]
    present: tuple[Array, ...]

    def __call__(self, fraction: ArrayLike) -> Array:
        """Lagrange's polynomial at this part of the step; a constant comes back exactly."""
        nodes: tuple[Any, ...] = (0.0, 1.0, *self.nodes)
        present: tuple[Any, ...] = (True, True, *self.present)
        total = self.values[0]
        for j in range(1, len(self.values)):
            above, below = jnp.asarray(present[j], total.dtype), jnp.ones((), total.dtype)
            for m in set(range(len(self.values))) - {j}:
                above *= jnp.where(present[m], fraction - nodes[m], 1)
                below *= jnp.where(present[m] & present[j], nodes[j] - nodes[m], 1)
            total += above / below * (self.values[j] - self.values[0])
        return total


def _beyond(clock: Clock, edge: Array, gap: Array, side: int, loops: bool) -> tuple[Array, Array]:
    """The nearest sample more than `gap` past `edge` on this `side`, and whether there is one."""

    def check(index: Array) -> tuple[Array, Array]:
        index = jnp.clip(index, 0, len(clock) - 1)
        return index, (side * clock[index].since(clock[edge]) > 0.5 * gap) & (gap > 0)

    def search() -> Array:
        wanted = clock.high[edge] + side * gap
        found = jnp.searchsorted(
            clock.high, wanted, "right" if side > 0 else "left", method="scan" if loops else "sort"
        )
        return (found - int(side < 0)).astype(edge.dtype)

    neighbour = jnp.clip(edge + side, 0, len(clock) - 1)
    nearest, farthest = (side * clock[k].since(clock[edge]) for k in (neighbour, -1 if side > 0 else 0))
    crowded = (nearest <= gap) & (gap > 0) & (farthest > gap)
    return check(lax.cond(crowded.any(), search, lambda: neighbour))


def windows(values: Array, clock: Clock, points: int, *, ahead: bool = False) -> Window:
    """For each time, a `Window` of `points` samples for the step that ends there, or starts if `ahead`.

    Windows grow to the left and right in turn, or to one side at the
    ends of the series. They pass over samples that repeat a time or crowd their neighbour, as those
    on both sides of a gap do, so the weights stay moderate however uneven the times are.
    """

    def both(series: Array) -> tuple[Array, Array]:
        return (series, later(series)) if ahead else (earlier(series), series)

    ends = both(values)
    if points <= 2:
        return Window(ends[:points], (), ())
    left, right = both(jnp.arange(len(clock), dtype=jnp.int32))
    start = clock.map(lambda x: both(x)[0])
    h = clock.map(lambda x: both(x)[1]).since(start)
    fixed, gap = lax.stop_gradient((clock, _LEAST_SPACING * h))

    def grow(loops: bool, edges: tuple[Array, Array], prefer_left: Array) -> tuple[Any, Any]:
        left, right = edges
        before, has_before = _beyond(fixed, left, gap, -1, loops)
        after, has_after = _beyond(fixed, right, gap, 1, loops)
        go_left = has_before & (prefer_left | ~has_after)
        edges = jnp.where(go_left, before, left), jnp.where(has_after & ~go_left, after, right)
        return edges, (jnp.where(go_left, *edges), has_before | has_after)

    def neighbours(loops: bool) -> Any:
        sides = jnp.arange(points - 2) % 2 == 0
        return lax.scan(functools.partial(grow, loops), (left, right), sides, unroll=not loops)[1]

    # Loops compile sooner, but on an accelerator each of their steps is a launch.
    indices, present = lax.platform_dependent(cpu=lambda: neighbours(True), default=lambda: neighbours(False))
    nodes = clock[indices].since(start) / jnp.where(h > 0, h, 1)
    return Window((*ends, *(values[index] for index in indices)), tuple(nodes), tuple(present))
