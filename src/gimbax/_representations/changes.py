"""The derivatives of the group's operations in closed form, as `operation` takes them.

Each is written in terms of the result, so no sine, root or arctangent is computed a second time.
"""

from jax import Array

from gimbax._numerics.algebra import add, cross, dot, scale
from gimbax._numerics.packing import Parts, pack, unpack
from gimbax._numerics.scaling import invert_length
from gimbax._numerics.series import cotangent_defect, sinc_and_bessel
from gimbax._representations import hub


def half_turn(q: Array, change: Array, sign: int) -> Parts:
    """Half the small turn by which `change` moves `q`, in body (`sign` 1) or world (-1) axes."""
    factors = hub.conjugate(invert_length(unpack(q))), unpack(change)
    return hub.product(*factors[::sign])[1:]


def of_product_in_left(change: Array, result: Array, left: Array, _: Array) -> Array:
    """The left factor turns the product in world axes."""
    return pack(hub.product((0, *half_turn(left, change, -1)), unpack(result)))


def of_product_in_right(change: Array, result: Array, _: Array, right: Array) -> Array:
    """The right factor turns the product in body axes."""
    return pack(hub.product(unpack(result), (0, *half_turn(right, change, 1))))


def of_turned_in_rotation(change: Array, result: Array, q: Array, _: Array, inverse: bool = False) -> Array:
    """`δ × R v` for a turn `δ` in world axes, and `-δ × Rᵀ v` for one in body axes."""
    sign = 1 if inverse else -1
    return pack(cross(half_turn(q, change, sign), scale(-2 * sign, unpack(result))))


def of_turned_in_vector(change: Array, _: Array, q: Array, __: Array, inverse: bool = False) -> Array:
    """Turning is linear."""
    return pack(hub.rotate(hub.conjugate(unpack(q)) if inverse else unpack(q), unpack(change)))


def of_exponential(change: Array, result: Array, rotvec: Array) -> Array:
    """The change of `(cos x, r sinc x / 2)`, where `x = |r|/2`."""
    d, r, q = unpack(change), unpack(rotvec), unpack(result)
    sinc, bessel = sinc_and_bessel(0.25 * dot(r, r), q[0], 0.5 * dot(q[1:], r))
    return pack((-0.5 * dot(q[1:], d), *add(scale(0.5 * sinc, d), scale(-0.125 * bessel * dot(r, d), r))))


def of_logarithm(change: Array, result: Array, q: Array) -> Array:
    """The inverse right Jacobian at the result, times the turn in body axes."""
    r, half = unpack(result), half_turn(q, change, 1)
    sideways = cross(r, half)
    return pack(add(scale(2, half), sideways, scale(cotangent_defect(dot(r, r)) / 6, cross(r, sideways))))
