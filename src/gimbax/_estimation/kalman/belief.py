"""One step of the filter: start if need be, predict over a block, and correct."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.builtin import Setup
from gimbax._estimation.kalman import aiding, magnetometer, process, state
from gimbax._estimation.kalman.accelerometer import Movement
from gimbax._estimation.kalman.blocks import Block
from gimbax._estimation.kalman.magnetometer import Place
from gimbax._estimation.kalman.process import Interval, Transition
from gimbax._estimation.kalman.receiver import Receiver
from gimbax._estimation.kalman.rest import Rest
from gimbax._estimation.kalman.state import UNKNOWN, State
from gimbax._estimation.kalman.update import correct
from gimbax._estimation.observations import Moment, Observation, Velocity, changed
from gimbax._estimation.samples import Slot
from gimbax._numerics.backend.matrices import (
    add_diagonal,
    diagonal,
    direction,
    parts,
    product,
    square,
    vector,
)
from gimbax._numerics.trig import arctan2
from gimbax._objects.rotation import Rotation
from gimbax._representations import quat, unit_quat

# Deviations at the start: of the force's direction from the vertical (rad), the speed (m/s), the lever (m)
# and the magnetometer's delay (s).
_TILT, _SPEED, _LEVER, _MAG_DELAY = 0.5, 2.5, 1.0, 0.05
# Beyond this variance the tilt (rad²) or the field is taken from the next reading.
_LOST = 0.75
_FAST = 50.0  # m/s, at which the tilt before the first fix counts for nothing
# Without the accelerometer, the velocity walks by this much, m/s/√s.
_UNHEARD_WALK = 2.0


class Belief(NamedTuple):
    """All that the filter knows at the end of a block."""

    mean: State
    covariance: Any
    rest: Any  # a `Rest`; this and the next three are `None` without their sensor
    movement: Any  # a `Movement`
    place: Any  # a `Place`
    receiver: Any  # a `Receiver`
    refused: Any  # for each observation, how many readings in a row
    placed: Any  # 1 once the attitude is more than a placeholder
    started: Any = 0.0  # 1 after the first block
    upright: Any = 0.0  # 1 once there is an accelerometer
    observed: Any = 0.0  # 1 once an observation has shown the attitude
    elapsed: Any = 0.0  # seconds since the tilt was last taken from the force, up to a minute

    @staticmethod
    def blank(setup: Setup, initial: Any) -> "Belief":
        """Before any data."""
        mean = state.blank(setup, np.array([1.0, 0, 0, 0]) if initial is None else initial)
        size = sum(map(len, state.spans(mean).values()))
        kinds = (Rest, setup.acc), (Movement, setup.acc), (Place, setup.mag), (Receiver, setup.velocity)
        rest, movement, place, receiver = (kind() if wanted else None for kind, wanted in kinds)
        return Belief(
            mean,
            np.zeros((size, size)),
            rest,
            movement,
            place,
            receiver,
            np.zeros(setup.observations),
            float(initial is not None),
        )


class Given(NamedTuple):
    """What is fixed for a run."""

    p: Any  # the parameters
    observations: tuple[Observation, ...]  # what the readings of each share
    up: np.ndarray
    acc: bool  # whether there is this sensor; the state may have room for one that is not there
    mag: bool


class Prediction(NamedTuple):
    """What the smoother needs to know of a step."""

    before: State
    step: Transition
    mean: State
    covariance: Array


def advance(given: Given, b: Belief, block: Block, slots: tuple[Slot, ...]) -> tuple[Belief, Prediction, Any]:
    """The belief after a block; its prediction; and the readings' log likelihood and rejections."""
    # Readings from both sides of a long gap are in axes that have nothing to do with each other.
    force, field = jax.tree.map(lambda x: jnp.where(block.lost > _LOST, 0, x), (block.force, block.field))
    block = block._replace(force=force, field=field)
    b = _start(given, b, block)
    mean, seen = process.advance(b.mean, block, given.up)
    step = process.linearise(mean, seen, given.up, *_noise(given, b, mean, seen))
    covariance = process.predict(mean, step, b.covariance)
    if b.receiver is not None:
        covariance = add_diagonal(covariance, state.stacked(mean, b.receiver.doubt(mean, seen)))
    prediction = Prediction(b.mean, step, mean, covariance)
    # One past its patience, an observation has had its doubt added.
    refused = jnp.where(b.refused == aiding.PATIENCE, b.refused + 1, b.refused) if slots else b.refused
    b = b._replace(mean=mean, covariance=prediction.covariance, refused=refused)
    if given.acc or (given.mag and b.place is not None):
        b = _correct(given, b, seen)
    scores = []
    for k, (observation, slot) in enumerate(zip(given.observations, slots, strict=True)):
        reading, zero = changed(observation, **slot.fields), jnp.zeros_like(slot.lag)
        b, score = lax.cond(
            slot.filled > 0,
            _observe_with(given, seen, k, reading, slot.lag),
            lambda b, zero=zero: (b, (zero, zero)),
            b,
        )
        scores.append(score)
    b = b._replace(elapsed=jnp.minimum(b.elapsed + block.duration, 60))
    return (
        b,
        prediction,
        (sum(x for x, _ in scores), vector([x for _, x in scores])) if scores else (None, None),
    )


