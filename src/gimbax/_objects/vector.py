"""Vectors and second-order tensors that know their frame."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics import algebra, scaling
from gimbax._numerics.checks import as_float, float_dtype
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack, unpack, unpack_matrix
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import check_label, common_frame
from gimbax._objects.leaves import Thin, as_leaf, describe, length, take

_dot = kernel(a=3, b=3)(lambda a, b: algebra.dot(unpack(a), unpack(b)))
_cross = kernel(a=3, b=3)(lambda a, b: pack(algebra.cross(unpack(a), unpack(b))))
_norm = kernel(v=3)(lambda v: scaling.norm(unpack(v)))
_matvec = kernel(tensor=(3, 3), vector=3)(
    lambda tensor, vector: pack(algebra.matvec(unpack_matrix(tensor), unpack(vector)))
)


def _factor(value: Any, like: Array) -> Array:
    return as_float("a factor", value, dtype=float_dtype(value, like))


@exportable
class Vector(Thin):
    """Coordinates, and the name of the frame that they are written in.

    Vectors add, subtract, `dot` and `cross` within one frame, and raise `FrameError` across two. They
    scale by a number or by an array of the batch shape. A plain array, or a `frame` of `None`,
    matches any frame.

    >>> gx.Vector([1, 0, 0], frame="body").cross(gx.Vector([0, 1, 0], frame="body"))
    Vector([0., 0., 1.], dtype=float32, frame='body')
    """

    xyz: Float[Array, "*batch 3"]
    frame: str | None = eqx.field(static=True)

    __array_ufunc__ = None  # so that NumPy leaves `array * vector` to the vector

    def __init__(self, xyz: Float[ArrayLike, "*batch 3"], frame: str | None = None) -> None:
        vars(self).update(xyz=as_leaf("xyz", xyz, (3,)), frame=check_label("frame", frame))

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self.xyz.shape[:-1]

    def _meet(self, other: "Vector | ArrayLike", doing: str) -> tuple[Array, str | None]:
        if isinstance(other, Vector):
            return other.xyz, common_frame(self.frame, other.frame, doing)
        return as_float("the other vector", other, (3,), float_dtype(other, self.xyz)), self.frame

    def __add__(self, other: "Vector | ArrayLike") -> "Vector":
        xyz, frame = self._meet(other, "add vectors")
        return Vector(self.xyz + xyz, frame)

    __radd__ = __add__

    def __sub__(self, other: "Vector | ArrayLike") -> "Vector":
        xyz, frame = self._meet(other, "subtract vectors")
        return Vector(self.xyz - xyz, frame)

    def __rsub__(self, other: ArrayLike) -> "Vector":
        return -self + other

    def __neg__(self) -> "Vector":
        return Vector(-self.xyz, self.frame)

    def __mul__(self, factor: Float[ArrayLike, "*batch"]) -> "Vector":
        return Vector(self.xyz * _factor(factor, self.xyz)[..., None], self.frame)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Float[ArrayLike, "*batch"]) -> "Vector":
        return Vector(self.xyz / _factor(divisor, self.xyz)[..., None], self.frame)

    def dot(self, other: "Vector | ArrayLike") -> Float[Array, "*batch"]:
        """The inner product."""
        return _dot(self.xyz, self._meet(other, "take a dot product")[0])

    def cross(self, other: "Vector | ArrayLike") -> "Vector":
        """The cross product."""
        xyz, frame = self._meet(other, "take a cross product")
        return Vector(_cross(self.xyz, xyz), frame)

    def norm(self) -> Float[Array, "*batch"]:
        """The length. At zero its derivative is taken as zero."""
        return _norm(self.xyz)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return length(self.shape, "vector")

    def __getitem__(self, index: Any) -> "Vector":
        return Vector(take(self.xyz, index), self.frame)

    def __repr__(self) -> str:
        return describe("Vector(", self.xyz, frame=self.frame)


@exportable
class Tensor(Thin):
    """A second-order tensor, such as an inertia or a covariance, and the frame that it is written in.

    `rotation.apply(tensor)` carries it to another frame, as `R T Rᵀ`. Within one frame tensors add
    and subtract, scale by a number, and act on vectors with `tensor @ vector`.
    """

    matrix: Float[Array, "*batch 3 3"]
    frame: str | None = eqx.field(static=True)

    __array_ufunc__ = None

    def __init__(self, matrix: Float[ArrayLike, "*batch 3 3"], frame: str | None = None) -> None:
        vars(self).update(matrix=as_leaf("matrix", matrix, (3, 3)), frame=check_label("frame", frame))

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self.matrix.shape[:-2]

    def __add__(self, other: "Tensor") -> "Tensor":
        if not isinstance(other, Tensor):
            return NotImplemented
        return Tensor(
            self.matrix + other.matrix, common_frame(self.frame, other.frame, "add or subtract tensors")
        )

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self + other * -1 if isinstance(other, Tensor) else NotImplemented

    def __mul__(self, factor: Float[ArrayLike, "*batch"]) -> "Tensor":
        return Tensor(self.matrix * jnp.expand_dims(_factor(factor, self.matrix), (-2, -1)), self.frame)

    __rmul__ = __mul__

    def __matmul__(self, vector: Vector | Float[ArrayLike, "*batch 3"]) -> Vector:
        xyz, frame = (vector.xyz, vector.frame) if isinstance(vector, Vector) else (vector, None)
        return Vector(
            _matvec(self.matrix, xyz), common_frame(self.frame, frame, "multiply a tensor and a vector")
        )

    def __repr__(self) -> str:
        return describe("Tensor(", self.matrix, frame=self.frame)
