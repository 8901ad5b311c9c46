"""Between arrays with components last and tuples of component arrays.

On the CPU `jnp.stack` along the last axis writes each component to memory first, at up to ten times
the cost. A chain of `where` fuses with the arithmetic before it into one vectorised loop. Packing
and unpacking are each other's transpose, so the reverse pass runs the same fast code.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike

from gimbax._numerics.backend import primitives, xla

# One component for a whole batch: an array, or a Python number where it is a known constant.
Part: TypeAlias = Any
Parts: TypeAlias = tuple[Part, ...]
Rows: TypeAlias = tuple[Parts, ...]


def _stack(*parts: Array) -> list[Array]:
    return [jnp.stack(parts, axis=-1)]


def _select(*parts: Array) -> list[Array]:
    if parts[0].ndim == 0 and len(parts) <= xla.MOST_STACKED:
        return _stack(*parts)
    shape, batch = (*parts[0].shape, len(parts)), range(parts[0].ndim)
    index = lax.broadcasted_iota(np.int32, shape, len(batch))
    items = [lax.broadcast_in_dim(x, shape, batch) for x in parts]
    joined = items.pop()
    while items:
        joined = lax.select(lax.eq(index, np.int32(len(items) - 1)), items.pop(), joined)
    return [joined]


def _slice(array: Array) -> list[Array]:
    return [lax.index_in_dim(array, k, array.ndim - 1, keepdims=False) for k in range(array.shape[-1])]


def _slice_unalike(array: Array) -> list[Array]:
    # Slices that all had one shape would let XLA push their reshapes into the middle of the formula,
    # where they split it into a dozen passes over memory. Unit axes make neighbours differ.
    rank, size = array.ndim - 1, array.shape[-1]
    views = [lax.expand_dims(array, range(rank, rank + extra)) for extra in range(min(size, 3))]
    parts = [lax.slice_in_dim(views[k % 3], k, k + 1, axis=-1) for k in range(size)]
    return [lax.squeeze(part, range(rank, part.ndim)) for part in parts]


def _packed_type(*parts: Any) -> list[Any]:
    return [parts[0].update(shape=(*parts[0].shape, len(parts)))]


def _part_types(array: Any) -> list[Any]:
    sharding = array.sharding.update(spec=jax.P(*array.sharding.spec[:-1]))
    return [array.update(shape=array.shape[:-1], sharding=sharding)] * array.shape[-1]


_pack: Any = primitives.define_linear(
    "pack", _stack, cpu=_select, types=_packed_type, transpose=lambda array: unpack(array)
)
_unpack: Any = primitives.define_linear(
    "unpack", _slice, cpu=_slice_unalike, types=_part_types, transpose=lambda *parts: [pack(parts)]
)


def pack(parts: Sequence[Part]) -> Array:
    """Join components, which broadcast against each other, along a new last axis."""
    return primitives.apply(_pack, *parts)[0]


def unpack(array: ArrayLike) -> Parts:
    """Split the last axis into components."""
    return primitives.apply(_unpack, array)


def pack_matrix(rows: Sequence[Sequence[Part]]) -> Array:
    """Join rows of components into the last two axes."""
    flat = pack([x for row in rows for x in row])
    return flat.reshape(*flat.shape[:-1], len(rows), len(rows[0]))


def unpack_matrix(array: ArrayLike) -> Rows:
    """Split the last two axes into rows of components."""
    *batch, height, width = jnp.shape(array)
    parts = unpack(jnp.reshape(array, (*batch, height * width)))
    return tuple(parts[k : k + width] for k in range(0, len(parts), width))