def _prior(given: Given, b: Belief) -> State:
    p, dtype = given.p, b.covariance.dtype
    known = b.placed * (_TILT**2 if given.acc else UNKNOWN * bool(given.observations))
    tilt = known + (1 - b.placed) * UNKNOWN * (given.acc or bool(given.observations))
    bias, offset = (np.arange(12) < 3), (np.arange(4) < 3)
    return State(
        attitude=vector([tilt, tilt, jnp.asarray(UNKNOWN * bool(given.observations), dtype)]),
        gyro=jnp.where(bias, p.gyro_bias, p.gyro_gain) ** 2,
        velocity=_SPEED**2,
        lever=_LEVER**2,
        field=1.0,
        iron=jnp.where(offset, p.hard_iron, _MAG_DELAY) ** 2,
        course=1.0,
        acc_bias=p.acc_bias**2,
    )


def _start(given: Given, b: Belief, block: Block) -> Belief:
    """Take up the prior at the first block, and the tilt from the force whenever it is unknown."""

    def begin(b: Belief) -> Belief:
        covariance = add_diagonal(b.covariance, state.stacked(b.mean, _prior(given, b)))
        return b._replace(covariance=covariance, started=jnp.ones_like(b.started))

    b = lax.cond(b.started > 0, lambda b: b, begin, b)
    if not given.acc:
        return b

    def level(b: Belief) -> Belief:
        force = direction(product(unit_quat.matrix(b.mean.attitude), block.force.turned))
        attitude = unit_quat.multiply(
            quat.between(force + (square(force) == 0) * given.up, given.up), b.mean.attitude
        )
        # The first time, yaw is zero.
        x, y = parts(unit_quat.matrix(attitude)[:2, 0])
        heading = jnp.where(b.placed > 0, b.mean.heading, -arctan2(y, jnp.where(x * x + y * y > 1e-10, x, 1)))
        mean = b.mean._replace(attitude=attitude, heading=heading, velocity=jnp.zeros_like(b.mean.velocity))
        fresh = State(attitude=np.array([_TILT**2, _TILT**2, 0], force.dtype), velocity=_SPEED**2)
        covariance = _forgotten(mean, b.covariance, fresh)
        return b._replace(
            mean=mean, covariance=covariance, placed=jnp.ones_like(b.placed), elapsed=0 * b.elapsed
        )

    lost = (b.placed == 0) | (b.covariance[0, 0] + b.covariance[1, 1] > _LOST)
    return lax.cond(lost & (block.force.time > 0), level, lambda b: b, b)._replace(
        upright=jnp.ones_like(b.upright)
    )


def _forgotten(mean: State, covariance: Array, fresh: State) -> Array:
    """`covariance`, where the errors to which `fresh` gives a variance have that one, and no other part."""
    variances = state.stacked(mean, fresh)
    kept = variances == 0
    return add_diagonal(jnp.where(kept[None] & kept[:, None], covariance, 0), variances)


def _noise(given: Given, b: Belief, mean: State, seen: Interval) -> tuple[Array, Array]:
    """The variance of the block's turn, and all other process noise."""
    p, block = given.p, seen.block
    turn, walk = process.gyroscope_noise(p, seen)
    terms, slip = [walk], block.lost
    if b.movement is not None:
        unaided = 1 if b.receiver is None else 1 - b.receiver.heard
        unheard = jnp.maximum(block.duration - 2 * block.force.time, 0)
        terms += [
            *b.movement.noise(p, seen, unaided),
            State(velocity=jnp.minimum(unheard, 100) * _UNHEARD_WALK**2),
        ]
        slip = slip + unaided * block.force.time * b.movement.slip
    if b.place is not None:
        terms += b.place.noise(p, mean, seen)
    if b.receiver is not None:
        terms += b.receiver.noise(p, mean, seen, given.up, b.covariance[0, 0] + b.covariance[1, 1])
    if given.observations:
        lost = functools.reduce(jnp.logical_or, parts(b.refused == aiding.PATIENCE)).astype(slip.dtype)
        terms += aiding.lost_noise(p, lost, b.upright)
    return turn, state.stacked(mean, process.slip_noise(mean, slip), *terms)


