"""`Pose`: a batch of rigid motions, with optional frame labels."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._geometry import means, rigid
from gimbax._numerics.checks import as_float, check_option, check_shapes, float_dtype
from gimbax._objects.batch import Batch
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Label, Labelled, check_chain, check_input, common_frame, common_frames
from gimbax._objects.leaves import Thin, describe
from gimbax._objects.rotation import Rotation, WrongKind, as_rotation
from gimbax._objects.vector import Vector

Translation = Vector | Float[ArrayLike, "*batch 3"]


@exportable
class Pose(Batch, Thin):
    """A rotation and then a translation, `x ↦ R x + t`, or a batch of them; as a pose, body to world.

    The methods are those of SciPy's `RigidTransform`, and work under `jit`, `vmap` and `grad`.
    `a @ b` and `a * b` compose, with `b` acting first, and either may be a `Rotation`. Tangents have
    six numbers, rotation first. Bad values are treated as by `Rotation`.

    Attributes:
        rotation: It holds the frame labels, and is broadcast to one batch shape with `translation`.
        translation: Where the source frame's origin is, in the target frame.

    >>> pose = gx.Pose(gx.Rotation.from_euler("z", 90, degrees=True), [0, 0, 2])
    >>> pose.apply([1, 0, 0]).round(3)
    Array([0., 1., 2.], dtype=float32)
    """

    rotation: Rotation
    translation: Float[Array, "*batch 3"]

    _kind = "Pose"

    def __init__(self, rotation: Rotation, translation: Translation) -> None:
        if isinstance(translation, Rotation):
            raise WrongKind(
                "the rotation and the translation are swapped: write Pose(rotation, translation), "
                "or as in SciPy Pose.from_components(translation, rotation)"
            )
        q, source, target = as_rotation("rotation", rotation).wxyz, rotation.source, rotation.target
        if isinstance(translation, Vector):
            target = common_frame(target, translation.frame, "add a translation to a rotation's result")
            translation = translation.xyz
        if isinstance(q, jax.Array | np.ndarray):  # not a tree of axes or shardings
            q, translation = _alike(q, translation)
        vars(self).update(rotation=Rotation(q, source=source, target=target), translation=translation)

    # Constructors

    @staticmethod
    def identity(num: int | None = None, *, shape: int | Sequence[int] | None = None) -> "Pose":
        """No motion: a single one, `num` of them, or a batch of this `shape`."""
        return Pose.from_rotation(Rotation.identity(num, shape=shape))

    @staticmethod
    def from_components(translation: Translation, rotation: Rotation) -> "Pose":
        """`Pose(rotation, translation)`, with the arguments in SciPy's order."""
        return Pose(rotation, translation)

    @staticmethod
    def from_rotation(rotation: Rotation) -> "Pose":
        """A turn about the origin. Labels are kept."""
        return Pose(rotation, _no_translation(as_rotation("rotation", rotation).wxyz))

    @staticmethod
    def from_translation(translation: Translation) -> "Pose":
        """A shift with no turn."""
        xyz = translation.xyz if isinstance(translation, Vector) else translation
        return Pose(Rotation(_no_rotation(as_float("translation", xyz, (3,)))), translation)

    @staticmethod
    def from_matrix(matrix: Float[ArrayLike, "*batch 4 4"], *, assume_valid: bool = False) -> "Pose":
        """From homogeneous matrices, whose last row must be `(0, 0, 0, 1)`; see `Rotation.from_matrix`."""
        return Pose._assemble(rigid.from_matrix(matrix, bool(assume_valid)))

    @staticmethod
    def from_exp_coords(exp_coords: Float[ArrayLike, "*batch 6"]) -> "Pose":
        """The exponential of twists: a rotation vector, then a velocity in the moving axes."""
        return Pose._assemble(rigid.from_exp_coords(exp_coords))

    @staticmethod
    def from_dual_quat(dual_quat: Float[ArrayLike, "*batch 8"], *, scalar_first: bool) -> "Pose":
        """From dual quaternions of any norm: the real part and then the dual, each in the given order."""
        check_option("scalar_first", scalar_first, (True, False))
        return Pose._assemble(rigid.from_dual_quat(dual_quat, scalar_first))

    @staticmethod
    def from_scipy(transform: Any) -> "Pose":
        """From a `scipy.spatial.transform.RigidTransform`."""
        if isinstance(transform, Pose) or not hasattr(transform, "as_components"):
            raise WrongKind(f"transform must be a SciPy RigidTransform, got {type(transform)}")
        return Pose(Rotation.from_scipy(transform.rotation), transform.translation)

    @staticmethod
    def concatenate(transforms: "Pose | Iterable[Pose]") -> "Pose":
        """Join poses along their first axis; a single one counts as a batch of one. Labels must agree."""
        return Pose._concatenate(transforms)

    # Conversions

    def as_components(self) -> tuple[Float[Array, "*batch 3"], Rotation]:
        """The translation and the rotation, in SciPy's order."""
        return self.translation, self.rotation

    def as_matrix(self) -> Float[Array, "*batch 4 4"]:
        """Homogeneous matrices."""
        return rigid.to_matrix(*self._arrays)

    def as_exp_coords(self) -> Float[Array, "*batch 6"]:
        """The logarithm, the short way round. At a half turn it takes the branch of `as_rotvec`."""
        return rigid.log(*self._arrays)

    def as_dual_quat(self, *, scalar_first: bool) -> Float[Array, "*batch 8"]:
        """Unit dual quaternions, with SciPy's sign: the largest component of the real part is positive."""
        check_option("scalar_first", scalar_first, (True, False))
        return rigid.to_dual_quat(*self._arrays, scalar_first)

    def as_scipy(self) -> Any:
        """A `scipy.spatial.transform.RigidTransform`, without labels. It needs SciPy and concrete values."""
        from scipy.spatial.transform import RigidTransform

        return RigidTransform.from_components(np.array(self.translation, float), self.rotation.as_scipy())

    def adjoint(self) -> Float[Array, "*batch 6 6"]:
        """The matrix that takes a twist in the source frame to the same twist in the target frame."""
        return rigid.adjoint(*self._arrays)

    def with_frames(self, source: str | None = None, target: str | None = None) -> "Pose":
        """The same pose, labelled as taking `source` coordinates to `target` coordinates."""
        return Pose._assemble(self._arrays, source, target)

    # The group

    def __matmul__(self, other: "Pose | Rotation") -> "Pose":
        if isinstance(other, Rotation):
            return Pose(self.rotation @ other, self.translation)
        if not isinstance(other, Pose):
            if isinstance(other, Vector | jax.Array | np.ndarray | list | tuple):
                raise TypeError("a Pose composes with a Pose; to move points, use .apply(points)")
            return NotImplemented
        check_chain(self.rotation, other.rotation)
        arrays = rigid.compose(*self._arrays, *other._arrays)
        return Pose._assemble(arrays, other.rotation.source, self.rotation.target)

    def __rmatmul__(self, other: Rotation) -> "Pose":
        if not isinstance(other, Rotation):
            return NotImplemented
        return Pose(other @ self.rotation, other.apply(self.translation))

    __mul__, __rmul__ = __matmul__, __rmatmul__

    def inv(self) -> "Pose":
        """The inverse, with its labels swapped."""
        return Pose._assemble(rigid.invert(*self._arrays), self.rotation.target, self.rotation.source)

    def __pow__(self, n: Float[ArrayLike, "*batch"]) -> "Pose":
        """`n` times the motion along its screw, the short way round. Labels are as for `Rotation`."""
        if isinstance(n, int | float) and abs(n) == 1:
            return self if n == 1 else self.inv()
        source, target = self.rotation.source, self.rotation.target
        return Pose._assemble(rigid.power(*self._arrays, n), *((source, target) if source == target else ()))

    @overload
    def apply(self, vector: Vector, inverse: bool = False) -> Vector: ...
    @overload
    def apply(
        self, vector: Float[ArrayLike, "*batch 3"], inverse: bool = False
    ) -> Float[Array, "*batch 3"]: ...
    def apply(self, vector: Any, inverse: bool = False) -> Any:
        """Move points, or move them back if `inverse`. For directions use `rotation.apply`.

        A `Vector` must be in the source frame, and comes back in the target frame.
        """
        if not isinstance(vector, Vector):
            return rigid.move(*self._arrays, vector, inverse)
        source, target = (self.rotation.source, self.rotation.target)[:: -1 if inverse else 1]
        check_input(source, target, vector.frame, "the point")
        return Vector(rigid.move(*self._arrays, vector.xyz, inverse), target)

    def plus(self, delta: Float[ArrayLike, "*batch 6"]) -> "Pose":
        """`self @ exp(delta)`: a step by a twist in body (source) axes. Labels are kept."""
        return Pose._assemble(rigid.plus(*self._arrays, delta), self.rotation.source, self.rotation.target)

    def minus(self, other: "Pose") -> Float[Array, "*batch 6"]:
        """The shortest step `delta` for which `other.plus(delta)` is this pose."""
        if not isinstance(other, Pose):
            raise WrongKind(f"other must be a gimbax Pose, got {type(other)}")
        common_frames(self.rotation, other.rotation, doing="subtract")
        return rigid.minus(*self._arrays, *other._arrays)

    def mean(self, weights: Float[ArrayLike, "*batch"] | None = None, axis: means.Axis = None) -> "Pose":
        """The chordal mean of the rotations, with the mean translation. Arguments as for `Rotation.mean`."""
        return Pose(self.rotation.mean(weights, axis), rigid.centroid(self.translation, weights, axis=axis))

    # The batch

    @property
    def _arrays(self) -> tuple[Array, Array]:
        return self.rotation.wxyz, self.translation

    @property
    def _frames(self) -> Labelled:
        return self.rotation

    @classmethod
    def _assemble(cls, arrays: Iterable[Array], source: Label = None, target: Label = None) -> "Pose":
        wxyz, translation = arrays
        return Pose(Rotation(wxyz, source=source, target=target), translation)

    def __repr__(self) -> str:
        parts = f"{self.rotation!r},\n{describe('translation=Array(', self.translation)}"
        return "Pose(" + parts.replace("\n", "\n     ") + ")"


def _alike(q: Any, translation: Any) -> tuple[Array, Array]:
    """The two arrays of a pose, in one dtype and one batch shape."""
    shape = (*q.shape[:-1], 3)
    if isinstance(translation, jax.Array) and (translation.shape, translation.dtype) == (shape, q.dtype):
        return q, translation
    translation = as_float("translation", translation, (3,), float_dtype(q, translation))
    check_shapes(
        {"rotation": q.shape, "translation": translation.shape}, {"rotation": (4,), "translation": (3,)}
    )
    return _broadcast(q.astype(translation.dtype), translation)


@jax.jit
def _broadcast(q: Array, translation: Array) -> tuple[Array, Array]:
    batch = jnp.broadcast_shapes(q.shape[:-1], translation.shape[:-1])
    return jnp.broadcast_to(q, (*batch, 4)), jnp.broadcast_to(translation, (*batch, 3))


# `keep_unused` keeps the results on the argument's device.
_no_translation = jax.jit(lambda q: jnp.zeros_like(q[..., 1:]), keep_unused=True)
_no_rotation = jax.jit(
    lambda t: jnp.concatenate([jnp.ones_like(t[..., :1]), jnp.zeros_like(t)], -1), keep_unused=True
)
