"""One cycle of the filter: predict over a block, correct by the sensors, then by each observation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gimbax._estimation.kalman import aiding, magnetometer, process, start, state
from gimbax._estimation.kalman.aiding import Scores
from gimbax._estimation.kalman.belief import Belief, Given
from gimbax._estimation.kalman.blocks import Block
from gimbax._estimation.kalman.process import Interval, Transition
from gimbax._estimation.kalman.start import LOST
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import correct
from gimbax._estimation.samples import Slot
from gimbax._numerics.backend.matrices import add_diagonal, diagonal, parts, square

_UNHEARD_WALK = 2.0  # m/s/√s, of the velocity while the accelerometer is silent
_DOUBTED = 0.3  # from this doubt of the bias, on a scale to 1, rest is not believed


class Prediction(NamedTuple):
    """What the smoother needs to know of a cycle."""

    before: State
    step: Transition
    mean: State
    covariance: Array


def advance(
    given: Given, b: Belief, block: Block, slots: tuple[Slot, ...]
) -> tuple[Belief, Prediction, Scores]:
    """The belief after a block, its prediction, and how well the observations agreed with it."""
    # Readings from both sides of a long gap are in axes that have nothing to do with each other.
    force, field = jax.tree.map(lambda x: jnp.where(block.lost > LOST, 0, x), (block.force, block.field))
    block = block._replace(force=force, field=field)
    if given.acc:
        b = start.level_if_lost(given, b, block)

    prediction, seen = _predict(given, b, block)
    b = b._replace(mean=prediction.mean, covariance=prediction.covariance)
    if given.acc or given.mag:
        b = _correct(given, b, seen)
    b, scores = aiding.observe_all(given, b, seen, slots)
    return b._replace(elapsed=jnp.minimum(b.elapsed + block.duration, 60)), prediction, scores


def _predict(given: Given, b: Belief, block: Block) -> tuple[Prediction, Interval]:
    mean, seen = process.advance(b.mean, block, given.up)
    step = process.linearise(mean, seen, given.up, *_noise(given, b, mean, seen))
    covariance = process.predict(mean, step, b.covariance)
    if b.receiver is not None:
        covariance = add_diagonal(covariance, state.stacked(mean, b.receiver.doubt(mean, seen)))
    return Prediction(b.mean, step, mean, covariance), seen


def _noise(given: Given, b: Belief, mean: State, seen: Interval) -> tuple[Array, Array]:
    """The variance of the block's turn, and all other process noise."""
    p, block = given.p, seen.block
    turn, walk = process.gyroscope_noise(p, seen)
    terms, slip = [walk], block.lost
    if b.movement is not None:
        unaided = 1 if b.receiver is None else 1 - b.receiver.heard
        unheard = jnp.clip(block.duration - 2 * block.force.time, 0, 100)
        terms += [*b.movement.noise(p, seen, unaided), State(velocity=unheard * _UNHEARD_WALK**2)]
        slip = slip + unaided * block.force.time * b.movement.slip
    if b.place is not None:
        terms += b.place.noise(p, mean, seen)
    if b.receiver is not None:
        terms += b.receiver.noise(p, mean, seen, given.up, b.tilt_variance)
    if given.observations:
        terms += aiding.lost_noise(p, b)
    return turn, state.stacked(mean, process.slip_noise(mean, slip), *terms)


def _correct(given: Given, b: Belief, seen: Interval) -> Belief:
    """One update by all that the inertial sensors and the magnetometer show."""
    assert b.movement is not None and b.rest is not None
    p, mean, spans, variances = given.p, b.mean, state.spans(b.mean), diagonal(b.covariance)

    def variance(name: str, count: int) -> Any:
        return sum(parts(variances[spans[name].start : spans[name].start + count]))

    level = (b.tilt_variance < LOST) & (b.upright > 0)
    place, receiver, doubt, others = b.place, b.receiver, b.movement.doubt, []
    if given.mag and place is not None:
        time = jnp.where(level, seen.block.field.time, 0)
        anew = (time > 0) & (variance("field", 1) > LOST * square(mean.field))
        mean = mean._replace(field=jnp.where(anew, magnetometer.corrected(mean, seen), mean.field))
        place = place.watch(p, mean, seen, time)
        doubt = jnp.maximum(doubt, place.doubt)
        others.append(place.measure(p, mean, seen, time))
    may_rest, slack = b.observed == 0, jnp.where(level, 0, 1e12)
    if receiver is not None:
        receiver = receiver.watch(seen, given.up)
        may_rest, slack = may_rest & ~receiver.moving, slack + receiver.slack
        others.append(receiver.measure(mean, seen, variance("course", 2)))
    rest = b.rest.watch(seen, b.elapsed, doubt > _DOUBTED)
    movement = b.movement.watch(p, mean, seen, given.up, b.elapsed, rest.quiet)

    standing = movement.measure(p, mean, seen, given.up, slack)
    resting = rest.measure(p, mean, seen, variance("gyro", 3), may_rest)
    update = correct(mean, b.covariance, [standing, resting, *others])
    return b._replace(
        mean=state.plus(mean, update.error, 1),
        covariance=update.covariance,
        rest=rest,
        movement=movement.surprised(seen, update.surprise[:2]),
        place=place,
        receiver=receiver,
    )
