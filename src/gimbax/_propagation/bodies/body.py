"""`RigidBody`: an inertia tensor, and Euler's equation."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, dot, matvec, scale, solve_symmetric, subtract, transpose
from gimbax._numerics.checks import as_array, as_float, float_dtype, poison, require
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Rows, pack, pack_matrix, unpack, unpack_matrix
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Label, check_input, check_label, common_frame
from gimbax._objects.motion import Motion
from gimbax._objects.vector import Tensor, Vector
from gimbax._propagation.definite import judge, symmetric_and_definite
from gimbax._propagation.inputs import coordinates, finite
from gimbax._representations import hub


@exportable
class RigidBody(eqx.Module):
    """A rigid body, or a batch of them, for `simulate`.

    An inertia that is not symmetric and positive definite raises `ValueError`; if it is traced,
    whatever is computed from it is NaN. Its gradient is symmetric.

    Attributes:
        inertia: `(..., 3, 3)` kg m², about the centre of mass, in body axes. These need not be principal.
        frame: The name of the body axes, or `None`. A `Tensor` brings its own.

    >>> body = gx.RigidBody.from_moments([1, 2, 4])
    >>> body.acceleration([1, 1, 0], torque=[2, 0, 0])
    Array([ 2.  ,  0.  , -0.25], dtype=float32)
    """

    inertia: Float[Array, "*batch 3 3"]
    frame: str | None = eqx.field(static=True)

    def __init__(self, inertia: Float[ArrayLike, "*batch 3 3"] | Tensor, frame: str | None = None) -> None:
        if isinstance(inertia, Tensor):
            frame = common_frame(frame, inertia.frame, "make a body")
            inertia = inertia.matrix
        if as_array("inertia", inertia).shape == (3,):
            raise ValueError("inertia must have shape (..., 3, 3), got (3,); see RigidBody.from_moments")
        self.inertia = finite("inertia", inertia, (3, 3), float_dtype(inertia))
        self.frame = check_label("frame", frame)
        self._check()

    @staticmethod
    def from_moments(moments: Float[ArrayLike, "*batch 3"], frame: str | None = None) -> "RigidBody":
        """A body whose axes are principal, with these moments of inertia."""
        diagonal = as_float("moments", moments, (3,))
        return RigidBody(_diagonal(diagonal), frame)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self.inertia.shape[:-2]

    def energy(self, motion: Motion) -> Float[Array, "*batch"]:
        """The kinetic energy `ω · Jω / 2`, in joules."""
        return _energy(self.inertia, self._own(motion).omega)

    def momentum(self, motion: Motion) -> Float[Array, "*batch 3"]:
        """The angular momentum `R J ω` in world axes, in N m s."""
        return _momentum(self.inertia, self._own(motion).rotation.wxyz, motion.omega)

    def acceleration(
        self,
        omega: Float[ArrayLike, "*batch 3"] | Vector,
        torque: Float[ArrayLike, "*batch 3"] | Vector = (0, 0, 0),  # type: ignore[assignment]
    ) -> Float[Array, "*batch 3"]:
        """Euler's equation, `J⁻¹ (τ - ω × Jω)`, all in body axes."""
        return _acceleration(
            self.inertia, coordinates("omega", omega, self.frame), coordinates("torque", torque, self.frame)
        )

    def _check(self) -> None:
        symmetric, definite = symmetric_and_definite(self.inertia, False)
        require(symmetric, "inertia", "is not symmetric; it must be symmetric positive definite")
        require(definite, "inertia", "is not positive definite: every principal moment must be above zero")

    def _axes(self, source: Label, target: Label) -> Label:
        """The name of the body axes, which an attitude from `source` to `target` must agree with."""
        check_input(source, target, self.frame, "the inertia")
        return source or self.frame

    def _own(self, motion: Any) -> Motion:
        if not isinstance(motion, Motion):
            raise ValueError(f"motion must be a Motion, as simulate returns, got {type(motion).__name__}")
        self._axes(motion.rotation.source, motion.rotation.target)
        return motion


def as_body(body: Any) -> RigidBody:
    """`body`, which must be a `RigidBody`."""
    if not isinstance(body, RigidBody):
        raise ValueError(f"body must be a gx.RigidBody(inertia), got {type(body).__name__}")
    return body


@operation(inertia=(3, 3))
def checked_inertia(inertia: ArrayLike) -> Array:
    """`inertia_rows` as an array. It is apart from the formulas that use it, so that a loop checks once."""
    return pack_matrix(inertia_rows(inertia))


def inertia_rows(inertia: Any) -> Rows:
    """The symmetric part of an inertia; NaN if it is no inertia."""
    rows = unpack_matrix(inertia)
    half = poison(jnp.logical_and(*judge(rows, False)), jnp.full((), 0.5, inertia.dtype))
    return tuple(scale(half, add(*pair)) for pair in zip(rows, transpose(rows), strict=True))


@kernel(moments=3)
def _diagonal(moments: Array) -> Array:
    return moments[..., None] * jnp.eye(3, dtype=moments.dtype)


@operation(inertia=(3, 3), omega=3)
def _energy(inertia: ArrayLike, omega: ArrayLike) -> Array:
    return 0.5 * dot(unpack(omega), matvec(inertia_rows(inertia), unpack(omega)))


@operation(inertia=(3, 3), rotation=4, omega=3)
def _momentum(inertia: ArrayLike, rotation: ArrayLike, omega: ArrayLike) -> Array:
    return pack(hub.rotate(unpack(rotation), matvec(inertia_rows(inertia), unpack(omega))))


@operation(inertia=(3, 3), omega=3, torque=3)
def _acceleration(inertia: ArrayLike, omega: ArrayLike, torque: ArrayLike) -> Array:
    rows, w = inertia_rows(inertia), unpack(omega)
    return pack(solve_symmetric(rows, subtract(unpack(torque), cross(w, matvec(rows, w)))))
