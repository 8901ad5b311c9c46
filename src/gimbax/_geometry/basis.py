"""Bases in any dimension, skewed or not. A basis is a matrix whose columns are its vectors."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from gimbax._numerics.checks import default_tolerance, poison
from gimbax._numerics.kernel import kernel
from gimbax._numerics.scaling import binary_scale, epsilon

_SQUARE = ("n", "n")


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _column_scales(basis: Array) -> Array:
    return binary_scale([abs(basis).max(-2, keepdims=True)], finite=True)


def _factor(basis: Array) -> tuple[Array, Array, Array]:
    """`Q` and `R` with `basis = Q R`, and whether the columns are independent to within rounding.

    This is Gram-Schmidt with a second pass, which keeps `Q` orthonormal to rounding. It is written
    out because the derivatives of JAX's own factorisations multiply at the default precision.
    """
    scaled = basis * _column_scales(basis)
    size = basis.shape[-1]

    def add_column(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        q, ok = state
        column = rest = lax.dynamic_slice_in_dim(scaled, k, 1, axis=-1)
        for _ in range(2):
            rest = rest - _product(q, _product(q.mT, rest))
        square = (rest * rest).sum(-2, keepdims=True)
        independent = square > (2 * size * epsilon(basis)) ** 2 * (column * column).sum(-2, keepdims=True)
        q = lax.dynamic_update_slice_in_dim(q, rest / jnp.sqrt(jnp.where(independent, square, 1)), k, axis=-1)
        return q, ok & independent[..., 0, 0]

    start = jnp.zeros_like(basis), jnp.ones_like(basis[..., 0, 0], dtype=bool)
    q, ok = lax.fori_loop(0, size, add_column, start)
    return q, jnp.triu(_product(q.mT, basis)), ok


def _solve(basis: Array, right: Array) -> Array:
    """`basis⁻¹ right`, or NaN if the basis is singular."""
    q, r, ok = _factor(basis)
    right = _product(q.mT, right)
    r = r + jnp.zeros_like(right[..., :1])  # with the batch and the sharding of `right`
    return poison(ok, lax.linalg.triangular_solve(r, right, left_side=True), 2)


@kernel(old=_SQUARE, new=_SQUARE)
def change_matrix(
    old: Float[ArrayLike, "*batch n n"], new: Float[ArrayLike, "*batch n n"]
) -> Float[Array, "*batch n n"]:
    """`P = new⁻¹ old`, which takes coordinates in `old` to coordinates in `new`.

    Here and in `change` and `change_operator`, a basis that is singular to within rounding gives NaN.
    """
    old, new = jnp.asarray(old), jnp.asarray(new)
    return poison(_factor(old)[2], _solve(new, old), 2)


@kernel(v=("n",), old=_SQUARE, new=_SQUARE)
def change(
    v: Float[ArrayLike, "*batch n"], old: Float[ArrayLike, "*batch n n"], new: Float[ArrayLike, "*batch n n"]
) -> Float[Array, "*batch n"]:
    """The coordinates in `new` of the vector whose coordinates in `old` are `v`."""
    return _product(change_matrix(old, new), jnp.asarray(v)[..., None])[..., 0]


@kernel(a=_SQUARE, old=_SQUARE, new=_SQUARE)
def change_operator(
    a: Float[ArrayLike, "*batch n n"],
    old: Float[ArrayLike, "*batch n n"],
    new: Float[ArrayLike, "*batch n n"],
) -> Float[Array, "*batch n n"]:
    """`P a P⁻¹`: the matrix in `new` of the linear map whose matrix in `old` is `a`."""
    return _product(_product(change_matrix(old, new), jnp.asarray(a)), change_matrix(new, old))


@kernel(basis=("n", "k"))
def gram(basis: Float[ArrayLike, "*batch n k"]) -> Float[Array, "*batch k k"]:
    """The inner products of the columns. Vectors with coordinates `x` and `y` have the product `xᵀ G y`."""
    basis = jnp.asarray(basis)
    return _product(basis.mT, basis)


@kernel(basis=("n", "k"))
def orthonormalize(basis: Float[ArrayLike, "*batch n k"]) -> Float[Array, "*batch n k"]:
    """Gram-Schmidt: the first column keeps its direction, and the basis its handedness.

    Columns that are dependent to within rounding give NaN.
    """
    q, _, ok = _factor(jnp.asarray(basis))
    return poison(ok, q, 2)


@kernel(basis=("n", "k"), atol=())
def _is_orthogonal(basis: ArrayLike, atol: float) -> Array:
    products = gram(basis)
    return abs(products - jnp.eye(products.shape[-1], dtype=products.dtype)).max((-2, -1)) <= atol


def is_orthogonal(
    basis: Float[ArrayLike, "*batch n k"], *, atol: float | None = None
) -> Bool[Array, "*batch"]:
    """Whether `QᵀQ = I` to within `atol`: the columns are perpendicular and of unit length.

    The default `atol` is the square root of the dtype's machine epsilon.
    """
    return _is_orthogonal(basis, default_tolerance(basis, atol))


@kernel(basis=_SQUARE)
def is_right_handed(basis: Float[ArrayLike, "*batch n n"]) -> Bool[Array, "*batch"]:
    """Whether the determinant is positive. A basis that is singular to within rounding is not."""
    q, _, ok = _factor(lax.stop_gradient(jnp.asarray(basis)))
    return ok & (jnp.linalg.det(q) > 0)
