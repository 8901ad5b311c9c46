"""First-order rotations, for linearised models. Each function is off by the square of the angle."""

from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import IDENTITY, add, hat, scale
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, pack_matrix, unpack
from gimbax._representations import gibbs, matrix


@operation(rotvec=3)
def to_matrix(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """`I + [rotvec]`, not orthonormalised."""
    return pack_matrix(tuple(map(add, IDENTITY, hat(unpack(rotvec)))))


@operation(rotvec=3)
def to_quat(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 4"]:
    """`(1, rotvec / 2)`, not normalised."""
    return pack((1, *scale(0.5, unpack(rotvec))))


def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3"]:
    """The vector of the antisymmetric part of `m`: the exact inverse of `to_matrix`."""
    return matrix.vee(m)


@kernel(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3"]:
    """`2 u / w`: the exact inverse of `to_quat`, for `q` of any norm and sign."""
    return 2 * gibbs.from_quat(q)


@kernel(a=3, b=3)
def compose(a: Float[ArrayLike, "*batch 3"], b: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """`a + b`: to first order, small rotations commute and add."""
    return pack(add(unpack(a), unpack(b)))
