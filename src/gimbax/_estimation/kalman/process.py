"""The process: the gyroscope turns the attitude, and the accelerometer changes the velocity."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation.kalman import state
from gimbax._estimation.kalman.blocks import Block, per_second
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.state import UNKNOWN, State
from gimbax._estimation.readings import GRAVITY
from gimbax._numerics.backend.matrices import (
    add_diagonal,
    concatenate,
    cross,
    diagonal,
    direction,
    hat,
    product,
    square,
    transpose,
    vector,
)
from gimbax._numerics.scaling import epsilon
from gimbax._representations import unit_quat

_TURNING = 0.2  # rad/s, from which the sensor's errors age at half their full pace
# Roughness, in rad²/s, counts in full up to _SMOOTH; beyond, it is mostly the motion's own. A jolt is an
# error of any sensor that is not taken as ideal, and counts by its square times _JOLT s/rad².
_SMOOTH, _JOLT = 0.004, 1.7


class Interval(NamedTuple):
    """A block as the estimate at its start sees it. Vectors are in the level frame, unless said."""

    block: Block
    before: Array  # the body's axes at the start
    after: Array  # and at the end
    rate: Array  # the mean angular velocity, in body axes
    spin: Array  # its square
    turning: Array  # from 0 at rest towards 1
    drift: Array  # (3, 12): as in the block
    force: Any = None  # the integral of the specific force
    late: Any = None  # as in the block
    field: Any = None  # the magnetometer's mean reading
    iron: Any = None  # (3, 4): its derivative in the state `iron`


class Transition(NamedTuple):
    """`F = I + effect @ cause`, and `Q = turn_noise G Gᵀ + diag(noise)`, where `G` is `effect[:, :3]`.

    The causes are the error of the block's turn, and then that of its change of velocity.
    """

    effect: Array
    causes: list[State]
    turn_noise: Array
    noise: Array


def advance(mean: State, block: Block, up: np.ndarray) -> tuple[State, Interval]:
    """The mean at the end of a block."""
    error = product(block.drift, mean.gyro)
    start = unit_quat.advance(mean.attitude, -error)
    end, axes = direction(unit_quat.multiply(start, block.turn)), unit_quat.matrix(start)
    rate = per_second(block.angle - block.duration * mean.gyro[:3], block.duration)
    spin, before, after = square(rate), unit_quat.matrix(mean.attitude), unit_quat.matrix(end)
    seen = Interval(block, before, after, rate, spin, spin / (spin + _TURNING**2), product(axes, block.drift))

    def levelled(sums: Any, v: Array, lead: float = 1.0) -> Array:
        """`start` allows for all of the block's error, of which a part came only after the readings."""
        early = lead * (1 - per_second(sums.moment, sums.time * block.duration))
        return product(axes, v + early * cross(error, v))

    mean = mean._replace(attitude=end)
    if (f := block.force) is not None:
        force = levelled(f, f.turned)
        if mean.acc_bias is not None:
            force = force - per_second(f.time, block.duration) * product(seen.drift[:, :3], mean.acc_bias)
        seen = seen._replace(force=force, late=levelled(f, f.late, 2 / 3))
        mean = mean._replace(velocity=mean.velocity + force - f.time * GRAVITY * up)
    if (m := block.field) is not None:
        seen = seen._replace(
            field=per_second(levelled(m, m.turned), m.time), iron=product(axes, per_second(m.iron, m.time))
        )
    return mean, seen


def gyroscope_noise(p: Parameters, seen: Interval) -> tuple[Array, State]:
    """The variance of the block's turn about each axis, and what the gyroscope's errors wander by."""
    time, rough = seen.block.duration, per_second(seen.block.roughness, seen.block.duration)
    jolt = jnp.where(p.gyro_roughness > 0, _JOLT * rough**2, 0)
    turn = p.gyro_noise**2 + p.gyro_spin_noise**2 * seen.spin
    turn = time * (turn + p.gyro_roughness**2 * rough / (1 + rough / _SMOOTH) + jolt)
    walk = time * (p.bias_walk**2 + p.bias_motion_walk**2 * seen.turning)
    return jnp.minimum(turn, 0.1), bias_noise(walk)


def bias_noise(variance: Array) -> State:
    """Noise of the gyroscope's bias, and none of its gain."""
    return State(gyro=variance * (np.arange(12) < 3).astype(variance.dtype))


def slip_noise(mean: State, variance: Array) -> State:
    """Noise for a turn that may be large. About the vertical it moves what shows north, in any direction."""
    variance = jnp.minimum(variance, UNKNOWN)
    field = None if mean.field is None else variance * square(mean.field)
    return State(attitude=variance, field=field, course=variance)


def linearise(mean: State, seen: Interval, up: np.ndarray, turn_noise: Array, noise: Array) -> Transition:
    """The errors' step over a block that has led to `mean`."""
    # After a long gap the attitude is unknown, and nothing is gained by making it more so.
    dtype, drift = noise.dtype, jnp.where(seen.block.lost > UNKNOWN, 0, seen.drift)

    def swung(v: Any) -> Any:
        """A turn about the vertical changes the heading, and so moves what is fixed in the world."""
        return (
            None
            if v is None
            else vector([v[1], -v[0], 0 * v[0]][: len(v)])[:, None] * np.array([0, 0, 1], dtype)
        )

    effect = State(np.eye(3, dtype=dtype), field=swung(mean.field), course=swung(mean.course))
    causes = [State(gyro=-drift)]
    if mean.velocity is None:
        return Transition(state.rows(mean, effect), causes, turn_noise, noise)
    # Unaided, the force is mostly noise about gravity, which also leads out of a tilt of any size.
    time, aided = seen.block.force.time, mean.course is not None
    tilted = hat(-seen.force if aided else -GRAVITY * time * up) * np.array([1, 1, 0], dtype)
    by_bias = -per_second(time, seen.block.duration) * drift[:, :3] if aided else None
    causes.append(State(attitude=tilted, acc_bias=by_bias))
    turned = state.rows(mean, effect._replace(velocity=swung(mean.velocity) + 0.5 * tilted))
    pushed = np.eye(len(noise), 3, -state.spans(mean)["velocity"].start, dtype)
    return Transition(concatenate([turned, pushed], 1), causes, turn_noise, noise)


def caused(mean: State, causes: list[State], matrix: Array) -> Array:
    """`cause @ matrix`."""
    return concatenate([state.times(mean, cause, matrix) for cause in causes])


def transform(mean: State, effect: Array, causes: list[State], covariance: Array, noise: Any = 0) -> Array:
    """`F P Fᵀ + effect @ noise @ effectᵀ` for `F = I + effect @ cause`, as `P + M + Mᵀ`."""
    seen = caused(mean, causes, covariance)
    middle = caused(mean, causes, transpose(seen)) + noise
    half = product(effect, product(0.5 * middle, transpose(effect), seen))
    return covariance + (half + half.T)


def predict(mean: State, step: Transition, covariance: Array) -> Array:
    """`F P Fᵀ + Q`. A few ulp more on the diagonal keep rounding from making it indefinite."""
    size, dtype = step.effect.shape[1], covariance.dtype
    turn_noise = step.turn_noise * np.diag(np.arange(size) < 3).astype(dtype)
    moved = transform(mean, step.effect, step.causes, covariance, turn_noise)
    return add_diagonal(moved, step.noise + 4 * epsilon(covariance) * diagonal(covariance))
