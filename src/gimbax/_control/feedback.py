"""`MrpFeedback`: nonlinear proportional and derivative control of an attitude."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, matvec, scale, subtract
from gimbax._numerics.checks import as_array, as_float, is_concrete, on_host, require
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack, unpack_matrix
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import FrameError
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.bodies.body import RigidBody, as_body, checked_inertia
from gimbax._propagation.inputs import common_batch, coordinates
from gimbax._representations import hub


def _gain(name: str, value: Any) -> Array:
    if is_concrete(array := as_array(name, value)):
        require(np.isfinite(on_host(array)), name, "is not finite")
    # A plain number has no dtype of its own, and leaves that of the motion alone.
    plain = type(value) in (int, float) or getattr(value, "weak_type", False)
    return jnp.asarray(1.0 * value) if plain else as_float(name, value)


@exportable
class MrpFeedback(eqx.Module):
    """The tracking law `-k σ - p (ω - ωᵣ) + J (αᵣ - ω × ωᵣ) + ω × (J ω + momentum)` of Schaub and Junkins.

    `σ` is the modified Rodrigues vector, the short way round, of `target⁻¹ rotation`; `ωᵣ` and `αᵣ` are
    the target's rates, turned into body axes. With gains above zero and no limit on the torque, the
    body reaches the target from any state. Near it, an axis of moment `J` has the natural frequency
    `√(k / 4J)`, and is critically damped at `p = √(k J)`.

    Attributes:
        k: The gain on the attitude, N m: a number, or one for each case of a batch.
        p: The gain on the rate, N m s; likewise.
    """

    k: Float[Array, "*batch"]
    p: Float[Array, "*batch"]

    def __init__(self, k: Float[ArrayLike, "*batch"], p: Float[ArrayLike, "*batch"]) -> None:
        self.k, self.p = _gain("k", k), _gain("p", p)
        common_batch(k=self.k.shape, p=self.p.shape)

    def __call__(
        self,
        body: RigidBody,
        motion: Motion,
        target: Motion | Rotation,
        momentum: Float[ArrayLike, "*batch 3"] | Vector | None = None,
    ) -> Float[Array, "*batch 3"]:
        """The torque to put on the body, in N m and body axes.

        Args:
            body: The inertia that the controller believes in.
            motion: The attitude and rate, true or estimated.
            target: What to follow, in the same world. A `Rotation` stands still, and no `alpha` is zero.
            momentum: That of the wheels, in body axes, as `Wheels.momentum` gives it.
        """
        rotation = as_body(body)._own(motion).rotation
        if not isinstance(target, Motion | Rotation):
            raise ValueError(f"target must be a Motion or a Rotation, got {type(target).__name__}")
        goal, wanted, speeding = (target, None, None) if isinstance(target, Rotation) else _parts(target)
        if None not in (goal.target, rotation.target) and goal.target != rotation.target:
            raise FrameError(
                f"target is an attitude in {goal.target!r}, but motion is one in {rotation.target!r}"
            )
        momentum = coordinates("momentum", momentum, rotation.source or body.frame)
        inertia = checked_inertia(body.inertia)
        state = rotation.wxyz, motion.omega
        return _law(self.k, self.p, inertia, *state, goal.wxyz, wanted, speeding, momentum)


def _parts(motion: Motion) -> tuple[Any, ...]:
    return motion.rotation, motion.omega, motion.alpha


@operation(k=(), p=(), body=(3, 3), motion=4, omega=3, target=4, target_omega=3, target_alpha=3, momentum=3)
def _law(
    k: Any,
    p: Any,
    body: Any,
    motion: Any,
    omega: Any,
    target: Any,
    target_omega: Any = None,
    target_alpha: Any = None,
    momentum: Any = None,
) -> Array:
    error = hub.relative(unpack(target), unpack(motion))
    wanted, speeding, stored = (
        (0, 0, 0) if x is None else unpack(x) for x in (target_omega, target_alpha, momentum)
    )
    wanted, speeding = (hub.rotate(hub.conjugate(error), x) for x in (wanted, speeding))
    inertia, w = unpack_matrix(body), unpack(omega)
    feedback = add(scale(k, hub.to_mrp(error)), scale(p, subtract(w, wanted)))
    forward = matvec(inertia, subtract(speeding, cross(w, wanted)))
    return pack(subtract(add(forward, cross(w, add(matvec(inertia, w), stored))), feedback))
