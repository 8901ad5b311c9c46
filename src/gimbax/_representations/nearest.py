"""The rotation closest to any 3x3 matrix, with its derivative by the implicit function theorem.

No iteration is needed. The largest or the smallest singular pair `M v = σ u`, whichever stands apart, fixes
the rotation up to a twist about `v`, and the best twist has a closed form. Each step is backward stable.

Whatever decides a branch here, or is ill conditioned, is a `quotient` or the result of an operation, so
that no two users see it rounded differently.
"""

import jax.numpy as jnp
from jax import Array

from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    cross,
    determinant,
    dot,
    is_orthonormal,
    matmul,
    matvec,
    perpendicular,
    scale,
    select,
    skew_part,
    solve_symmetric,
    subtract,
    transpose,
)
from gimbax._numerics.checks import poison
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, Rows, pack, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, normalize, quotient, reciprocal, rescale_matrix, root, rsqrt
from gimbax._numerics.trig import polynomial
from gimbax._representations import hub

# The largest root of x³ - 3x = d, for d from 0 to 2, to within 2e-5.
_OUTERMOST = [1.73206, 0.16643, -0.023003, 0.004411, -0.000512]


def _direction(v: Parts) -> Parts:
    """`v/|v|`, or the first axis if `v` is next to nothing."""
    square = dot(v, v)
    none = square < epsilon(square) ** 4
    length = root(jnp.where(none, 1, square))
    return tuple(quotient(x, length) for x in select(none, IDENTITY[0][: len(v)], v))


@operation(m=(3, 3))
def _isolated_eigenvector(m: Array, proper: bool) -> Array:
    """A unit eigenvector of `mᵀm` whose eigenvalue stands apart, and then a number.

    That is positive for the largest eigenvalue, negative for the smallest, and zero if `m` is a rotation.
    """
    given = unpack_matrix(m)
    rows = rescale_matrix(given)
    a = matmul(transpose(rows), rows)
    # Three times the traceless part, by differences, so that it is traceless even if it is all rounding.
    d = [(a[k][k] - a[k - 1][k - 1]) + (a[k][k] - a[k - 2][k - 2]) for k in range(3)]
    xy, xz, yz = 3 * a[0][1], 3 * a[0][2], 3 * a[1][2]
    b: Rows = (d[0], xy, xz), (xy, d[1], yz), (xz, yz, d[2])
    size = rsqrt(sum(dot(row, row) for row in b) * (1 / 6) + (16 * epsilon(xy)) ** 2)
    b = tuple(scale(size, row) for row in b)
    # The eigenvalues of b solve x³ - 3x = det b. Newton's method finds the outermost, of size √3 to 2.
    det = determinant(b)
    x = polynomial(_OUTERMOST, abs(det))
    if epsilon(x) < 1e-10:
        x = (2 * x * x * x + abs(det)) * reciprocal(3 * x * x - 3)
    slope = 3 * x * x - 3
    x = quotient(2 * x * x * jnp.where(det < 0, -x, x) + det, slope)
    # Each column of the adjugate of b - x I is a multiple of the eigenvector.
    c = tuple(subtract(row, scale(x, axis)) for row, axis in zip(b, IDENTITY, strict=True))
    columns = tuple(cross(c[k - 2], c[k - 1]) for k in range(3))
    sizes = [quotient(columns[k][k], slope) for k in range(3)]
    later = select(sizes[1] >= sizes[2], columns[1], columns[2])
    column = select(sizes[0] >= jnp.maximum(sizes[1], sizes[2]), columns[0], later)
    positive = determinant(rows) > 0
    exact = is_orthonormal(given, 3 * epsilon(m)) & positive
    first, *rest = normalize(column)
    return pack((poison(positive, first) if proper else first, *rest, jnp.where(exact, 0, x)))


def _across(v: Parts) -> Rows:
    """Two vectors of one length that make a right-handed frame with the unit vector `v`."""
    first = perpendicular(v)
    return first, cross(v, first)


def _by_singular_vector(m: Rows, v: Parts, largest: Array) -> tuple[Rows, Array]:
    """A multiple of the nearest rotation, and that multiple, which is between 1/2 and 1."""
    a, b = _across(v)
    ma, mb = matvec(m, a), matvec(m, b)
    # The smallest singular value may be zero, or belong to a mirror, so the other two say where its v goes.
    u = _direction(select(largest, matvec(m, v), cross(ma, mb)))
    y, z = _across(u)
    cos, sin = _direction((dot(y, ma) + dot(z, mb), dot(z, ma) - dot(y, mb)))
    size = root(dot(a, a) * dot(y, y))
    images = scale(size, u), add(scale(cos, y), scale(sin, z)), subtract(scale(cos, z), scale(sin, y))
    return matmul(transpose(images), (v, a, b)), size


def stiffness(s: Rows) -> Rows:
    """`tr S · I - S` for the symmetric part of `S`: how fast `tr(Rᵀ S)` falls as `R` leaves `I`."""
    return tuple(
        tuple(s[i - 1][i - 1] + s[i - 2][i - 2] if i == j else -0.5 * (s[i][j] + s[j][i]) for j in range(3))
        for i in range(3)
    )


def _change(change: Array, result: Array, m: Array, **_: bool) -> Array:
    """`dq = q ⊗ (0, δ/2)`, where `(tr S - S) δ = vee(Rᵀ dM - dMᵀ R)` and `S = Rᵀ M`."""
    q, rows = unpack(result), unpack_matrix(m)
    inverse = transpose(hub.to_matrix(q))
    torque = skew_part(matmul(inverse, rescale_matrix(unpack_matrix(change), like=rows)))
    delta = solve_symmetric(stiffness(matmul(inverse, rescale_matrix(rows))), torque, 32 * epsilon(m))
    return pack(hub.product(q, (0, *scale(0.5, delta))))


@operation(_change, m=(3, 3))
def nearest_quat(m: Array, proper: bool = False) -> Array:
    """The canonical unit quaternion of the rotation that maximises `tr(Rᵀ m)`, for `m` of any size.

    Where several do, one is chosen, and the derivative has no part along the free directions.
    With `proper`, the result is NaN unless `det m > 0`.
    """
    given, (*v, value) = unpack_matrix(m), unpack(_isolated_eigenvector(m, proper))
    found, size = _by_singular_vector(rescale_matrix(given), tuple(v), value > 0)
    # What is already a rotation stays, and so keeps the relative accuracy of a tiny angle.
    multiple = [select(value == 0, *pair) for pair in zip(given, found, strict=True)]
    size = jnp.where(value == 0, 1, size)
    return pack(hub.from_matrix(tuple(tuple(quotient(x, size) for x in row) for row in multiple)))
