"""Least-squares controls for a clamped cumulative B-spline, by Levenberg-Marquardt on banded equations.

Each control is stepped by a rotation vector `ε` in world axes. With `Pⱼ` the spline's product up to its
factor `j`, the curve then moves by `ε₀ + Σ Gⱼ (εⱼ - εⱼ₋₁)`, where `Gⱼ = λⱼ Pⱼ J(λⱼ dⱼ) J⁻¹(dⱼ) Cⱼᵀ` and `J`
is the right Jacobian. Derivatives of the fit come from its vanishing gradient, not from the steps taken.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._geometry.weighting import fill_missing, set_scale
from gimbax._interpolation import banded, basis
from gimbax._interpolation.curve import Window
from gimbax._interpolation.linear import slerp_quat
from gimbax._interpolation.timeline import Instants, accept, locate, rows
from gimbax._numerics.checks import as_array, as_float, poison, require, usual_promotion, working_dtype
from gimbax._numerics.meshes import beside, each_apart, varying_with
from gimbax._numerics.packing import pack
from gimbax._numerics.scaling import epsilon
from gimbax._representations import group, quat, rotvec

# A safety net: fits take 3 to 10 steps, and some dozens if the samples are mostly outliers.
_MOST_STEPS = 100


class _Problem(NamedTuple):
    samples: Array  # (T, 4)
    weights: Array  # (T,), summing to the number of intervals
    interval: Array  # (T,)
    shares: Array  # (degree, T): the λ of each sample
    spacing: Array  # (M - 1,): from each control's place in time to the next one's, in mean intervals
    smoothing: Array


def _product(a: Array, b: Array) -> Array:
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _moved(controls: Array, steps: Array) -> Array:
    return group.compose(rotvec.to_quat(steps), controls)


def _gather(
    size: int, first: Array, weights: Array, misses: Array, links: Array
) -> tuple[Array, Array, Array]:
    """The weighted sum of squared `misses`, and its normal equations for `size` controls.

    A step of control `first + j` lessens a miss by `links[j] - links[j + 1]` times that step.
    """
    slopes = links[:-1] - links[1:]
    width, weighted = len(slopes), weights[:, None, None] * slopes.mT
    index = first + np.arange(width)[:, None]
    pull = jnp.zeros((size, 3), misses.dtype).at[index].add((weighted * misses[:, None]).sum(-1))
    j, k = np.triu_indices(width)
    blocks = jnp.zeros((size, width, 3, 3), misses.dtype)
    blocks = blocks.at[index[j], (k - j)[:, None]].add(_product(weighted[j], slopes[k]))
    return (weights[:, None] * misses * misses).sum(), pull, blocks


@jax.jit
def _equations(controls: Array, problem: _Problem) -> tuple[Array, Array, Array]:
    """The cost, minus half its gradient, and Gauss and Newton's matrix."""
    chords = group.minus(controls[1:], controls[:-1])
    stretch = _product(rotvec.right_jacobian_inverse(chords), quat.to_matrix(controls[1:]).mT)

    def extend(q: Array, factor: tuple[Array, Array]) -> tuple[Array, Array]:
        index, share = factor
        turn = share[:, None] * rows(chords, index)
        q = quat.multiply(q, rotvec.to_quat(turn))
        link = _product(_product(quat.to_matrix(q), rotvec.right_jacobian(turn)), rows(stretch, index))
        return q, share[:, None, None] * link

    factors = problem.interval + np.arange(len(problem.shares), dtype=np.int32)[:, None], problem.shares
    curve, links = lax.scan(extend, rows(controls, problem.interval), factors)
    zero = jnp.zeros_like(links[:1])
    links = jnp.concatenate([zero + jnp.eye(3, dtype=zero.dtype), links, zero])
    misses = group.minus(quat.conjugate(curve), quat.conjugate(problem.samples))
    cost, pull, blocks = _gather(len(controls), problem.interval, problem.weights, misses, links)

    # Two neighbouring chords are both in the axes of the control between them.
    rates, stretch = chords / problem.spacing[:, None], stretch / problem.spacing[:, None, None]
    zero = jnp.zeros_like(stretch[1:])
    rough = _gather(
        len(controls),
        jnp.arange(len(zero)),
        2 * problem.smoothing / (problem.spacing[:-1] + problem.spacing[1:]),
        rates[1:] - rates[:-1],
        jnp.stack([zero, stretch[:-1], -stretch[1:], zero]),
    )
    width = _width(problem)
    blocks, bends = (
        jnp.pad(x, ((0, 0), (0, width - x.shape[1]), (0, 0), (0, 0))) for x in (blocks, rough[2])
    )
    return cost + rough[0], pull + rough[1], blocks + bends


def _width(problem: _Problem) -> int:
    return max(len(problem.shares) + 1, 3)


