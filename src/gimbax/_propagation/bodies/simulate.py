"""`simulate`: the motion of a rigid body under torque."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.checks import check_option
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.bodies import collocation, feedback
from gimbax._propagation.bodies.body import RigidBody
from gimbax._propagation.bodies.dynamics import Inertia, acceleration, judge_pace, watch
from gimbax._propagation.bodies.scenario import Scenario, check_run_options
from gimbax._propagation.inputs import compiled
from gimbax._propagation.march import march
from gimbax._propagation.methods.explicit import MuntheKaas4
from gimbax._propagation.methods.magnus import Magnus4
from gimbax._propagation.methods.protocol import Integrator, as_integrator, points_for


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
    warn: bool | None = None,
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
        warn: A step that is too long for the spin or the inertia, or a motion that is not finite, gives a
            `RuntimeWarning` that names the body and the cause; from 2 rad on, that body is NaN too. By
            default it is given where values can be read. `True` gives it under `jit` and `vmap` too, by
            a call back to Python, and `False` never.

    Returns:
        The attitude, `omega` and `alpha`, of shape `(T, ...)` starting at the initial state, or `(...)`.

    >>> body = gx.RigidBody.from_moments([1, 2, 4])
    >>> push = lambda t, rotation, omega: jnp.array([0, 0, 2])
    >>> motion = gx.simulate(body, gx.Rotation.identity(), [0, 0, 0], [0, 1, 2], torque=push)
    >>> motion.omega[:, 2].round(5), motion.rotation.magnitude().round(5)
    (Array([0. , 0.5, 1. ], dtype=float32), Array([0.  , 0.25, 1.  ], dtype=float32))
    """
    check_run_options(keep, checkpoint, warn)
    check_option("hold_torque", hold_torque, (True, False))
    scenario = Scenario.of(body, initial, omega, times, torque)
    method = as_integrator(method, MuntheKaas4() if scenario.steered and not hold_torque else Magnus4())
    method._check_start(initial)
    motion, pace = compiled(_simulate, scenario.source)(scenario, method, hold_torque, keep, checkpoint)
    return judge_pace(pace, motion, warn)


def _simulate(
    scenario: Scenario, method: Integrator, hold: bool, keep: str, checkpoint: bool
) -> tuple[Motion, Array]:
    inertia = Inertia.of(scenario.inertia.astype(scenario.clock.dtype))
    steered = scenario.steered and not hold

    def step(state: tuple[Array, ...], t: Array, h: Array, samples: Any) -> tuple[Array, ...]:
        q, w, pace = state
        torque: Any = scenario.held(t, samples, q, w) if hold else scenario.during(t, h, samples)
        if steered and type(method) is MuntheKaas4:
            after = feedback.advance(inertia, q, w, h, torque)
        else:
            after = collocation.advance(inertia, method, q, w, h, torque, steered)
        return *after, watch(inertia, pace, w, after[1], h)

    def read(state: tuple[Array, ...], t: Array, samples: Any) -> tuple[Array, ...]:
        q, w, _ = state
        alpha = acceleration(*inertia, w, scenario.torque(t, samples, q, w))
        return tuple(x.astype(scenario.dtype) for x in (q, w, alpha))

    samples = scenario.samples(1 if hold else points_for(method))
    state = scenario.start(inertia.per_trace)
    (*_, pace), kept = march(step, read, state, scenario.clock, samples, keep=keep, checkpoint=checkpoint)
    return Motion(scenario.initial._like(kept[0]), *kept[1:]), pace
