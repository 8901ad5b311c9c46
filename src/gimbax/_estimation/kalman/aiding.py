"""Observations: what each sees of the state, and what the filter does when they keep disagreeing."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.kalman import process, residuals, state
from gimbax._estimation.kalman.belief import Belief, Given
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.process import Interval
from gimbax._estimation.kalman.residuals import Outcome
from gimbax._estimation.kalman.start import LEVELLED
from gimbax._estimation.kalman.state import UNKNOWN, State
from gimbax._estimation.observations import Moment, Observation, Velocity, changed
from gimbax._estimation.samples import Slot
from gimbax._numerics.backend.matrices import add_diagonal, parts, product, square, vector
from gimbax._objects.rotation import Rotation
from gimbax._representations import quat, unit_quat

# After this many rejected readings in a row, the filter doubts itself. One past it, the doubt has been added.
_PATIENCE = 3
# The variances that it then adds to a tilt which gravity holds (rad²), and to the velocity (m²/s²).
_LOST_TILT, _LOST_VELOCITY = 0.05, 100.0
_FAST = 50.0  # m/s, at which the tilt before the first fix counts for nothing


class Scores(NamedTuple):
    """How the readings of a row agreed with the filter; `None` without observations."""

    log_likelihood: Array | None = None
    rejected: Array | None = None  # 1 or 0 for each observation


def lost_noise(p: Parameters, b: Belief) -> list[State]:
    """The process noise with which the filter starts over, if an observation has run out of patience."""
    lost = functools.reduce(jnp.logical_or, parts(b.refused == _PATIENCE)).astype(b.refused.dtype)
    tilt = b.upright * _LOST_TILT + (1 - b.upright) * UNKNOWN
    attitude = lost * jnp.stack([tilt, tilt, UNKNOWN + 0 * tilt])
    return [
        State(attitude=attitude, velocity=lost * _LOST_VELOCITY, course=lost),
        process.bias_noise(lost * p.gyro_bias**2),
    ]


def observe_all(given: Given, b: Belief, seen: Interval, slots: tuple[Slot, ...]) -> tuple[Belief, Scores]:
    """The belief after the readings in `slots`, one update for each."""
    if not slots:
        return b, Scores()
    b, scores = b._replace(refused=jnp.where(b.refused == _PATIENCE, b.refused + 1, b.refused)), []
    for index, (observation, slot) in enumerate(zip(given.observations, slots, strict=True)):
        observe = functools.partial(_observe, seen, index, changed(observation, **slot.fields), slot.lag)
        b, score = lax.cond(slot.filled > 0, observe, lambda b: (b, (jnp.zeros_like(b.placed),) * 2), b)
        scores.append(score)
    likelihoods, rejected = zip(*scores, strict=True)
    return b, Scores(functools.reduce(jnp.add, likelihoods), vector(rejected))


def _observe(seen: Interval, index: int, reading: Observation, lag: Array, b: Belief) -> tuple[Belief, Any]:
    """The update by a `reading` of the observation at this `index`, which is `lag` seconds old."""
    if isinstance(reading, Velocity):
        b, outcome = _by_fix(b, seen, reading, lag + reading.delay, b.refused[index] >= _PATIENCE)
    else:
        b, outcome = _by_attitude(b, seen, reading, lag)
    count = outcome.rejected * (jnp.where(b.refused > _PATIENCE, 0, b.refused) + 1)
    refused = jnp.where(np.arange(len(b.refused)) == index, count, b.refused)
    b = b._replace(mean=outcome.mean, covariance=outcome.covariance, refused=refused)
    return b, (outcome.log_likelihood, outcome.rejected)


def _then(b: Belief, x: State, seen: Interval, lag: Array) -> tuple[Array, Array, Any]:
    """For a state `x`: the quaternion, angular velocity and velocity `lag` seconds before the block's end."""
    raw = seen.block.rate
    omega = raw - x.gyro[:3] - product(x.gyro[3:].reshape(3, 3).T, raw)
    velocity = x.velocity if b.receiver is None else x.velocity - b.receiver.gained(lag)
    return unit_quat.advance(x.attitude, -lag * omega), omega, velocity


def _by_attitude(b: Belief, seen: Interval, reading: Any, lag: Array) -> tuple[Belief, Outcome]:
    """Any observation but a `Velocity` is given the state in the world's axes."""

    def residual(x: State) -> Array:
        wxyz, omega, velocity = _then(b, x, seen, lag)
        if velocity is not None:
            velocity = quat.rotate(state.in_world(jnp.eye(4, dtype=lag.dtype)[0], x.heading), velocity)
            velocity = velocity if b.receiver is None else velocity + b.receiver.origin
        return jnp.ravel(reading.residual(Moment(Rotation(state.in_world(wxyz, x.heading)), omega, velocity)))

    outcome = residuals.observe(residual, reading.noise, b.mean, b.covariance, b.upright, linear=False)
    return b._replace(placed=jnp.ones_like(b.placed), observed=jnp.ones_like(b.observed)), outcome


def _by_fix(b: Belief, seen: Interval, fix: Any, lag: Array, lost: Array) -> tuple[Belief, Outcome]:
    """A `Velocity` is compared in the level frame, where it is linear in the state."""
    assert b.receiver is not None
    anew = (b.receiver.heard == 0) | lost
    receiver, noise = b.receiver.fixed(fix.world, anew), fix.noise
    # Until now the body was taken to stand still, which bends the tilt more the faster it goes.
    bent = jnp.minimum(square(fix.world) / _FAST**2, 1) * LEVELLED.attitude.astype(lag.dtype)
    covariance = add_diagonal(b.covariance, anew * state.stacked(b.mean, LEVELLED._replace(attitude=bent)))
    mean = b.mean._replace(velocity=jnp.where(anew, 0, b.mean.velocity))
    if len(noise) > 1:
        horizontal = jnp.sqrt(0.5 * square(noise[:2]))
        noise = vector([horizontal, horizontal, noise[2]])

    def residual(x: State) -> Array:
        wxyz, omega, velocity = _then(b, x, seen, lag)
        levelled = changed(fix, world=receiver.levelled(x, fix.world))
        return levelled.residual(Moment(Rotation(wxyz), omega, velocity))

    noise = noise * jnp.sqrt(receiver.inflation)
    outcome = residuals.observe(residual, noise, mean, covariance, b.upright, linear=True)
    return b._replace(receiver=receiver.missed(outcome.distance)), outcome
