"""Kepler's problem in universal variables, for every conic alike.

Lengths are in units of the first distance, and the gravitational parameter is 1. With the universal
anomaly `χ`, the functions `Uₙ = χⁿ cₙ(α χ²)` give the time `U₁ + σ U₂ + U₃` and the distance
`U₀ + σ U₁ + U₂`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.algebra import select
from gimbax._numerics.checks import poison, usual_promotion
from gimbax._numerics.packing import Parts
from gimbax._numerics.scaling import epsilon
from gimbax._numerics.trig import polynomial

_HALVINGS, _TERMS = 4, 12  # exact to rounding up to a hyperbolic anomaly of 40
_ITERATIONS = 20


class Conic(NamedTuple):
    """An orbit, from its first position `r` and velocity `v`."""

    alpha: Array  # 2 - v², the inverse of the semi-major axis
    sigma: Array  # r · v
    across: Array  # |r × v|²


def _universal(chi: Array, alpha: Array) -> tuple[Array, ...]:
    """`U₀` to `U₃`, from their series at a small part of `chi` and the formulas for twice an angle.

    There is no branch between ellipse and hyperbola, so derivatives are right at the parabola too.
    """
    x = chi / 2**_HALVINGS
    z = alpha * x * x
    u2, u3 = (
        x**n * polynomial([(-1) ** k / math.factorial(n + 2 * k) for k in range(_TERMS)], z) for n in (2, 3)
    )
    u1 = x - alpha * u3
    for _ in range(_HALVINGS):
        u1, u2, u3 = 2 * u1 * (1 - alpha * u2), 2 * u1 * u1, 2 * (u3 + u1 * u2)
    return 1 - alpha * u2, u1, u2, u3


def _arms(conic: Conic, least: float = 1.0) -> tuple[Array, Array, Array, Array]:
    """Whether the speed far away is above `least`; if so that speed, and `e exp(±H)` at the start."""
    steep = conic.alpha < -(least**2)
    excess = jnp.sqrt(jnp.where(steep, -conic.alpha, 1))
    inbound = conic.sigma < 0
    large = 1 + excess * (excess + jnp.where(inbound, -conic.sigma, conic.sigma))
    small = (1 + excess * excess * conic.across) / large  # their product is e²
    return steep, excess, jnp.where(inbound, small, large), jnp.where(inbound, large, small)


def _course(chi: Array, conic: Conic) -> tuple[Array, Array, Array]:
    """The time at an anomaly, the distance, and the slope of that in the anomaly.

    On the way in from far out on a hyperbola the universal forms cancel, and exponentials take over.
    """
    alpha, sigma, _ = conic
    u0, u1, u2, u3 = _universal(chi, alpha)
    universal = u1 + sigma * u2 + u3, u0 + sigma * u1 + u2, sigma * u0 + (1 - alpha) * u1
    steep, excess, ahead, behind = _arms(conic)
    x = jnp.where(steep, excess * chi, 0)
    rising, falling = 0.5 * ahead * jnp.exp(x), 0.5 * behind * jnp.exp(-x)
    time = (0.5 * (ahead * jnp.expm1(x) - behind * jnp.expm1(-x)) - x) / excess**3
    hyperbolic = time, (rising + falling - 1) / excess**2, (rising - falling) / excess
    return select(steep, hyperbolic, universal)  # type: ignore[return-value]


def _within_a_period(time: Array, alpha: Array) -> Array:
    """`time` less the nearest whole number of periods."""
    laps = jnp.round(lax.stop_gradient(time) * jnp.maximum(lax.stop_gradient(alpha), 0) ** 1.5 / math.tau)
    return time - laps * math.tau * jnp.where(laps == 0, 1, alpha) ** -1.5


def _guess(time: Array, conic: Conic) -> Array:
    """The anomaly at a positive time, from its limits for short times and for each kind of conic."""
    chi = jnp.maximum(jnp.minimum(time, jnp.cbrt(6 * time)), conic.alpha * time)
    steep, excess, ahead, _ = _arms(conic, 0.1)
    return jnp.where(steep, jnp.minimum(chi, jnp.log1p(2 * time * excess**3 / ahead) / excess), chi)


@jax.custom_jvp
def _anomaly(time: Array, conic: Conic) -> Array:
    """By Laguerre's iteration, kept between bounds that close in; NaN if it has not settled."""
    # Going back in time is going forward with the velocity reversed.
    sign = jnp.sign(time)
    time, conic = abs(time), conic._replace(sigma=sign * conic.sigma)

    def improve(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        chi, low, high, _settled = state
        reached, distance, slope = _course(chi, conic)
        low, high = jnp.where(reached < time, chi, low), jnp.where(reached < time, high, chi)
        newton = (reached - time) / distance
        step = 5 * newton / (1 + jnp.sqrt(abs(16 - 20 * newton * slope / distance)))
        reach, settled = jnp.minimum(high, 2 * chi), abs(step) <= epsilon(chi) ** 0.4 * chi
        trusted = settled | ((chi - step > low) & (chi - step < reach))
        return jnp.where(trusted, chi - step, 0.5 * (low + reach)), low, high, settled

    start = _guess(time, conic)
    zeros = jnp.zeros_like(start)
    chi, _, _, settled = lax.fori_loop(0, _ITERATIONS, improve, (start, zeros, zeros + jnp.inf, zeros > 0))
    return poison(settled, sign * chi)


@_anomaly.defjvp
@usual_promotion()
def _anomaly_jvp(point: tuple[Array, Conic], change: tuple[Array, Conic]) -> tuple[Array, Array]:
    """The equation for the time must keep holding, and its slope in the anomaly is the distance."""
    chi = _anomaly(*point)
    (_, distance, _), (later, _, _) = jax.jvp(lambda conic: _course(chi, conic), point[1:], change[1:])
    return chi, (change[0] - later) / distance


def coast(time: Array, conic: Conic) -> tuple[Parts, Parts]:
    """The position and the velocity after `time`.

    Each is given as its multiples of the first position, and of the part of the first velocity across that.
    """
    time = _within_a_period(time, conic.alpha)
    chi = _anomaly(time, conic)
    _, u1, u2, u3 = _universal(chi, conic.alpha)
    _, distance, slope = _course(chi, conic)
    sideways = jnp.where(_arms(conic)[0], time - u3, u1 + conic.sigma * u2)
    return (distance - conic.across * u2, sideways), (
        (slope - conic.across * u1) / distance,
        1 - u2 / distance,
    )
