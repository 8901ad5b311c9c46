"""What the objects share in handling their array leaves."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from gimbax._numerics.checks import Core, as_float, is_concrete, on_host


class _Direct(type(eqx.Module)):  # type: ignore[misc]
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if Thin not in cls.__bases__:  # a user's subclass gets all of Equinox's checks
            return super().__call__(*args, **kwargs)
        self: Any = object.__new__(cls)
        self.__init__(*args, **kwargs)
        return self


class Thin(eqx.Module, metaclass=_Direct):
    """An Equinox module that is as cheap to make and to call as a plain object.

    Equinox's checks of each new instance, and its wrapping of each bound method, take several
    times as long as an un-jitted product. `__init__` sets its fields with `vars(self).update`.
    """

    __getattribute__ = object.__getattribute__


def as_leaf(name: str, value: Any, core: Core) -> Any:
    """An array of shape `(..., *core)`. What is no array, such as a sharding or an axis, passes as it is."""
    if isinstance(value, jax.Array) and value.dtype.kind == "f" and value.shape[-len(core) :] == core:
        return value
    return as_float(name, value, core) if isinstance(value, jax.Array | np.ndarray | list | tuple) else value


def length(shape: tuple[int, ...], what: str) -> int:
    """The size of the first batch axis."""
    if not shape:
        raise TypeError(f"a single {what} has no length")
    return shape[0]


def take(leaf: Array, index: Any, axes: int = 1) -> Array:
    """`leaf[index]` over the batch alone, leaving the last `axes` axes whole.

    JAX would clamp an index that is out of range. Here it raises `IndexError`, or gives NaN if traced.
    """
    index = _batch_index(leaf, index, axes)
    return leaf[index] if _checkable(leaf, index) else leaf.at[index].get(mode="fill")


def put(leaf: Array, index: Any, value: Array) -> Array:
    """`leaf` with `value` at `index` of its batch. A traced index that is out of range sets nothing."""
    return leaf.at[_batch_index(leaf, index, 1)].set(value.astype(leaf.dtype), mode="drop")


def _checkable(leaf: Array, index: tuple[Any, ...]) -> bool:
    """Whether the index is not traced, and the shape not symbolic."""
    return all(map(is_concrete, index)) and all(isinstance(size, int) for size in leaf.shape)


def _batch_index(leaf: Array, index: Any, axes: int) -> tuple[Any, ...]:
    """The index into `leaf`, checked against the batch shape if it can be read."""
    index = tuple(
        np.asarray(i, int if not i else None) if isinstance(i, list) else i for i in _as_tuple(index)
    )
    if leaf.ndim == axes and any(i is not None and i is not ... for i in index):
        raise TypeError("only a batch can be indexed, and this is a single element")
    if _checkable(leaf, index):
        np.broadcast_to(np.int8(0), leaf.shape[:-axes])[tuple(map(on_host, index))]
    return (*index, *[slice(None)] * axes)


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def describe(kind: str, leaf: Any, **labels: str | None) -> str:
    """A `repr`: the values where they can be read, and the labels that are set."""
    readable = isinstance(leaf, jax.Array | np.ndarray) and is_concrete(leaf)
    if readable and jax.numpy.issubdtype(leaf.dtype, np.floating):
        values = np.asarray(leaf, np.float64)
        body = np.array2string(values, precision=6, separator=", ", threshold=40, prefix=kind)
        body += f", dtype={leaf.dtype}" + (f", shape={leaf.shape}" if leaf.size > 40 else "")
    else:
        body = repr(leaf)
    return kind + body + "".join(f", {name}={label!r}" for name, label in labels.items() if label) + ")"
