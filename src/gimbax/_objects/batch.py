"""What lets a batch of rotations or of poses be handled like an array."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from gimbax._numerics.checks import as_array, as_shape, check_shapes
from gimbax._objects.labels import Label, Labelled, common_frames
from gimbax._objects.leaves import length, put, take


@jax.jit
def _choose(condition: Array, a: Array, b: Array) -> Array:
    shape = jnp.broadcast_shapes((*condition.shape, 1), a.shape, b.shape)
    condition, a, b = (jnp.broadcast_to(x, shape) for x in (condition[..., None], a, b))
    return jnp.where(condition, a, b)


class Batch:
    """The methods of an object whose arrays have one batch shape, and one axis of components each."""

    _kind: ClassVar[str]

    __array_ufunc__ = None  # so that NumPy does not take a batch for a sequence of objects

    @property
    def _arrays(self) -> tuple[Array, ...]:
        raise NotImplementedError

    @property
    def _frames(self) -> Labelled:
        raise NotImplementedError

    @classmethod
    def _assemble(cls, arrays: Iterable[Array], source: Label, target: Label) -> Any:
        raise NotImplementedError

    def _map(self, function: Callable[[Array], Array]) -> Self:
        return self._assemble(map(function, self._arrays), self._frames.source, self._frames.target)

    @classmethod
    def _merge(cls, function: Callable[..., Array], items: Sequence[Any], doing: str) -> Self:
        """`function` of the corresponding arrays of `items`, whose labels must agree."""
        if not items:
            raise ValueError(f"there must be at least one {cls._kind} to {doing}, got none")
        for item in items:
            if not (isinstance(item, Batch) and item._kind == cls._kind):
                found = f"{type(item).__module__}.{type(item).__name__}"
                raise TypeError(
                    f"can {doing} gimbax {cls._kind}s only, got {found}; "
                    f"see the {cls._kind}.from_* constructors"
                )
        frames = common_frames(*(item._frames for item in items), doing=doing)
        return cls._assemble(map(function, *(item._arrays for item in items)), *frames)

    @classmethod
    def _concatenate(cls, items: Any) -> Any:
        def join(*arrays: Array) -> Array:
            _check_alike(arrays, 1, "to concatenate, shapes must agree in all axes but the first")
            return jnp.concatenate([x[None] if x.ndim == 1 else x for x in arrays])

        if isinstance(items, Batch) and items._kind == cls._kind:
            return items
        return cls._merge(join, list(items), "concatenate")

    @classmethod
    def stack(cls, items: Iterable[Self], axis: int = 0) -> Self:
        """Join `items` of one shape along a new batch axis, as `numpy.stack` does. Labels must agree."""

        def join(*arrays: Array) -> Array:
            _check_alike(arrays, 0, "to stack, shapes must agree")
            rank = arrays[0].ndim
            if not (isinstance(axis, int | np.integer) and -rank <= axis < rank):
                raise ValueError(f"axis must be from {-rank} to {rank - 1}, got {axis!r}")
            return jnp.stack(arrays, axis % rank)

        return cls._merge(join, list(items), "stack")

    @classmethod
    def where(cls, condition: Bool[ArrayLike, "*batch"], a: Self, b: Self) -> Self:
        """`a` where `condition` holds, and `b` elsewhere. The three broadcast, and labels must agree."""

        def choose(x: Array, y: Array) -> Array:
            mask = as_array("condition", condition)
            shapes = {"condition": mask.shape, "a": x.shape[:-1], "b": y.shape[:-1]}
            check_shapes(shapes, dict.fromkeys(shapes, ()))
            return _choose(mask, x, y)

        return cls._merge(choose, [a, b], "choose between")

    @property
    def at(self) -> "_At[Self]":
        """`x.at[index].set(other)` is a copy with these elements replaced; `.get()` is `x[index]`.

        `other` broadcasts, and its labels must agree. An index out of range raises `IndexError`; if it
        is traced, it sets nothing.
        """
        return _At(self)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self._arrays[0].shape[:-1]

    @property
    def single(self) -> bool:
        """Whether this is one element and not a batch."""
        return not self.shape

    @property
    def dtype(self) -> np.dtype:
        """The float type."""
        return self._arrays[0].dtype

    def astype(self, dtype: Any) -> Self:
        """The same elements in another float type."""
        if not jnp.issubdtype(dtype, jnp.floating):
            raise ValueError(f"dtype must be a float type, got {dtype}")
        return self._map(lambda x: x.astype(dtype))

    def reshape(self, *shape: int | Sequence[int]) -> Self:
        """The same elements in another batch shape, given as in `numpy.ndarray.reshape`."""
        fixed = all(isinstance(size, int) for size in self.shape)  # not so under `jax.export`
        blank = np.broadcast_to(np.int8(0), self.shape) if fixed else jnp.zeros(self.shape, bool)
        batch = blank.reshape(*shape).shape  # type: ignore[arg-type]
        return self._map(lambda x: x.reshape(*batch, x.shape[-1]))

    def broadcast_to(self, shape: int | Sequence[int]) -> Self:
        """The same elements, repeated to fill the batch `shape`."""
        batch = as_shape("shape", shape)
        if check_shapes({"self": self.shape, "shape": batch}, {"self": (), "shape": ()}) != batch:
            raise ValueError(f"a batch of shape {self.shape} does not broadcast to shape {batch}")
        return self._map(lambda x: jnp.broadcast_to(x, (*batch, x.shape[-1])))

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return length(self.shape, self._kind.lower())

    def __getitem__(self, index: Any) -> Self:
        return self._map(lambda x: take(x, index))

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))


def _check_alike(arrays: Sequence[Array], start: int, rule: str) -> None:
    for index, x in enumerate(arrays):
        if x.shape[start:-1] != arrays[0].shape[start:-1]:
            raise ValueError(
                f"{rule}, got {arrays[0].shape[:-1]} at index 0 and {x.shape[:-1]} at index {index}"
            )


B = TypeVar("B", bound=Batch)


class _At(Generic[B]):
    def __init__(self, batch: B, index: Any = ...) -> None:
        self._batch, self._index = batch, index

    def __getitem__(self, index: Any) -> "_At[B]":
        return _At(self._batch, index)

    def get(self) -> B:
        return self._batch[self._index]

    def set(self, other: B) -> B:
        return self._batch._merge(lambda x, y: put(x, self._index, y), [self._batch, other], "join")
