"""`simulate`: the motion of a rigid body under torque."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.checks import check_option, float_dtype, working_dtype
from gimbax._numerics.scaling import epsilon
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Vector
from gimbax._propagation import collocation, feedback
from gimbax._propagation.body import RigidBody
from gimbax._propagation.clock import Clock
from gimbax._propagation.dynamics import Inertia, acceleration, warn_of_pace, watch
from gimbax._propagation.explicit import MuntheKaas4
from gimbax._propagation.inputs import (
    Function,
    as_samples,
    check_initial,
    common_batch,
    compiled,
    coordinates,
    finite,
)
from gimbax._propagation.magnus import Magnus4
from gimbax._propagation.march import march
from gimbax._propagation.protocol import Integrator, as_integrator, points_for
from gimbax._propagation.samples import windows
from gimbax._representations import quat


def simulate(
    body: RigidBody,
    initial: Rotation,
    omega: Float[ArrayLike, "*batch 3"] | Vector,
    times: Any,
    *,
    torque: Float[ArrayLike, "T *batch 3"] | Vector | Callable[[Array, Rotation, Array], Any] | None = None,
    method: Integrator | None = None,
    hold_torque: bool = False,
    keep: str = "all",
    checkpoint: bool = False,
    warn: bool = True,
) -> Motion:
    """Integrate Euler's equation, `J ω' = τ - ω × Jω`, together with the attitude.

    The batch shapes of `body`, `initial`, `omega` and `torque` broadcast. The result is differentiable
    in all of them, in `times`, and in whatever a torque function closes over.

    Without torque, the energy and the momentum in world axes are kept almost to rounding for steps that
    turn by up to 0.1 rad. Steps must stay under 1 rad, and under the time constants of any feedback.

    Args:
        body: The inertia.
        initial: The attitude at `times[0]`. Its labels are kept.
        omega: The angular velocity at `times[0]`, in rad/s and body axes.
        times: `(T,)` seconds or `datetime64`, as for `propagate`.
        torque: In N m and body axes: samples of shape `(T, ..., 3)` taken at `times`, or a function
            `(t, rotation, omega) -> (..., 3)` of one time and the whole batch.
        method: Steps the attitude, and sets the order (at most six) to which the rate is solved by Gauss
            collocation. The default is `Magnus4()`. For a torque that uses the attitude or the rate and
            is not held it is `MuntheKaas4()`, which then steps the rate explicitly, at half the calls.
        hold_torque: Keep the torque of the start of each step until its end, as a digital controller
            does. Otherwise samples are interpolated, and a function is called within the step.
        keep: `"all"`, or `"last"` for the end alone, which needs no memory per step.
        checkpoint: Let a reverse-mode gradient store about `2 √T` states in place of `T`, for one
            more forward pass.
        warn: Give a `RuntimeWarning` that names the cause if a step is too long for the spin or the
            inertia, or the motion is not finite. Under `jit` this works on one CPU device, and keeps the
            program out of JAX's persistent compilation cache.

    Returns:
        The attitude, `omega` and `alpha`, of shape `(T, ...)` starting at the initial state, or `(...)`.

    >>> body = gx.RigidBody.from_moments([1, 2, 4])
    >>> push = lambda t, rotation, omega: jnp.array([0, 0, 2])
    >>> motion = gx.simulate(body, gx.Rotation.identity(), [0, 0, 0], [0, 1, 2], torque=push)
    >>> motion.omega[:, 2].round(5), motion.rotation.magnitude().round(5)
    (Array([0. , 0.5, 1. ], dtype=float32), Array([0.  , 0.25, 1.  ], dtype=float32))
    """
    if not isinstance(body, RigidBody):
        raise ValueError(f"body must be a gx.RigidBody(inertia), got {type(body).__name__}")
    body._check()
    check_initial(as_rotation("initial", initial))
    check_option("keep", keep, ("all", "last"))
    check_option("hold_torque", hold_torque, (True, False))
    check_option("checkpoint", checkpoint, (True, False))
    check_option("warn", warn, (True, False))
    axes = body._axes(initial.source, initial.target)
    omega, torque = coordinates("omega", omega, axes), coordinates("torque", torque, axes)
    dtype = float_dtype(body.inertia, initial.wxyz, omega, None if callable(torque) else torque)
    clock = Clock.of(times, working_dtype(dtype))
    omega = finite("omega", omega, (3,), clock.dtype)
    batches = {"body": body.shape, "initial": initial.shape, "omega": omega.shape[:-1]}
    source: Function | Array | None = None
    if callable(torque):
        t, q, w = (
            jax.ShapeDtypeStruct(shape, clock.dtype)
            for shape in ((), (*common_batch(**batches), 4), (*common_batch(**batches), 3))
        )
        source = Function(torque, "torque", axes).traced(t, initial._like(q), w)  # type: ignore[arg-type]
        if source.uses[0]:
            clock.check_resolution("torque")
        common_batch(**batches, torque=source.batch)
    elif torque is not None:
        source = as_samples("torque", torque, len(clock), clock.dtype)
        common_batch(**batches, torque=source.shape[1:-1])
    method = as_integrator(method, MuntheKaas4() if _is_steered(source, hold_torque) else Magnus4())
    method._check_start(initial)
    motion, pace = compiled(_simulate, source)(
        body.inertia, initial, omega, source, clock, method, hold_torque, keep, checkpoint, dtype
    )
    return warn_of_pace(pace, motion) if warn else motion


def _is_steered(source: Function | Array | None, hold: bool) -> bool:
    return isinstance(source, Function) and any(source.uses[1:]) and not hold


def _simulate(
    matrix: Array,
    initial: Rotation,
    omega: Array,
    source: Function | Array | None,
    clock: Clock,
    method: Integrator,
    hold: bool,
    keep: str,
    checkpoint: bool,
    dtype: Any,
) -> tuple[Motion, Array]:
    inertia = Inertia.of(matrix.astype(clock.dtype))
    inputs = None
    if isinstance(source, jax.Array):
        inputs = windows(source, clock, 1 if hold else points_for(method)), source
    steered = _is_steered(source, hold)

    def torque(t: Array, sample: Any, q: Array, w: Array) -> Any:
        return source(t, initial._like(q), w) if isinstance(source, Function) else sample

    def step(state: tuple[Array, ...], t: Array, h: Array, inputs: Any) -> tuple[Array, ...]:
        q, w, pace = state
        held = torque(t, inputs and inputs[0](0.0), q, w) if hold else None

        def within(fraction: float, q: Array, w: Array) -> Array:
            # The ends of a step are read just inside it, so that a torque may jump at one of the times.
            now = t + fraction * h + (1 - 2 * fraction) * 2 * epsilon(t) * (abs(t) + h)
            return torque(now, inputs and inputs[0](fraction), q, w) if held is None else held

        if steered and type(method) is MuntheKaas4:
            after = feedback.advance(inertia, q, w, h, within)
        else:
            after = collocation.advance(inertia, method, q, w, h, None if source is None else within, steered)
        return *after, watch(inertia, pace, w, after[1], h)

    def read(state: tuple[Array, ...], t: Array, inputs: Any) -> tuple[Array, ...]:
        q, w, _ = state
        alpha = acceleration(*inertia, w, torque(t, inputs and inputs[1], q, w))
        return tuple(x.astype(dtype) for x in (q, w, alpha))

    def spread(q: Array, w: Array, other: Any) -> tuple[Array, Array]:
        """The state with the batch shape and the sharding of everything together."""
        zeros = jnp.zeros_like(q[..., 0] + w[..., 0] + other)[..., None]
        return q + zeros, w + zeros

    q, w = spread(quat.normalize(initial.wxyz.astype(clock.dtype)), omega, inertia.per_trace)
    if source is not None:
        q, w = spread(q, w, torque(clock[0].seconds, inputs and inputs[1][0], q, w)[..., 0])
    state = q, w, jnp.zeros_like(w[..., :2])
    (*_, pace), kept = march(step, read, state, clock, inputs, keep=keep, checkpoint=checkpoint)
    return Motion(initial._like(kept[0]), *kept[1:]), pace
