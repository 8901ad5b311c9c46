"""Single small vectors and matrices, for the bodies of `loops.scan`.

On the CPU nothing here calls a library, and each result but the shortest is stored once. Left alone, XLA
would fuse it into all that use it, and so compute it many times over.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from gimbax._numerics import algebra
from gimbax._numerics.backend.storing import stored

# The product of two matrices, or of two batches of them that have one shape.
_product = Primitive("gimbax_product")


def _kept(x: Array) -> Array:
    """`x` in memory, unless it is so short that a pass of its own would only add to the compilation."""
    return stored(x) if x.size > 3 else x


def _matmul(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _written_out(a: Array, b: Array) -> Array:
    shape, axes = (*a.shape[:-1], b.shape[-1]), tuple(range(a.ndim))
    # A sum compiles faster, but XLA hands a large one to a library.
    if a.size * b.shape[-1] < 4096:
        return (a[..., None] * b[..., None, :, :]).sum(-2)
    terms = [
        lax.broadcast_in_dim(lax.slice_in_dim(a, k, k + 1, axis=-1), shape, axes)
        * lax.broadcast_in_dim(lax.slice_in_dim(b, k, k + 1, axis=-2), shape, axes)
        for k in range(a.shape[-1])
    ]
    return functools.reduce(operator.add, terms)


def _batch(arrays: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    return _product.bind(*(batching.bdim_at_front(x, k, size) for x, k in zip(arrays, axes, strict=True))), 0


_product.def_impl(_matmul)
_product.def_abstract_eval(lambda a, b: a.update(shape=(*a.shape[:-1], b.shape[-1]), weak_type=False))
ad.defbilinear(
    _product,
    lambda c, _, b: _kept(_product.bind(c, b.mT)),
    lambda c, a, _: _product.bind(a.mT, c),
)
batching.primitive_batchers[_product] = _batch
mlir.register_lowering(_product, mlir.lower_fun(_matmul, multiple_results=False))
mlir.register_lowering(_product, mlir.lower_fun(_written_out, multiple_results=False), platform="cpu")


def product(a: Array, b: Array, plus: Any = None) -> Array:
    """`a @ b` for a matrix `a` and a matrix or vector `b`; then any `plus`."""
    result = (
        _product.bind(a, b) if b.ndim == 2 else lax.squeeze(_product.bind(a, lax.expand_dims(b, [1])), [1])
    )
    return _kept(result if plus is None else plus + result)


def transpose(x: Array) -> Array:
    """`x.T`, in memory too, as the right factor of a product should be."""
    return _kept(x.T)


def concatenate(items: Sequence[Any], axis: int = 0) -> Array:
    """`jnp.concatenate` as a plain copy."""
    return _kept(lax.concatenate([_kept(x) for x in items], axis))


def vector(items: Sequence[Any]) -> Array:
    """A vector of single numbers."""
    return _kept(jnp.stack(items))


def from_rows(rows: Sequence[Sequence[Any]]) -> Array:
    """A matrix of single numbers. Joined all at once, each would be a pass of its own."""
    return _kept(jnp.stack([jnp.stack(row) for row in rows]))


def parts(x: Array) -> tuple[Array, ...]:
    """The components of `x` along its first axis; it traces several times faster than `x[k]`."""
    return tuple(lax.index_in_dim(x, k, 0, keepdims=False) for k in range(len(x)))


def square(x: Array) -> Array:
    """The squared length of a vector."""
    return functools.reduce(operator.add, parts(x * x))


def direction(v: Array) -> Array:
    """`v/|v|`, and zero for zero."""
    return _kept(v * lax.rsqrt(square(v) + 1e-18))


def cross(a: Array, b: Array) -> Array:
    """The cross product of two vectors."""
    return vector(algebra.cross(parts(a), parts(b)))


def hat(v: Array) -> Array:
    """The matrix of the cross product with `v`."""
    return from_rows([[x + jnp.zeros((), v.dtype) for x in row] for row in algebra.hat(parts(v))])


def diagonal(matrix: Array) -> Array:
    """The diagonal of a square matrix."""
    return _kept(lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,)))


def add_diagonal(matrix: Array, values: Array) -> Array:
    """`matrix + diag(values)`."""
    return _kept(matrix + np.eye(len(matrix), dtype=matrix.dtype) * values[None])


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def whitener(spread: Array, least: float) -> Array:
    """`L⁻¹`, where `L Lᵀ = spread` is Cholesky's factorisation, with no pivot taken as less than `least`."""
    # At other widths LLVM vectorises down the columns of a large matrix, which is several times slower.
    size = len(spread)
    spare = -size % 32 if size > 12 else 0
    index = jnp.arange(size + spare, dtype=np.uint32)

    # Left of column `k` the rows hold the inverse so far, and from there on what is left to eliminate.
    def eliminate(rows: Array, k: Array) -> tuple[Array, Array]:
        row = lax.dynamic_index_in_dim(rows, k, 0, False)
        scale = lax.rsqrt(jnp.maximum(lax.dynamic_index_in_dim(row, k, 0, False), least))
        row = _kept(scale * jnp.where(index == k, 1, row))
        return jnp.where(index == k, 0, rows) - row[:size, None] * row, jnp.where(index <= k, row, 0)

    return _kept(lax.scan(eliminate, jnp.pad(spread, ((0, 0), (0, spare))), index[:size])[1][:, :size])


@whitener.defjvp
def _whitener_jvp(least: float, primals: Any, tangents: Any) -> tuple[Array, Array]:
    w = whitener(primals[0], least)
    change = product(product(w, tangents[0]), transpose(w))
    lower = (np.tri(len(w)) - 0.5 * np.eye(len(w))).astype(w.dtype)
    return w, product(_kept(-0.5 * lower * (change + change.T)), w)