@jax.custom_jvp
def _descend(start: Array, problem: _Problem) -> tuple[Array, Array]:
    """The best controls near `start`, and 1 if they were found, or else 0."""
    tiny, total = epsilon(start), problem.weights.sum()

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, trial, best, damping, _ = state
        found = trial, *_equations(trial, problem)
        # Rounding in the cost must not refuse the last, small steps.
        better = found[1] <= best[1] + 64 * tiny * (best[1] + jnp.sqrt(best[1] * total))
        controls, _, pull, blocks = best = jax.tree.map(functools.partial(jnp.where, better), found, best)
        damping = jnp.where(better, jnp.maximum(damping / 32, 8 * tiny), jnp.maximum(8 * damping, 1e-3))
        step = banded.solve(banded.factor(blocks, damping), pull)
        return count + 1, _moved(controls, step), best, damping, (step * pull).sum()

    def unsettled(state: tuple[Any, ...]) -> Array:
        return (state[0] < _MOST_STEPS) & (state[-1] > (4 * tiny) ** 2 * total)

    zero, worst = jnp.zeros_like(start[:, 1:]), jnp.full_like(total, jnp.inf)
    nothing = start, worst, zero, jnp.zeros_like(zero, shape=(len(start), _width(problem), 3, 3))
    first: Any = 0, *varying_with((start, problem), (start, nothing, 0 * total, worst))
    _, controls, best, damping, gain = lax.while_loop(unsettled, improve, first)
    found = (damping < 1) & (abs(gain) <= tiny**0.5 * best[1] + (64 * tiny) ** 2 * total)
    return controls, found.astype(start.dtype)


@_descend.defjvp
@usual_promotion()
def _descend_jvp(primals: tuple[Array, _Problem], tangents: tuple[Array, _Problem]) -> tuple[Any, Any]:
    controls, ok = _descend(*primals)
    problem, still = primals[1], jnp.zeros_like(controls[:, 1:])
    force = jax.jvp(lambda p: _equations(controls, p)[1], (problem,), (tangents[1],))[1]

    def stiffness(step: Array) -> Array:
        return -jax.jvp(lambda x: _equations(x, problem)[1], (controls,), (turning(step),))[1]

    def turning(step: Array) -> Array:
        return quat.rate(controls, step, frame="world")

    factor = banded.factor(banded.of_map(stiffness, still, _width(problem)), 8 * epsilon(controls))
    step = lax.custom_linear_solve(stiffness, force, lambda _, b: banded.solve(factor, b), symmetric=True)
    return (controls, ok), (turning(step), jnp.zeros_like(ok))


def _bridge(samples: Array, used: Array, clock: Array, places: Array) -> Array:
    """`slerp` at `places` between the nearest samples on either side that are `used`."""
    index, last = jnp.arange(len(clock), dtype=jnp.int32), len(clock) - 1
    before, after = (
        lax.cummax(jnp.where(used, index, -1)),
        lax.cummin(jnp.where(used, index, last + 1), reverse=True),
    )
    split = jnp.searchsorted(clock, places)
    a, b = rows(before, split - 1), rows(after, split)
    a, b = jnp.where(a < 0, b, a), jnp.where(b > last, a, b)
    gap = rows(clock, b) - rows(clock, a)
    fraction = jnp.clip((places - rows(clock, a)) / jnp.where(gap > 0, gap, 1), 0, 1)
    return slerp_quat(rows(samples, a), rows(samples, b), fraction)


def _first_guess(samples: Array, weights: Array, clock: Array, places: Array) -> Array:
    """The chordal mean of the samples nearest to each place, or the `_bridge` where there are none.

    A guess from single samples would follow an outlier, and could leave a whole spurious turn in the fit.
    """
    q, bridge = quat.normalize(samples), _bridge(samples, weights > 0, clock, places)
    nearest = jnp.searchsorted(0.5 * (places[:-1] + places[1:]), clock)
    scatter = 1e-6 * bridge[:, :, None] * bridge[:, None]
    scatter = scatter.at[nearest].add(weights[:, None, None] * q[:, :, None] * q[:, None])

    def square(_: Array, m: Array) -> Array:
        m = m / jnp.trace(m, axis1=1, axis2=2)[:, None, None]
        return _product(m, m)

    # Powers of the scatter matrix leave its leading eigenvector in every row.
    scatter = lax.fori_loop(0, 6, square, scatter)
    return quat.normalize(scatter[jnp.arange(len(places)), jnp.diagonal(scatter, axis1=1, axis2=2).argmax(1)])


def _determined(problem: _Problem, clock: Array) -> Array:
    """Whether the samples, with the smoothing, fix every control."""
    degree, size, used = len(problem.shares), len(problem.spacing) + 1, problem.weights > 0
    distinct = used & (clock > lax.cummax(jnp.append(-1, jnp.where(used, clock, -1)[:-1])))
    rank = jnp.cumsum(distinct, dtype=jnp.int32)
    # Schoenberg and Whitney: the controls must be matched, in order, to distinct times that they act on.
    control = jnp.arange(size, dtype=jnp.int32)
    ends = jnp.stack([control - degree, control + 1]).astype(clock.dtype)
    opens = jnp.where(control == 0, 0, jnp.searchsorted(clock, jnp.maximum(ends[0], 0), side="right"))
    closes = jnp.where(
        control == size - 1, len(clock), jnp.searchsorted(clock, jnp.minimum(ends[1], size - degree))
    )
    passed, reached = (rows(jnp.append(0, rank), x) for x in (opens, closes))
    matched = (control + lax.cummax(passed - control) < reached).all()
    return matched | ((problem.smoothing > 0) & (rank[-1] > 1))


