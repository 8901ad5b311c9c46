"""Gauss points of a step, polynomials through them, and the Magnus series that they give."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from gimbax._numerics.algebra import add, cross, scale, subtract
from gimbax._numerics.packing import Part, Parts


@functools.cache
def nodes(count: int) -> tuple[float, ...]:
    """The Gauss-Legendre points of [0, 1]."""
    return tuple(((np.polynomial.legendre.leggauss(count)[0] + 1) / 2).tolist())


def basis(count: int) -> list[Polynomial]:
    """The Lagrange polynomials of the Gauss points."""
    points = nodes(count)
    factors = [[Polynomial([-x, 1]) / (own - x) for x in points if x != own] for own in points]
    return [math.prod(row, start=Polynomial([1.0])) for row in factors]


def combine(weights: Sequence[Part], vectors: Sequence[Parts]) -> Parts:
    """The weighted sum of vectors."""
    return add(*map(scale, weights, vectors))


def magnus(h: Part, rates: Sequence[Parts]) -> Parts:
    """The rotation vector of a step, from body rates at its n ≤ 3 Gauss points; of order 2n."""
    if len(rates) == 1:
        return scale(h, rates[0])
    if len(rates) == 2:
        return add(scale(0.5 * h, add(*rates)), scale(math.sqrt(3) / 12 * h * h, cross(*rates)))
    # The rate, its slope and its curvature at the middle of the step, as angles.
    a = scale(h, rates[1])
    b = scale(math.sqrt(15) / 3 * h, subtract(rates[2], rates[0]))
    c = scale(10 / 3 * h, add(subtract(rates[2], rates[1]), subtract(rates[0], rates[1])))
    first = cross(b, a)
    second = scale(1 / 60, cross(a, add(scale(2, c), first)))
    third = cross(add(b, second), subtract(first, add(scale(20, a), c)))
    return add(a, scale(1 / 12, c), scale(1 / 240, third))


def inner_turns(h: Part, rates: Sequence[Parts]) -> list[Parts]:
    """The rotation vectors from the start of a step to each Gauss point, given the rates at those points."""
    points, polynomials = nodes(len(rates)), basis(len(rates))
    return [
        magnus(end * h, [combine([float(p(end * x)) for p in polynomials], rates) for x in points])
        for end in points
    ]
