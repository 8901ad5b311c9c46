"""Any representation to a unit quaternion, checking the values as well as the shapes.

Each function raises `ValueError` for a bad concrete value, and gives NaN in that element under a
transformation.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from gimbax._numerics.checks import as_array, check_shapes, require
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._representations import axis_angle, davenport, euler, gibbs, matrix, mrp, quat, sixd
from gimbax._representations.nearest import nearest_quat
from gimbax._representations.rotvec import to_quat as exponential


def _radians(angles: Any, degrees: bool) -> Any:
    return angles * (math.pi / 180) if degrees else angles


def _with_flag(q: Array) -> tuple[Array, Array]:
    """Every conversion spreads a bad value to `w`."""
    return q, jnp.isfinite(q[..., 0])


def _accept(result: tuple[Array, Array], name: str, problem: str) -> Array:
    require(result[1], name, problem)
    return result[0]


@operation(quat=4)
def _normalized(quat: ArrayLike, scalar_first: bool) -> Array:
    q = unpack(quat)
    return pack(unit(q if scalar_first else (q[3], *q[:3])))


@kernel(quat=4)
def _from_quat(quat: ArrayLike, scalar_first: bool) -> tuple[Array, Array]:
    return _with_flag(_normalized(quat, scalar_first))


def from_quat(quat: ArrayLike, scalar_first: bool) -> Array:
    """A quaternion in either order."""
    return _accept(_from_quat(quat, scalar_first), "quat", "is zero or not finite, so it is no rotation")


@kernel(matrix=(3, 3))
def _from_matrix(matrix: Any) -> tuple[Array, Array]:
    return _with_flag(nearest_quat(matrix, proper=True))


def from_matrix(m: ArrayLike, assume_valid: bool) -> Array:
    """A matrix with a positive determinant, projected to the nearest rotation."""
    if assume_valid:
        return matrix.to_quat(m)
    return _accept(
        _from_matrix(m), "matrix", "is a mirror, singular or not finite: its determinant must be positive"
    )


@kernel(rotvec=3)
def _from_rotvec(rotvec: ArrayLike, degrees: bool) -> tuple[Array, Array]:
    return _with_flag(exponential(_radians(rotvec, degrees)))


def from_rotvec(rotvec: ArrayLike, degrees: bool) -> Array:
    """A rotation vector."""
    return _accept(_from_rotvec(rotvec, degrees), "rotvec", "is not finite, or its square overflows")


@kernel(axis=3, angle=())
def _from_axis_angle(axis: ArrayLike, angle: ArrayLike, degrees: bool) -> tuple[Array, Array]:
    return _with_flag(axis_angle.to_quat((axis, _radians(angle, degrees))))


def from_axis_angle(axis: ArrayLike, angle: ArrayLike, degrees: bool) -> Array:
    """An axis of any length, and an angle."""
    return _accept(
        _from_axis_angle(axis, angle, degrees), "axis and angle", "must be finite, and the axis not zero"
    )


@operation(angles=("n",))
def _turns(angles: ArrayLike, seq: str) -> Array:
    return pack(euler.parse(seq, shortest=1).to_quat(unpack(angles)))


@operation(axes=("n", 3), angles=("n",))
def _turns_about(axes: ArrayLike, angles: ArrayLike, order: str) -> Array:
    return pack(davenport.parse(axes, order).to_quat(unpack(angles)))


@kernel(angles=())
def _from_euler(angles: Any, seq: str, degrees: bool) -> tuple[Array, Array]:
    euler.parse(seq, shortest=1)
    angles = angles[None] if angles.ndim == 0 and len(seq) == 1 else angles
    check_shapes({"angles": angles.shape}, {"angles": (len(seq),)})
    return _with_flag(_turns(_radians(angles, degrees), seq))


def from_euler(seq: str, angles: ArrayLike, degrees: bool) -> Array:
    """One to three Euler angles."""
    return _accept(_from_euler(angles, seq, degrees), "angles", "are not finite")


@kernel(axes=("n", 3), angles=("n",))
def _from_davenport(axes: ArrayLike, angles: ArrayLike, order: str, degrees: bool) -> tuple[Array, Array]:
    return _with_flag(_turns_about(axes, _radians(angles, degrees), order))


@kernel(axes=("n", 3))
def _are_axes(axes: Any) -> Array:
    if not 1 <= axes.shape[-2] <= 3:
        raise ValueError(f"axes must hold one to three axes, got shape {axes.shape}")
    return jnp.isfinite(davenport.parse(axes, "i").axes[0][0])


def check_axes(axes: ArrayLike) -> None:
    """Davenport axes."""
    require(_are_axes(axes), "axes", "must be finite, not zero, and each perpendicular to the next")


def from_davenport(axes: Any, order: str, angles: Any, degrees: bool) -> Array:
    """One to three Davenport angles; a single axis or angle needs no axis of its own."""
    if as_array("axes", axes).ndim == 1:
        axes = axes[None] if hasattr(axes, "ndim") else [axes]
    if as_array("angles", angles).ndim == 0:
        angles = [angles]
    check_axes(axes)
    return _accept(_from_davenport(axes, angles, order, degrees), "angles", "are not finite")


def _checked(name: str, to_quat: Callable[[Any], Array], problem: str) -> Callable[[ArrayLike], Array]:
    convert = kernel(x=())(lambda x: _with_flag(to_quat(x)))
    return lambda x: _accept(convert(x), name, problem)


from_mrp = _checked("mrp", mrp.to_quat, "is not finite")
from_gibbs = _checked("gibbs", gibbs.to_quat, "is not finite")
from_sixd = _checked("sixd", sixd.to_quat, "has columns that are zero, parallel or not finite")


@kernel(a=3, b=3)
def _from_two_vectors(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    return _with_flag(quat.between(a, b))


def from_two_vectors(a: ArrayLike, b: ArrayLike) -> Array:
    """The least rotation from one direction to another."""
    return _accept(_from_two_vectors(a, b), "a and b", "must be finite and not zero")
