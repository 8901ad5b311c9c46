"""Passive matrices, which turn the axes and not the vector: transposes of the active ones."""

from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import transpose
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack_matrix
from gimbax._representations import euler


def _passive(seq: str, *angles: ArrayLike) -> Array:
    return pack_matrix(transpose(euler.parse(seq, shortest=len(angles)).to_matrix(angles)))


@operation(a=())
def rot1(a: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch 3 3"]:
    """Coordinates in axes turned by `a` about x: rows `(1, 0, 0)`, `(0, c, s)`, `(0, -s, c)`."""
    return _passive("1", a)


@operation(a=())
def rot2(a: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch 3 3"]:
    """Coordinates in axes turned by `a` about y: rows `(c, 0, -s)`, `(0, 1, 0)`, `(s, 0, c)`."""
    return _passive("2", a)


@operation(a=())
def rot3(a: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch 3 3"]:
    """Coordinates in axes turned by `a` about z: rows `(c, s, 0)`, `(-s, c, 0)`, `(0, 0, 1)`."""
    return _passive("3", a)


@operation(a1=(), a2=(), a3=())
def sequence(
    seq: str, a1: Float[ArrayLike, "*batch"], a2: Float[ArrayLike, "*batch"], a3: Float[ArrayLike, "*batch"]
) -> Float[Array, "*batch 3 3"]:
    """`rot_k(a3) rot_j(a2) rot_i(a1)` for the sequence `"ijk"`, such as `"321"`.

    It is the transpose of `euler.to_matrix`, and takes the same spellings of `seq`.
    """
    return _passive(seq, a1, a2, a3)


def rot321(
    a1: Float[ArrayLike, "*batch"], a2: Float[ArrayLike, "*batch"], a3: Float[ArrayLike, "*batch"]
) -> Float[Array, "*batch 3 3"]:
    """`rot1(a3) rot2(a2) rot3(a1)`: world to body coordinates for yaw, pitch and roll."""
    return sequence("321", a1, a2, a3)


def rot313(
    a1: Float[ArrayLike, "*batch"], a2: Float[ArrayLike, "*batch"], a3: Float[ArrayLike, "*batch"]
) -> Float[Array, "*batch 3 3"]:
    """`rot3(a3) rot1(a2) rot3(a1)`: world to body coordinates for precession, nutation and spin."""
    return sequence("313", a1, a2, a3)
