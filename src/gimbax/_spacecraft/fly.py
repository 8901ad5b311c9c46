"""`fly`: the motion of a body that carries reaction wheels.

A wheel's momentum about its axis changes by its motor's torque alone. So the craft moves as a rigid body
whose inertia lacks the wheels' about those axes, and which carries a momentum that is linear in each step.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, dot, matmul, scale, subtract, transpose
from gimbax._numerics.checks import poison, require
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import reciprocal
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import common_frame
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.bodies.body import RigidBody
from gimbax._propagation.bodies.collocation import advance
from gimbax._propagation.bodies.dynamics import Inertia, acceleration, judge_pace, watch
from gimbax._propagation.bodies.scenario import Scenario, as_input, check_run_options
from gimbax._propagation.bodies.simulate import simulate
from gimbax._propagation.definite import judge
from gimbax._propagation.inputs import Function, compiled, finite
from gimbax._propagation.march import march
from gimbax._propagation.methods.magnus import Magnus4
from gimbax._propagation.methods.protocol import points_for
from gimbax._spacecraft.wheels import Wheels, unit_axes


@exportable
class Flight(eqx.Module):
    """What `fly` returns: a row for each of the times, or the last alone.

    Attributes:
        motion: The body's attitude and rates. `alpha` is that under the same row's command.
        speeds: The wheels', relative to the body, in rad/s.
        command: The motor torques, N m, as the limits let them act from this time to the next.
    """

    motion: Motion
    speeds: Float[Array, "*rows n"]
    command: Float[Array, "*rows n"]


def fly(
    body: RigidBody,
    initial: Rotation,
    omega: Float[ArrayLike, "*batch 3"] | Vector,
    times: Any,
    *,
    wheels: Wheels | None = None,
    speeds: Float[ArrayLike, "*batch n"] | None = None,
    command: Float[ArrayLike, "T *batch n"] | Callable[[Array, Rotation, Array, Array], Any] | None = None,
    torque: Float[ArrayLike, "T *batch 3"] | Vector | Callable[[Array, Rotation, Array], Any] | None = None,
    keep: str = "all",
    checkpoint: bool = False,
    warn: bool | None = None,
) -> Flight:
    """Simulate a spacecraft with reaction wheels, to fourth order in the step.

    All batch shapes broadcast. The result is differentiable in every array, and in whatever a function
    closes over. Without `torque` the total momentum is conserved, also while wheels saturate.

    Args:
        body: The inertia of the whole craft, with its wheels locked.
        initial: The attitude at `times[0]`. Its labels are kept.
        omega: The angular velocity at `times[0]`, in rad/s and body axes.
        times: `(T,)` seconds or `datetime64`, as for `propagate`.
        wheels: The wheels. Without any, this is `simulate`.
        speeds: The wheels' at `times[0]`, relative to the body, in rad/s; zero by default.
        command: The torque of each motor on its wheel, N m: an array `(T, ..., n)`, or a function
            `(t, rotation, omega, speeds) -> (..., n)`. It is read at each of `times`, clipped wheel by
            wheel, and held until the next. At `max_speed` only torque that speeds a wheel up is cut,
            so the wheel may pass that speed by one step's worth.
        torque: From outside, in N m and body axes, as for `simulate`.
        keep: As for `simulate`.
        checkpoint: As for `simulate`.
        warn: As for `simulate`. Wheels that hold much momentum need short steps, as a fast spin does.

    >>> body, wheel = gx.RigidBody.from_moments([3, 4, 5]), gx.spacecraft.Wheels([[0, 0, 1]], 1)
    >>> end = gx.spacecraft.fly(
    ...     body, gx.Rotation.identity(), [0, 0, 0], [0, 1], wheels=wheel, command=[[2], [0]], keep="last"
    ... )
    >>> end.motion.omega[2].round(4), end.speeds.round(4)
    (Array(-0.5, dtype=float32), Array([2.5], dtype=float32))
    """
    if wheels is None:
        if speeds is not None or command is not None:
            raise ValueError("speeds and command are those of wheels, but no wheels are given")
        motion = simulate(
            body, initial, omega, times, torque=torque, keep=keep, checkpoint=checkpoint, warn=warn
        )
        return Flight(motion, *[_no_columns(motion.omega)] * 2)
    if not isinstance(wheels, Wheels):
        raise ValueError(f"wheels must be gx.spacecraft.Wheels(axes, inertia), got {type(wheels).__name__}")
    check_run_options(keep, checkpoint, warn)
    count = wheels.axes.shape[-2]
    batches = {"wheels": wheels.shape, "speeds": np.shape(speeds)[:-1]}  # type: ignore[arg-type]
    others = wheels, speeds, None if callable(command) else command
    scenario = Scenario.of(body, initial, omega, times, torque, others, **batches)
    common_frame(scenario.axes, wheels.frame, "mount wheels on a body")
    clock = scenario.clock
    speeds = None if speeds is None else finite("speeds", speeds, (count,), clock.dtype)
    batches |= {"body": body.shape, "initial": initial.shape, "omega": scenario.omega.shape[:-1]}
    orders = as_input("command", command, clock, initial, None, batches, 3, count)
    flight, pace, possible = compiled(_fly, scenario.source, orders)(
        scenario, wheels, speeds, orders, keep, checkpoint
    )
    require(
        possible, "the inertia of wheels", "is more than body has: give the whole craft's, wheels included"
    )
    return judge_pace(pace, flight, warn)


_no_columns = jax.jit(lambda omega: omega[..., :0])


def _fly(
    scenario: Scenario, wheels: Wheels, speeds: Any, orders: Any, keep: str, checkpoint: bool
) -> tuple[Flight, Array, Array]:
    clock, method = scenario.clock, Magnus4()
    wheels = jax.tree.map(lambda x: x.astype(clock.dtype), wheels)
    axes, spin = unit_axes(wheels.axes), wheels.inertia
    matrix, possible = _without_spin(scenario.inertia.astype(clock.dtype), axes, spin)
    inertia = Inertia.of(matrix)

    def motors(t: Array, row: Any, q: Array, w: Array, speeds: Array) -> Array:
        wanted = orders(t, scenario.initial._like(q), w, speeds) if isinstance(orders, Function) else row
        return _limited(speeds, wanted, wheels.max_torque, wheels.max_speed)

    def step(state: tuple[Array, ...], t: Array, h: Array, inputs: Any) -> tuple[Array, ...]:
        (q, w, pace, speeds, drive), (samples, now, row) = state, inputs
        carried = _carried(axes, spin, speeds, w), _along(axes, drive)
        q, end = advance(inertia, method, q, w, h, scenario.during(t, h, samples), scenario.steered, carried)
        speeds = _driven(axes, spin, speeds, drive, h, w, end)
        return q, end, watch(inertia, pace, w, end, h, carried[0]), speeds, motors(now, row, q, end, speeds)

    def read(state: tuple[Array, ...], t: Array, inputs: Any) -> tuple[Array, ...]:
        q, w, _, speeds, drive = state
        torque = _on_body(axes, drive, scenario.torque(t, inputs[0], q, w))
        alpha = acceleration(*inertia, w, torque, _carried(axes, spin, speeds, w))
        return tuple(x.astype(scenario.dtype) for x in (q, w, alpha, speeds, drive))

    def start(*others: Array) -> tuple[Array, ...]:
        q, w, pace = scenario.start(inertia.per_trace, *(x[..., 0] for x in others))
        idle = jnp.zeros_like(w[..., :1]).repeat(spin.shape[-1], -1)
        return q, w, pace, idle if speeds is None else _spread(speeds, idle), idle

    rows = orders if isinstance(orders, jax.Array) else None
    q, w, _, first, _ = start(*jax.tree.leaves(speeds))
    state = start(motors(clock[0].seconds, None if rows is None else rows[0], q, w, first))
    inputs = scenario.samples(points_for(method)), clock.seconds, rows
    (_, _, pace, *_), kept = march(step, read, state, clock, inputs, keep=keep, checkpoint=checkpoint)
    return Flight(Motion(scenario.initial._like(kept[0]), *kept[1:3]), *kept[3:]), pace, possible


_spread = operation(values=("n",), zeros=("n",))(lambda values, zeros: values + zeros)


@operation(whole=(3, 3), axes=("n", 3), spin=("n",))
def _without_spin(whole: Any, axes: Any, spin: Any) -> tuple[Array, Array]:
    """`J - Σ spin axis axisᵀ`, and whether that is still an inertia."""
    rows = unpack_matrix(axes)
    own = matmul(transpose(rows), tuple(map(scale, unpack(poison(spin > 0, spin)), rows)))
    rest = tuple(map(subtract, unpack_matrix(whole), own))
    return pack_matrix(rest), judge(rest, False)[1]


@operation(axes=("n", 3), sizes=("n",))
def _along(axes: Any, sizes: Any) -> Array:
    return pack(add(*map(scale, unpack(sizes), unpack_matrix(axes))))


@operation(axes=("n", 3), drive=("n",), outside=3)
def _on_body(axes: Any, drive: Any, outside: Any = None) -> Array:
    reaction = add(*map(scale, unpack(drive), unpack_matrix(axes)))
    return pack(subtract((0, 0, 0) if outside is None else unpack(outside), reaction))


@operation(axes=("n", 3), spin=("n",), speeds=("n",), omega=3)
def _carried(axes: Any, spin: Any, speeds: Any, omega: Any) -> Array:
    """The wheels' whole momentum about their axes, the body's share of their speed included."""
    wheels = zip(unpack_matrix(axes), unpack(spin), unpack(speeds), strict=True)
    return pack(add(*(scale(j * (speed + dot(axis, unpack(omega))), axis) for axis, j, speed in wheels)))


@operation(axes=("n", 3), spin=("n",), speeds=("n",), drive=("n",), h=(), omega=3, end=3)
def _driven(axes: Any, spin: Any, speeds: Any, drive: Any, h: Any, omega: Any, end: Any) -> Array:
    """The speeds after a step in which the body's rate has gone from `omega` to `end`."""
    change = subtract(unpack(end), unpack(omega))
    wheels = zip(unpack_matrix(axes), unpack(spin), unpack(speeds), unpack(drive), strict=True)
    return pack([speed + (h * u * reciprocal(j) - dot(axis, change)) for axis, j, speed, u in wheels])


@operation(speeds=("n",), wanted=("n",), max_torque=("n",), max_speed=("n",))
def _limited(speeds: Any, wanted: Any = None, max_torque: Any = None, max_speed: Any = None) -> Array:
    drive = jnp.zeros_like(speeds) if wanted is None else wanted
    if max_torque is not None:
        drive = poison(max_torque > 0, jnp.clip(drive, -max_torque, max_torque))
    if max_speed is not None:
        drive = poison(max_speed > 0, jnp.where((abs(speeds) >= max_speed) & (drive * speeds > 0), 0, drive))
    return drive
