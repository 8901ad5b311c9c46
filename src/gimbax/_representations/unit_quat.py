"""Quaternions known to be of unit length, for the bodies of loops, which cannot afford to scale them."""

from jaxtyping import Array, ArrayLike

from gimbax._numerics.algebra import dot, scale
from gimbax._numerics.backend.matrices import from_rows, parts
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.series import cos_sinc
from gimbax._representations import hub


@operation(rotvec=3)
def _half_angle(rotvec: ArrayLike) -> Array:
    v = unpack(rotvec)
    return pack(cos_sinc(0.25 * dot(v, v)))


def _exp(half: ArrayLike, rotvec: ArrayLike) -> tuple[Array, ...]:
    cos, sinc = unpack(half)
    return cos, *scale(0.5 * sinc, unpack(rotvec))


@operation(wxyz=4, half=2, rotvec=3)
def _times_exp(wxyz: ArrayLike, half: ArrayLike, rotvec: ArrayLike, left: bool) -> Array:
    pair = unpack(wxyz), _exp(half, rotvec)
    return pack(hub.product(*(reversed(pair) if left else pair)))


def advance(wxyz: Array, rotvec: Array) -> Array:
    """`q exp(rotvec)`: a turn about the body's axes."""
    return _times_exp(wxyz, _half_angle(rotvec), rotvec, False)


def turned(rotvec: Array, wxyz: Array) -> Array:
    """`exp(rotvec) q`: a turn about the world's axes."""
    return _times_exp(wxyz, _half_angle(rotvec), rotvec, True)


@operation(rotvec=3)
def exp(rotvec: ArrayLike) -> Array:
    """The quaternion of a rotation vector."""
    return pack(hub.from_rotvec(unpack(rotvec)))


@operation(a=4, b=4)
def multiply(a: ArrayLike, b: ArrayLike, inverse: bool = False) -> Array:
    """`a b`, or `a b⁻¹`."""
    return pack(hub.product(unpack(a), hub.conjugate(unpack(b)) if inverse else unpack(b)))


@operation(wxyz=4)
def log(wxyz: ArrayLike) -> Array:
    """The shortest rotation vector."""
    return pack(hub.to_rotvec(unpack(wxyz)))


def between(start: Array, end: Array) -> Array:
    """The shortest `rotvec` with `turned(rotvec, start) = end`. Here any length will do."""
    return log(multiply(end, start, True))


def matrix(wxyz: Array) -> Array:
    """The rotation matrix of one quaternion."""
    w, x, y, z = parts(wxyz)
    return from_rows(
        [
            (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
            (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
            (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
        ]
    )
