"""The three ways in which `propagate` runs a method: all steps at once, in chunks, or one by one."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from gimbax._numerics.backend.storing import stored
from gimbax._numerics.packing import pack, unpack
from gimbax._objects.rotation import Rotation
from gimbax._propagation.clock import Clock, later
from gimbax._propagation.inputs import Function, common_batch
from gimbax._propagation.march import loop, march
from gimbax._propagation.methods.protocol import Integrator, Rate, points_for
from gimbax._propagation.product import extend, is_narrow, path, round_length, running_product
from gimbax._propagation.samples import Window, windows
from gimbax._representations import hub, quat

# A function of time alone is evaluated for this many steps at once, if the batch is smaller than that.
_CHUNK = 256


class _Identity(Rotation):
    """No turn, and known to be none, so that a step from it costs no product."""

    def plus(self, delta: Any) -> Rotation:
        # Not an operation, so that it joins the loop that makes `delta` and saves a pass over the series.
        return Rotation(pack(hub.from_rotvec(unpack(delta))))


@dataclasses.dataclass(frozen=True)
class _Problem:
    """A method and the rate that it is to follow.

    Attributes:
        initial: The first attitude, with its labels.
        zeros: Of shape `(..., 1)`, with the whole batch's shape and sharding, which loops must start from.
    """

    initial: Rotation
    zeros: Array
    source: Function | Array
    method: Integrator
    frame: str

    @property
    def mirrored(self) -> bool:
        """Whether to follow the inverse attitude, which turns at minus the world rate in its own axes."""
        return self.frame == "world" and self.method.invariant

    @property
    def feedback(self) -> bool:
        """Whether the body rate that the method sees depends on the attitude."""
        steered = isinstance(self.source, Function) and self.source.uses[1]
        return steered or (self.frame == "world" and not self.mirrored)

    def mirror(self, q: Array) -> Array:
        """From an attitude to what the method follows, or back."""
        return quat.conjugate(q) if self.mirrored else q

    def step(self, state: Any, t: Array, h: Array, window: Window | None) -> Any:
        """One step of the method, from `t` to `t + h`."""

        def evaluate(fraction: Any, rotation: Rotation) -> Array:
            attitude = self.initial._like(self.mirror(rotation.wxyz)) if self.feedback else self.initial
            omega = self.source(t + fraction * h, attitude) if window is None else window(fraction)  # type: ignore[operator]
            if self.frame == "world":
                omega = -omega if self.mirrored else attitude.apply(omega, inverse=True)
            return omega + self.zeros if self.feedback else omega

        return self.method.step(state, Rate(evaluate, self.feedback), h)

    def turns(self, starts: Clock, ends: Clock, inputs: Window | None) -> Array:
        """The quaternions of many steps, each taken from the identity."""
        identity = self.method.to_state(_Identity(jnp.array([1, 0, 0, 0], starts.dtype)))
        turn = jax.vmap(lambda *args: self.method.to_rotation(self.step(identity, *args)).wxyz + self.zeros)
        return turn(starts.seconds, ends.step_from(starts), inputs)


def _at_once(problem: _Problem, start: Array, clock: Clock, samples: Array, keep: str) -> Array:
    count = len(clock)
    length = round_length(count, start.shape[:-1])
    if length > count:
        clock, samples = clock.map(lambda x: extend(x, length, x[-1])), stored(extend(samples, length))
    inputs = windows(samples, clock, points_for(problem.method), ahead=True)
    result = path(start, problem.turns(clock, clock.map(later), inputs))
    return result[:count] if keep == "all" else result[count - 1]


def _in_chunks(problem: _Problem, start: Array, clock: Clock, keep: str, checkpoint: bool) -> Array:
    size = min(_CHUNK, len(clock))
    count = -(-len(clock) // size)

    def chunk(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array | None]:
        start, first = carry
        part = clock[jnp.clip(first + jnp.arange(-1, size), 0, len(clock) - 1)]
        result = running_product(start, problem.turns(part[:-1], part[1:], None))
        return (result[-1], first + size), result if keep == "all" else None

    (end, _), kept = loop(chunk, (start, jnp.int32(0)), None, count, checkpoint)
    return kept.reshape(count * size, *start.shape)[: len(clock)] if keep == "all" else end


def _one_by_one(problem: _Problem, start: Array, clock: Clock, keep: str, checkpoint: bool) -> Array:
    method, source = problem.method, problem.source

    def step(carry: tuple[Any, Array], *args: Any) -> tuple[Any, Array]:
        state = problem.step(carry[0], *args)
        q = method.to_rotation(state).wxyz
        # Another form need not give its quaternion back with the same sign.
        return state, q if method.invariant else jnp.where((q * carry[1]).sum(-1, keepdims=True) < 0, -q, q)

    inputs = None if isinstance(source, Function) else windows(source, clock, points_for(method))
    carry = method.to_state(Rotation(start)), start
    return march(step, lambda carry, *_: carry[1], carry, clock, inputs, keep=keep, checkpoint=checkpoint)[1]


def integrate(
    initial: Rotation,
    source: Function | Array,
    clock: Clock,
    method: Integrator,
    frame: str,
    keep: str,
    checkpoint: bool,
    dtype: Any,
) -> Rotation:
    """`propagate`, for arguments that have been checked."""
    first = initial._like(quat.normalize(initial.wxyz.astype(clock.dtype)))
    example = source(clock[0].seconds, first) if isinstance(source, Function) else source[0]
    batch = common_batch(initial=initial.shape, omega=example.shape[:-1])
    zeros = jnp.zeros_like(first.wxyz[..., :1] + example[..., :1])
    problem = _Problem(first, zeros, source, method, frame)
    start = problem.mirror(first.wxyz) + zeros
    if method.invariant and not isinstance(source, Function):
        result = _at_once(problem, start, clock, source, keep)
    elif method.invariant and not problem.feedback and is_narrow(batch, _CHUNK):
        result = _in_chunks(problem, start, clock, keep, checkpoint)
    else:
        result = _one_by_one(problem, start, clock, keep, checkpoint)
    return initial._like(problem.mirror(result).astype(dtype))