@functools.partial(jax.jit, static_argnums=4)
@usual_promotion()
def _fit(
    times: Instants, samples: Array, weights: Array, knots: Instants, degree: int, smoothing: Array
) -> tuple[Array, Array, tuple[Array, ...]]:
    dtype, count = working_dtype(samples.dtype), len(knots.rounded) - 1
    places, empty = locate(knots, times, False), jnp.zeros((1, 4), dtype)
    fraction = places.fraction.astype(dtype)
    near = Window(knots, empty, places.interval)
    shares = pack(basis.cumulative(*basis.reaches(near, degree, True), fraction)).T
    # A control's place in time is the mean of `degree` knots (Greville's abscissa).
    chord = jnp.arange(count + degree - 1, dtype=jnp.int32)
    spacing = sum(Window(knots, empty, chord).step(-k) for k in range(degree))
    spacing = spacing * (count / jnp.sum(spacing))
    centres = np.clip(np.arange(count + degree)[:, None] - np.arange(degree), 0, count).mean(1).astype(dtype)
    clock = lax.stop_gradient(places.interval + jnp.clip(fraction, 0, 1))

    def one(q: Array, w: Array, shared: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        clock, *rest = shared
        w = w * set_scale(w, 0)
        w = w * (count / jnp.where(w.any(), w.sum(), 1))
        problem = _Problem(q, w, *rest)
        start = _first_guess(*lax.stop_gradient((q, w)), clock, jnp.asarray(centres))
        controls, found = _descend(start, problem)
        return controls, found > 0, _determined(problem, clock)

    weights = weights.reshape(weights.shape + (1,) * (samples.ndim - 1 - weights.ndim))
    weights = weights + jnp.zeros_like(samples[..., 0], dtype)
    q = fill_missing(samples, weights, 1).astype(dtype)
    q = jnp.where(((weights == 0) & ~q.any(-1))[..., None], 1, q)
    usable, fair = jnp.isfinite(q).all(-1) & q.any(-1), (weights >= 0) & (weights < jnp.inf)
    for _ in samples.shape[1:-1]:
        one = jax.vmap(one, (1, 1, None), (1, 0, 0))
    shared = clock, places.interval, shares, spacing, smoothing.astype(dtype)
    axes = jax.typeof(q).sharding.spec[1:-1]
    controls, settled, determined = each_apart(one, [(None, *axes), axes, axes])(
        q, weights.astype(dtype), shared
    )
    gentle = (smoothing >= 0) & (smoothing < jnp.inf)
    ok = (usable & fair).all(0) & gentle & determined & settled
    return (
        poison(ok, controls, 1).astype(samples.dtype),
        places.fault,
        (usable, fair, gentle, determined, settled),
    )


@jax.jit
def _spans(times: Instants) -> Array:
    return times.at(len(times.rounded) - 1).since(times.at(0)) > 0


def fit(times: Instants, samples: Array, weights: Any, knots: Instants, degree: int, smoothing: Any) -> Array:
    """The controls, of shape `(K + degree - 1, ..., 4)`, for samples of shape `(T, ..., 4)`."""
    shape, count, dtype = samples.shape[:-1], len(times.rounded), working_dtype(samples.dtype)
    if shape[:1] != (count,):
        raise ValueError(f"rotations must have shape ({count}, ...), one for each time, got {shape}")
    weights = beside(samples, np.ones(count, dtype)) if weights is None else weights
    weights = as_float("weights", weights, dtype=dtype)
    if weights.shape not in (shape[:1], shape):
        raise ValueError(
            f"weights must have shape {shape[:1]} or the rotations' {shape}, got {weights.shape}"
        )
    smoothing = beside(samples, as_array("smoothing", smoothing).astype(dtype))
    if smoothing.ndim:
        raise ValueError(f"smoothing must be one number, got shape {smoothing.shape}")
    require(_spans(times), "times", "must not all be equal")
    controls, fault, (usable, fair, gentle, determined, settled) = _fit(
        times, samples, weights, knots, degree, smoothing
    )
    accept(fault, knots, "the knots must span the samples")
    require(usable, "rotations", "is zero or not finite; give it zero weight to leave it out")
    require(fair, "weights", "is negative or not finite")
    require(gentle, "smoothing", "is negative or not finite")
    require(
        determined, "the fit", "has too few samples with weight for its knots; use fewer, or some smoothing"
    )
    require(settled, "the fit", "did not settle: the samples may turn too far between knots, so use more")
    return controls
