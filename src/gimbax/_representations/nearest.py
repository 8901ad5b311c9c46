"""The rotation closest to any 3x3 matrix, with its derivative by the implicit function theorem.

No iteration is needed. Any singular pair `M v = σ u` but the smallest fixes the rotation up to a twist
about `v`, and the best twist has a closed form. Each step is backward stable.

Whatever decides a branch here, or is ill conditioned, is a `quotient` or the result of an operation, so
that no two users see it rounded differently.
"""

import jax.numpy as jnp
from jax import Array

from gimbax._numerics.algebra import (
    IDENTITY,
    cross,
    determinant,
    dot,
    is_orthonormal,
    matmul,
    scale,
    select,
    skew_part,
    solve_symmetric,
    subtract,
    transpose,
)
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, Rows, pack, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, quotient, reciprocal, rescale_matrix, root, rsqrt
from gimbax._representations import hub


def _direction(v: Parts) -> Parts:
    """`v/|v|`, or the first axis if `v` is next to nothing."""
    tiny = epsilon(v[0]) ** 2
    length = jnp.maximum(root(dot(v, v)), tiny)
    return tuple(quotient(x, length) for x in (v[0] + tiny, *v[1:]))


@operation(m=(3, 3))
def _isolated_eigenvector(m: Array) -> Array:
    """An eigenvector of `mᵀm` whose eigenvalue stands apart, then a number: positive for the largest."""
    rows = rescale_matrix(unpack_matrix(m))
    a = matmul(transpose(rows), rows)
    # Three times the traceless part, by differences, so that it is traceless even if it is all rounding.
    d = [(a[k][k] - a[k - 1][k - 1]) + (a[k][k] - a[k - 2][k - 2]) for k in range(3)]
    xy, xz, yz = 3 * a[0][1], 3 * a[0][2], 3 * a[1][2]
    b: Rows = (d[0], xy, xz), (xy, d[1], yz), (xz, yz, d[2])
    size = rsqrt(sum(dot(row, row) for row in b) * (1 / 6) + (16 * epsilon(xy)) ** 2)
    b = tuple(scale(size, row) for row in b)
    # The eigenvalues of b solve x³ - 3x = det b. Newton's method finds the outermost, of size √3 to 2.
    det = determinant(b)
    x = 1.7321 + abs(det) * (0.1607 - 0.0134 * abs(det))
    for _ in range(1 if epsilon(x) > 1e-10 else 2):
        x = (2 * x * x * x + abs(det)) * reciprocal(3 * x * x - 3)
    x = jnp.where(det < 0, -x, x)
    x = quotient(2 * x * x * x + det, 3 * x * x - 3)
    # Each column of the adjugate of b - x I is a multiple of the eigenvector.
    c = tuple(subtract(row, scale(x, axis)) for row, axis in zip(b, IDENTITY, strict=True))
    columns = tuple(cross(c[k - 2], c[k - 1]) for k in range(3))
    sizes = [quotient(columns[k][k], abs(x)) for k in range(3)]
    later = select(sizes[1] >= sizes[2], columns[1], columns[2])
    column = select(sizes[0] >= jnp.maximum(sizes[1], sizes[2]), columns[0], later)
    return pack((*(quotient(y, x) for y in column), x))


def _from_x_axis(v: Parts) -> Parts:
    """A quaternion that turns the x axis to the direction of `v`."""
    x, y, z = v
    far = root(dot(v, v)) + abs(x)
    return select(x < 0, (-z, y, far, 0), (far, 0, -z, y))


@operation(m=(3, 3), eigen=4)
def _to_singular_vector(m: Array, eigen: Array) -> Array:
    """A quaternion that turns the x axis to a right singular vector of `m`, but not its smallest."""
    rows, (*v, value) = rescale_matrix(unpack_matrix(m)), unpack(eigen)
    right = _from_x_axis(tuple(v))
    # If v belongs to the smallest singular value, one Jacobi rotation about it finds another.
    _, a, b = transpose(matmul(rows, hub.to_matrix(right)))
    gap, overlap = dot(a, a) - dot(b, b), 2 * dot(a, b)
    reach = abs(gap) + root(gap * gap + overlap * overlap) + epsilon(gap) ** 2
    tangent = quotient(jnp.where(gap < 0, -overlap, overlap), reach)
    turn = hub.product((1 + root(1 + tangent * tangent), tangent, 0, 0), (1, 0, 0, 1))
    return pack(select(value > 0, right, hub.product(right, turn)))


def _by_singular_pair(m: Rows, right: Parts) -> Parts:
    """A quaternion of the nearest rotation, of moderate norm."""
    first, a, b = transpose(matmul(m, hub.to_matrix(right)))
    left = _from_x_axis(_direction(first))
    _, y, z = transpose(hub.to_matrix(left))
    cos, sin = _direction((dot(y, a) + dot(z, b), dot(z, a) - dot(y, b)))
    twist = select(cos < 0, (sin, 1 - cos), (1 + cos, sin))
    return hub.product(hub.product(left, (*twist, 0, 0)), hub.conjugate(right))


def stiffness(s: Rows) -> Rows:
    """`tr S · I - S` for the symmetric part of `S`: how fast `tr(Rᵀ S)` falls as `R` leaves `I`."""
    return tuple(
        tuple(s[i - 1][i - 1] + s[i - 2][i - 2] if i == j else -0.5 * (s[i][j] + s[j][i]) for j in range(3))
        for i in range(3)
    )


def _change(change: Array, result: Array, m: Array) -> Array:
    """`dq = q ⊗ (0, δ/2)`, where `(tr S - S) δ = vee(Rᵀ dM - dMᵀ R)` and `S = Rᵀ M`."""
    q, rows = unpack(result), unpack_matrix(m)
    inverse = transpose(hub.to_matrix(q))
    torque = skew_part(matmul(inverse, rescale_matrix(unpack_matrix(change), like=rows)))
    delta = solve_symmetric(stiffness(matmul(inverse, rescale_matrix(rows))), torque, 32 * epsilon(m))
    return pack(hub.product(q, (0, *scale(0.5, delta))))


@operation(_change, m=(3, 3))
def nearest_quat(m: Array) -> Array:
    """The canonical unit quaternion of the rotation that maximises `tr(Rᵀ m)`, for `m` of any size.

    Where several do, one is chosen, and the derivative has no part along the free directions.
    """
    given = unpack_matrix(m)
    rows = rescale_matrix(given)
    q = _by_singular_pair(rows, unpack(_to_singular_vector(m, _isolated_eigenvector(m))))
    # For what is already a rotation, the direct formula keeps the relative accuracy of a tiny angle.
    exact = is_orthonormal(given, 3 * epsilon(m)) & (determinant(rows) > 0)
    direct = hub.ray_of_matrix(given)
    return pack(hub.canonical(_direction(select(exact, scale(jnp.sign(dot(direct, q)), direct), q))))