def _correct(given: Given, b: Belief, seen: Interval) -> Belief:
    """One update by all that the inertial sensors and the magnetometer show."""
    p, mean, spans = given.p, b.mean, state.spans(b.mean)
    variances = diagonal(b.covariance)

    def variance(name: str, count: int) -> Array:
        return sum(parts(variances[spans[name].start : spans[name].start + count]))  # type: ignore[return-value]

    level = (variance("attitude", 2) < _LOST) & (b.upright > 0)
    place, receiver, doubt, others = b.place, b.receiver, b.movement.doubt, []
    if given.mag:
        time = jnp.where(level, seen.block.field.time, 0)
        anew = (time > 0) & (variance("field", 1) > _LOST * square(mean.field))
        mean = mean._replace(field=jnp.where(anew, magnetometer.corrected(mean, seen), mean.field))
        place = place.watch(p, mean, seen, time)
        doubt = jnp.maximum(doubt, place.doubt)
        others.append(place.measure(p, mean, seen, time))
    may_rest, slack = b.observed == 0, 0
    if receiver is not None:
        receiver = receiver.watch(seen, given.up)
        may_rest, slack = may_rest & ~receiver.moving, receiver.slack
        others.append(receiver.measure(mean, seen, variance("course", 2)))
    rest = b.rest.watch(seen, b.elapsed, doubt > 0.3)
    movement = b.movement.watch(p, mean, seen, given.up, b.elapsed, rest.quiet)
    standing = movement.measure(p, mean, seen, given.up, jnp.where(level, slack, 1e12))
    update = correct(
        mean, b.covariance, [standing, rest.measure(p, mean, seen, variance("gyro", 3), may_rest), *others]
    )
    movement = movement.surprised(seen, update.surprise[:2])
    sensors = {"rest": rest, "movement": movement, "place": place, "receiver": receiver}
    return b._replace(mean=state.plus(mean, update.error, 1), covariance=update.covariance, **sensors)


def _observe_with(given: Given, seen: Interval, index: int, reading: Any, lag: Array) -> Any:
    """The update by a `reading` of the observation at this `index`, which is `lag` seconds old."""
    fix = isinstance(reading, Velocity)
    lag = lag + reading.delay if fix else lag

    def observe(b: Belief) -> tuple[Belief, Any]:
        mean, covariance, receiver, noise = b.mean, b.covariance, b.receiver, reading.noise
        if fix:
            anew = (receiver.heard == 0) | (b.refused[index] >= aiding.PATIENCE)
            receiver = receiver.fixed(reading.world, anew)
            # Until now the body was taken to stand still, which bends the tilt more the faster it goes.
            bent = jnp.minimum(square(reading.world) / _FAST**2, 1) * np.array(
                [_TILT**2, _TILT**2, 0], lag.dtype
            )
            doubts = State(attitude=bent, velocity=_SPEED**2)
            covariance = add_diagonal(covariance, anew * state.stacked(mean, doubts))
            mean = mean._replace(velocity=jnp.where(anew, 0, mean.velocity))
            if len(noise) > 1:
                horizontal = jnp.sqrt(0.5 * square(noise[:2]))
                noise = vector([horizontal, horizontal, noise[2]])
            noise = noise * jnp.sqrt(receiver.inflation)

        def residual(x: State) -> Array:
            wxyz, omega = aiding.attitude_then(x, seen, lag)
            velocity = x.velocity if receiver is None else x.velocity - receiver.gained(lag)
            if fix:
                levelled = changed(reading, world=receiver.levelled(x, reading.world))
                return levelled.residual(Moment(Rotation(wxyz), omega, velocity))
            if velocity is not None:
                velocity = quat.rotate(state.in_world(jnp.eye(4, dtype=lag.dtype)[0], x.heading), velocity)
                velocity = velocity if receiver is None else velocity + receiver.origin
            return jnp.ravel(
                reading.residual(Moment(Rotation(state.in_world(wxyz, x.heading)), omega, velocity))
            )

        outcome = aiding.observe(residual, noise, mean, covariance, b.upright, fix)
        own = np.arange(len(b.refused)) == index
        refused = jnp.where(
            own, outcome.rejected * (jnp.where(b.refused > aiding.PATIENCE, 0, b.refused) + 1), b.refused
        )
        after = b._replace(
            mean=outcome.mean, covariance=outcome.covariance, refused=refused, receiver=receiver
        )
        if fix:
            after = after._replace(receiver=receiver.missed(outcome.distance))
        else:
            after = after._replace(placed=jnp.ones_like(b.placed), observed=jnp.ones_like(b.observed))
        return after, (outcome.log_likelihood, outcome.rejected)

    return observe
