"""The test that an inertia or a covariance must pass."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Rows, unpack_matrix
from gimbax._numerics.scaling import epsilon, rescale_matrix

# The relative error that a matrix may bring from earlier float32 arithmetic.
_SLACK = 1e-5


def judge(rows: Rows, singular: bool) -> tuple[Array, Array]:
    """`symmetric_and_definite`, on components."""
    # A constant zero would get a huge factor, whose square XLA folds to infinity.
    size = functools.reduce(jnp.maximum, [abs(x) for row in rows for x in row])
    m = rescale_matrix(rows, like=((jnp.where(size == 0, 1, size),),))
    gaps = [abs(m[i][j] - m[j][i]) for i, j in ((0, 1), (0, 2), (1, 2))]
    shift = 4 * _SLACK if singular else -4 * epsilon(m[0][0])
    a, b, c = (m[i][i] + shift for i in range(3))
    # The pivots of the elimination, each times those before it.
    second = a * b - m[1][0] ** 2
    third = second * (a * c - m[2][0] ** 2) - (a * m[2][1] - m[1][0] * m[2][0]) ** 2
    return functools.reduce(jnp.maximum, gaps) <= 4 * _SLACK, (a > 0) & (second > 0) & (third > 0)


@operation(matrix=(3, 3))
def symmetric_and_definite(matrix: ArrayLike, singular: bool) -> tuple[Array, Array]:
    """Whether a matrix is symmetric, and whether it is positive definite, or semidefinite if `singular`."""
    return judge(unpack_matrix(matrix), singular)
