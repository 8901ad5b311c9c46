"""`Rotation`: a batch of rotations, with optional frame labels."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from gimbax._geometry import batches, means, sampling, symmetry, wahba
from gimbax._numerics.checks import as_shape, check_option
from gimbax._objects.batch import Batch
from gimbax._objects.exporting import exportable
from gimbax._objects.keys import check_key
from gimbax._objects.labels import Label, Labelled, check_chain, check_input, check_label, common_frames
from gimbax._objects.leaves import Thin, as_leaf, describe
from gimbax._objects.vector import Tensor, Vector
from gimbax._representations import checked, gibbs, group, mrp, quat, readout, sixd
from gimbax._representations.axis_angle import AxisAngle


@exportable
class Rotation(Batch, Thin):
    """An active rotation, or a batch of them; as an attitude, it takes body to world coordinates.

    The methods are those of SciPy's `Rotation`, and work under `jit`, `vmap` and `grad`. The `from_*`
    constructors check and normalise: a bad concrete value raises `ValueError` with its index, and
    a traced one gives NaN in that element.

    `a @ b` and `a * b` compose, with `b` acting first; `r ** n` scales the angle.

    Attributes:
        wxyz: The one array leaf, a quaternion. `Rotation(wxyz)` only wraps it. Its direction alone
            counts, so a plain optimiser step leaves a valid rotation.
        source: The frame that the rotation takes coordinates from, or `None`.
        target: The frame that it takes them to, or `None`.

    >>> r = gx.Rotation.from_euler("ZYX", [90, 0, 0], degrees=True)
    >>> r.apply([1, 0, 0]).round(3)
    Array([0., 1., 0.], dtype=float32)
    """

    wxyz: Float[Array, "*batch 4"]
    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)

    _kind = "Rotation"

    def __init__(
        self, wxyz: Float[ArrayLike, "*batch 4"], *, source: str | None = None, target: str | None = None
    ) -> None:
        source, target = check_label("source", source), check_label("target", target)
        vars(self).update(wxyz=as_leaf("wxyz", wxyz, (4,)), source=source, target=target)

    # Constructors

    @staticmethod
    def identity(num: int | None = None, *, shape: int | Sequence[int] | None = None) -> "Rotation":
        """No turn: a single one, `num` of them, or a batch of this `shape`."""
        if num is not None and shape is not None:
            raise ValueError("give num or shape, not both")
        batch = as_shape("num", num) if num is not None else as_shape("shape", () if shape is None else shape)
        return Rotation(jnp.broadcast_to(jnp.array([1.0, 0.0, 0.0, 0.0]), (*batch, 4)))

    @staticmethod
    def random(key: PRNGKeyArray, shape: int | Sequence[int] = ()) -> "Rotation":
        """Rotations drawn uniformly."""
        return Rotation(sampling.uniform(check_key(key), as_shape("shape", shape)))

    @staticmethod
    def from_quat(quat: Float[ArrayLike, "*batch 4"], *, scalar_first: bool) -> "Rotation":
        """From Hamilton quaternions of any norm: `(w, x, y, z)` if `scalar_first`, else `(x, y, z, w)`."""
        check_option("scalar_first", scalar_first, (True, False))
        return Rotation(checked.from_quat(quat, scalar_first))

    @staticmethod
    def from_matrix(matrix: Float[ArrayLike, "*batch 3 3"], *, assume_valid: bool = False) -> "Rotation":
        """From matrices, each replaced by the nearest rotation. A mirror is refused.

        `assume_valid` skips the check and the projection, and is many times faster.
        """
        return Rotation(checked.from_matrix(matrix, assume_valid))

    @staticmethod
    def from_rotvec(rotvec: Float[ArrayLike, "*batch 3"], degrees: bool = False) -> "Rotation":
        """From rotation vectors: the axis times the angle."""
        return Rotation(checked.from_rotvec(rotvec, degrees))

    @staticmethod
    def from_axis_angle(
        axis: Float[ArrayLike, "*batch 3"], angle: Float[ArrayLike, "*batch"], degrees: bool = False
    ) -> "Rotation":
        """From an axis of any length and an angle."""
        return Rotation(checked.from_axis_angle(axis, angle, degrees))

    @staticmethod
    def from_euler(seq: str, angles: Float[ArrayLike, "*batch n"], degrees: bool = False) -> "Rotation":
        """From one to three turns: `"ZYX"` or `"321"` about moving axes, `"zyx"` about fixed ones."""
        return Rotation(checked.from_euler(seq, angles, degrees))

    @staticmethod
    def from_davenport(
        axes: Float[ArrayLike, "*batch n 3"],
        order: str,
        angles: Float[ArrayLike, "*batch n"],
        degrees: bool = False,
    ) -> "Rotation":
        """From one to three turns about `axes`, each perpendicular to the next.

        `order` is `"intrinsic"` or `"extrinsic"` (or `"i"`, `"e"`).
        """
        return Rotation(checked.from_davenport(axes, order, angles, degrees))

    @staticmethod
    def from_mrp(mrp: Float[ArrayLike, "*batch 3"]) -> "Rotation":
        """From modified Rodrigues parameters."""
        return Rotation(checked.from_mrp(mrp))

    @staticmethod
    def from_gibbs(gibbs: Float[ArrayLike, "*batch 3"]) -> "Rotation":
        """From Gibbs vectors."""
        return Rotation(checked.from_gibbs(gibbs))

    @staticmethod
    def from_sixd(sixd: Float[ArrayLike, "*batch 6"]) -> "Rotation":
        """From the first two columns of the matrix, which need not be orthonormal."""
        return Rotation(checked.from_sixd(sixd))

    @staticmethod
    def from_two_vectors(a: Float[ArrayLike, "*batch 3"], b: Float[ArrayLike, "*batch 3"]) -> "Rotation":
        """The least rotation that turns the direction of `a` to that of `b`; see `quat.between`."""
        return Rotation(checked.from_two_vectors(a, b))

    @staticmethod
    def from_scipy(rotation: Any) -> "Rotation":
        """From a `Rotation` of `scipy.spatial.transform` or of `jax.scipy.spatial.transform`."""
        if type(rotation).__module__.startswith("gimbax") or not hasattr(rotation, "as_quat"):
            raise ValueError(f"rotation must be a SciPy Rotation, got {type(rotation)}")
        return Rotation.from_quat(rotation.as_quat(), scalar_first=False)

    @staticmethod
    def create_group(group: str, axis: str = "Z") -> "Rotation":
        """The elements of a finite rotation group, in SciPy's order.

        Args:
            group: `"I"`, `"O"` or `"T"` for the icosahedron, octahedron (and cube) or tetrahedron;
                `"Cn"` for n turns about `axis`; `"Dn"` for those and n half turns across it.
            axis: `"X"`, `"Y"` or `"Z"`, in either case.
        """
        return Rotation(symmetry.elements(group, axis))

    @staticmethod
    def align_vectors(
        a: Vector | Float[ArrayLike, "*batch n 3"],
        b: Vector | Float[ArrayLike, "*batch n 3"],
        weights: Float[ArrayLike, "*batch n"] | None = None,
        return_sensitivity: bool = False,
    ) -> tuple[Any, ...]:
        """The rotation that best turns the vectors `b` to `a`; see `wahba.solve`.

        One pair may be given as `(3,)`. The frames of `Vector` arguments become the labels.

        Returns:
            The rotation; the root of the least `Σ w |a - R b|²`, without any pair of infinite weight; and,
            if `return_sensitivity`, `wahba.covariance` times the mean weight.
        """
        (a, target), (b, source) = ((v.xyz, v.frame) if isinstance(v, Vector) else (v, None) for v in (a, b))
        wxyz, *rest = wahba.align(a, b, weights, return_sensitivity)
        return Rotation(wxyz, source=source, target=target), *rest

    @staticmethod
    def concatenate(rotations: "Rotation | Iterable[Rotation]") -> "Rotation":
        """Join rotations along their first axis; a single one counts as a batch of one. Labels must agree."""
        return Rotation._concatenate(rotations)

    # Conversions

    def as_quat(self, canonical: bool = False, *, scalar_first: bool) -> Float[Array, "*batch 4"]:
        """Unit quaternions: `(w, x, y, z)` if `scalar_first`, else `(x, y, z, w)`; `w ≥ 0` if `canonical`."""
        check_option("scalar_first", scalar_first, (True, False))
        return readout.as_quat(self.wxyz, canonical, scalar_first)

    def as_matrix(self) -> Float[Array, "*batch 3 3"]:
        """Rotation matrices."""
        return quat.to_matrix(self.wxyz)

    def as_rotvec(self, degrees: bool = False) -> Float[Array, "*batch 3"]:
        """Rotation vectors, at most a half turn long."""
        return readout.as_rotvec(self.wxyz, degrees)

    def as_axis_angle(self, degrees: bool = False) -> AxisAngle:
        """Unit axes and angles of at most a half turn; see `axis_angle.from_quat`."""
        return readout.as_axis_angle(self.wxyz, degrees)

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> Float[Array, "*batch 3"]:
        """Euler angles, with the third zero at gimbal lock; see `euler.from_quat`.

        Nothing warns of lock, which `euler.gimbal_margin` measures; `suppress_warnings` is accepted
        for code written against SciPy.
        """
        return readout.as_euler(self.wxyz, seq, degrees)

    def as_davenport(
        self,
        axes: Float[ArrayLike, "*batch 3 3"],
        order: str,
        degrees: bool = False,
        *,
        suppress_warnings: bool = False,
    ) -> Float[Array, "*batch 3"]:
        """Davenport angles; see `davenport.from_quat`, and `as_euler` for `suppress_warnings`."""
        checked.check_axes(axes)
        return readout.as_davenport(self.wxyz, axes, order, degrees)

    def as_mrp(self) -> Float[Array, "*batch 3"]:
        """Modified Rodrigues parameters, at most 1 long."""
        return mrp.from_quat(self.wxyz)

    def as_gibbs(self) -> Float[Array, "*batch 3"]:
        """Gibbs vectors, infinite at a half turn."""
        return gibbs.from_quat(self.wxyz)

    def as_sixd(self) -> Float[Array, "*batch 6"]:
        """The first two columns of the matrix, one after the other."""
        return sixd.from_quat(self.wxyz)

    def as_scipy(self) -> Any:
        """A `scipy.spatial.transform.Rotation`, without labels. It needs SciPy and concrete values."""
        from scipy.spatial.transform import Rotation as Scipy

        return Scipy.from_quat(np.array(self.wxyz, np.float64)[..., [1, 2, 3, 0]])

    # Frames

    def with_frames(self, source: str | None = None, target: str | None = None) -> "Rotation":
        """The same rotation, labelled as taking `source` coordinates to `target` coordinates.

        Labels are static and cost nothing at run time. `None` removes one, and matches any frame.
        """
        return Rotation(self.wxyz, source=source, target=target)

    def _like(self, wxyz: Array) -> "Rotation":
        return Rotation(wxyz, source=self.source, target=self.target)

    # The group

    def __matmul__(self, other: "Rotation") -> "Rotation":
        if not isinstance(other, Rotation):
            if isinstance(other, Vector | Tensor | jax.Array | np.ndarray | list | tuple):
                raise TypeError("a Rotation composes with a Rotation; to turn vectors, use .apply(vectors)")
            return NotImplemented
        check_chain(self, other)
        return Rotation(group.compose(self.wxyz, other.wxyz), source=other.source, target=self.target)

    __mul__ = __matmul__

    def inv(self) -> "Rotation":
        """The inverse, with its labels swapped."""
        return Rotation(quat.conjugate(self.wxyz), source=self.target, target=self.source)

    def __pow__(self, n: Float[ArrayLike, "*batch"], modulus: None = None) -> "Rotation":
        """`n` times the turn about the same axis, taken the short way round. An array `n` broadcasts.

        Part of a turn between two different frames joins neither, so only a Python 1 or -1 keeps such labels.
        """
        if modulus is not None:
            raise NotImplementedError("a power of a rotation has no modulus")
        if isinstance(n, int | float) and abs(n) == 1:
            return self if n == 1 else self.inv()
        wxyz = group.power(self.wxyz, n)
        return self._like(wxyz) if self.source == self.target else Rotation(wxyz)

    @overload
    def apply(self, vectors: Vector, inverse: bool = False) -> Vector: ...
    @overload
    def apply(self, vectors: Tensor, inverse: bool = False) -> Tensor: ...
    @overload
    def apply(
        self, vectors: Float[ArrayLike, "*batch 3"], inverse: bool = False
    ) -> Float[Array, "*batch 3"]: ...
    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        """Turn vectors of shape `(..., 3)`, or turn them back if `inverse`.

        A `Vector` or a `Tensor` must be in the source frame, and comes back in the target frame.
        """
        if not isinstance(vectors, (Vector, Tensor)):
            return group.rotate(self.wxyz, vectors, inverse)
        source, target = (self.target, self.source) if inverse else (self.source, self.target)
        check_input(source, target, vectors.frame, f"the {type(vectors).__name__.lower()}")
        if isinstance(vectors, Tensor):
            return Tensor(group.rotate_tensor(self.wxyz, vectors.matrix, inverse), target)
        return Vector(group.rotate(self.wxyz, vectors.xyz, inverse), target)

    def magnitude(self) -> Float[Array, "*batch"]:
        """The angle in radians, in [0, π]. At the identity its derivative is taken as zero."""
        return group.magnitude(self.wxyz)

    def plus(self, delta: Vector | Float[ArrayLike, "*batch 3"]) -> "Rotation":
        """`R exp [delta]`: a step by a rotation vector in body (source) axes. Labels are kept."""
        return self._like(group.plus(self.wxyz, in_source_frame(self, delta, "the step")))

    def minus(self, other: "Rotation") -> Float[Array, "*batch 3"]:
        """The shortest step `delta` for which `other.plus(delta)` is this rotation."""
        common_frames(self, as_rotation("other", other), doing="subtract")
        return group.minus(self.wxyz, other.wxyz)

    def approx_equal(
        self, other: "Rotation", atol: float | None = None, degrees: bool = False
    ) -> Bool[Array, "*batch"]:
        """Whether the angle to `other` is below `atol`.

        The default is SciPy's 1e-8 rad in float64. Narrower types cannot resolve that, and get eight
        times their machine epsilon: about 1e-6 rad in float32.
        """
        common_frames(self, as_rotation("other", other), doing="compare")
        return batches.approx_equal(self.wxyz, other.wxyz, atol, degrees)

    def reduce(
        self, left: "Rotation | None" = None, right: "Rotation | None" = None, return_indices: bool = False
    ) -> Any:
        """The smallest `l @ self @ r` with `l` from `left` and `r` from `right`, usually symmetry groups.

        With `return_indices`, also the indices of `l` and of `r`: `None` for a side that was not given.
        Where several products are equally small, as conjugates are, rounding decides. Derivatives hold
        the choice fixed. Labels are kept, unless `left` or `right` leads to another frame.
        """
        source, target = self.source, self.target
        if left is not None:
            check_chain(as_rotation("left", left), self)
            target = left.target or target
        if right is not None:
            check_chain(self, as_rotation("right", right))
            source = right.source or source
        wxyz, *indices = symmetry.reduce(self.wxyz, *(x if x is None else x.wxyz for x in (left, right)))
        reduced = Rotation(wxyz, source=source, target=target)
        return (reduced, *indices) if return_indices else reduced

    # Statistics

    def mean(self, weights: Float[ArrayLike, "*batch"] | None = None, axis: means.Axis = None) -> "Rotation":
        """The chordal mean: the rotation nearest to the mean matrix. Labels are kept.

        Args:
            weights: Not negative, and broadcast to the batch shape. A rotation of zero weight is left
                out, even if it is NaN.
            axis: The batch axis or axes to average over; by default all.

        >>> gx.Rotation.from_euler("z", [[10], [30]], degrees=True).mean().as_rotvec(degrees=True)[2].round(3)
        Array(20., dtype=float32)
        """
        return self._like(means.centre(self.wxyz, weights, axis, "chordal"))

    def geodesic_mean(
        self, weights: Float[ArrayLike, "*batch"] | None = None, axis: means.Axis = None
    ) -> "Rotation":
        """The rotation with the least weighted sum of squared angles to these. Arguments as for `mean`.

        It is unique if all lie within a quarter turn of some rotation; otherwise this is the local
        minimum reached from `mean`. Derivatives are implicit, so their cost does not grow with the steps.
        """
        return self._like(means.centre(self.wxyz, weights, axis, "geodesic"))

    def median(
        self, weights: Float[ArrayLike, "*batch"] | None = None, axis: means.Axis = None
    ) -> "Rotation":
        """The rotation with the least weighted sum of angles to these: outliers move it little.

        Arguments, uniqueness and derivatives are as for `geodesic_mean`. The median may be one of the
        rotations, and then has that one's derivative, shared among equal ones. Rotations on one geodesic
        may leave it free between the middle two: a point there is returned, and follows their mean motion.
        """
        return self._like(means.centre(self.wxyz, weights, axis, "median"))

    def covariance(
        self,
        weights: Float[ArrayLike, "*batch"] | None = None,
        axis: means.Axis = None,
        *,
        about: "Rotation | None" = None,
        ddof: int = 1,
        frame: str = "body",
    ) -> Float[Array, "... 3 3"]:
        """The covariance, in rad², of the rotation vectors `self.minus(about)`.

        Args:
            weights: As for `mean`; they act as `aweights` do in `numpy.cov`.
            axis: As for `mean`.
            about: The centre, one for all sets or one for each; by default `geodesic_mean`.
            ddof: Without weights the divisor is `n - ddof`. Give 0 for a centre that is known beforehand.
            frame: Whether the vectors are written in the centre's `"body"` axes or in `"world"` axes.
        """
        if about is not None:
            common_frames(self, as_rotation("about", about), doing="subtract")
        return means.covariance(self.wxyz, weights, axis, None if about is None else about.wxyz, ddof, frame)

    # The batch

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return (self.wxyz,)

    @property
    def _frames(self) -> Labelled:
        return self

    @classmethod
    def _assemble(cls, arrays: Iterable[Array], source: Label, target: Label) -> "Rotation":
        return Rotation(*arrays, source=source, target=target)

    def __repr__(self) -> str:
        return describe("Rotation(wxyz=", self.wxyz, source=self.source, target=self.target)


class WrongKind(TypeError, ValueError):
    """An argument of another class. SciPy's callers catch the one error, and gimbax's the other."""


def as_rotation(name: str, value: Any) -> Rotation:
    """`value`, which must be a `Rotation`."""
    if not isinstance(value, Rotation):
        kind = f"{type(value).__module__}.{type(value).__name__}"
        raise WrongKind(f"{name} must be a gimbax Rotation, got {kind}; see the Rotation.from_* constructors")
    return value


def in_source_frame(rotation: Rotation, vector: Any, what: str) -> Any:
    """The coordinates of an array or a `Vector` that must be in the rotation's source frame."""
    if not isinstance(vector, Vector):
        return vector
    check_input(rotation.source, rotation.target, vector.frame, what)
    return vector.xyz
