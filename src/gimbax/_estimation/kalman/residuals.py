"""The update by one reading of an observation, whose residual is differentiated here."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.kalman import process, state
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import Measurement, correct, log_scale
from gimbax._numerics.backend.matrices import diagonal, direction, parts, product, square
from gimbax._representations import unit_quat

_GATE = 6.0  # deviations, beyond which a reading is rejected
# Beyond this variance of the attitude, rad², a linear update is not enough.
_NONLINEAR, _ITERATIONS = 0.01, 16

Residual = Callable[[State], Array]


class Outcome(NamedTuple):
    """What a reading has done."""

    mean: State
    covariance: Array
    log_likelihood: Array
    rejected: Array  # 1 or 0
    distance: Array  # the squared residual in deviations, up to the gate


def _linearised(
    residual: Residual, mean: State, some: State, error: Array, weight: Array, upright: Any
) -> Any:
    """The measurement where `some` of the states are moved by `error`, with its Jacobian in those."""

    def moved(error: Array) -> tuple[Array, Array]:
        value = residual(_moved(mean, some, error, upright))
        return value, value

    slope, value = jax.jacfwd(moved, has_aux=True)(error)
    jacobian = State(**{name: -slope[:, span.start : span.stop] for name, span in state.spans(some).items()})
    return Measurement(value, jacobian, jnp.broadcast_to(weight, value.shape))


def _moved(mean: State, some: State, error: Array, upright: Any) -> State:
    changed = state.plus(some, error, upright)._asdict()
    return mean._replace(**{name: x for name, x in changed.items() if x is not None})


def _align(residual: Residual, mean: State, covariance: Array, weight: Array, upright: Any) -> Any:
    """Gauss-Newton for the attitude alone: the mean and covariance that it reaches, and the turn there."""
    prior, only = covariance[:3, :3], State(mean.attitude, heading=mean.heading)

    def iterate(offset: Array, _: None) -> Any:
        m = _linearised(residual, mean, only, offset, weight, upright)
        m = m._replace(residual=product(m.jacobian.attitude, offset, m.residual))
        step = correct(only, prior, [m]).error - offset
        return offset + step * lax.rsqrt(jnp.maximum(square(step), 1)), None

    # A half turn from the truth is a stationary point, so the search starts from the best of three
    # turns about the axis that is least known.
    variances = diagonal(prior)
    most = functools.reduce(jnp.maximum, parts(variances))
    axis = direction(
        jnp.where(variances[0] == most, prior[0], jnp.where(variances[1] == most, prior[1], prior[2]))
    )
    starts = lax.stop_gradient(
        jnp.minimum(most, 1) * np.array([[0.1], [2.2], [-2.0]], prior.dtype) * axis[None]
    )
    misses = lax.map(lambda turn: square(weight * residual(_moved(mean, only, turn, upright))), starts)
    first, second, third = parts(misses)
    start = jnp.where(
        first <= jnp.minimum(second, third), starts[0], jnp.where(second < third, starts[1], starts[2])
    )
    offset, _ = lax.scan(iterate, start, length=_ITERATIONS)
    aligned = _moved(mean, only, offset, upright)
    # The errors that the gyroscope has made turn with the attitude.
    turn = unit_quat.matrix(unit_quat.multiply(aligned.attitude, mean.attitude, True))
    effect, cause = jnp.eye(len(covariance), 3, dtype=prior.dtype), turn - np.eye(3, dtype=prior.dtype)
    return aligned, process.transform(mean, effect, [State(attitude=cause)], covariance), offset


def observe(
    residual: Residual, noise: Array, mean: State, covariance: Array, upright: Any, linear: bool
) -> Outcome:
    """The update by one reading, unless it is wild. A residual that is not `linear` may need iterating."""
    weight, start = 1 / noise, (mean, covariance, jnp.zeros(3, covariance.dtype))
    if not linear:
        unsure = sum(parts(diagonal(covariance)[:3])) > _NONLINEAR
        start = lax.cond(unsure, lambda: _align(residual, mean, covariance, weight, upright), lambda: start)
    point, spread, offset = start
    some = point._replace(lever=None, field=None, iron=None, acc_bias=None)
    zero = jnp.zeros(sum(map(len, state.spans(some).values())), weight.dtype)
    m = _linearised(residual, point, some, zero, weight, upright)
    update = correct(point, spread, [m._replace(residual=product(m.jacobian.attitude, offset, m.residual))])
    after = (
        state.plus(point, update.error - jnp.pad(offset, (0, len(spread) - 3)), upright),
        update.covariance,
    )

    # Beyond the gate the likelihood has a heavy tail, so a wild reading costs little but has a slope.
    distance, gate = square(update.surprise), _GATE**2
    cost = jnp.minimum(distance, gate) + gate * jnp.log(jnp.maximum(distance / gate, 1))
    sound = distance <= gate
    mean, covariance = jax.tree.map(lambda a, b: jnp.where(sound, a, b), after, (mean, covariance))
    return Outcome(
        mean,
        covariance,
        log_scale(update, m.weight) - 0.5 * cost,
        (~sound).astype(cost.dtype),
        jnp.where(sound, distance, gate),
    )
