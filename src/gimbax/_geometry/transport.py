"""Angular velocity and acceleration across frames, and the transport theorem. All rates are in body axes."""

from jaxtyping import Array, ArrayLike

from gimbax._numerics.algebra import add, cross, scale
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._representations import hub


@operation(inner=4, omega_outer=3, omega_inner=3, alpha_outer=3, alpha_inner=3)
def add_rates(
    inner: ArrayLike,
    omega_outer: ArrayLike,
    omega_inner: ArrayLike,
    alpha_outer: ArrayLike | None = None,
    alpha_inner: ArrayLike | None = None,
) -> tuple[Array, Array | None]:
    """`ω_ac = ω_ab + ω_bc` and `α_ac = α_ab + α_bc + ω_ab × ω_bc` in the axes of c, given `inner = R_bc`."""
    back = hub.conjugate(unpack(inner))
    carried, own = hub.rotate(back, unpack(omega_outer)), unpack(omega_inner)
    omega = pack(add(carried, own))
    if alpha_outer is None or alpha_inner is None:
        return omega, None
    return omega, pack(add(hub.rotate(back, unpack(alpha_outer)), unpack(alpha_inner), cross(carried, own)))


@operation(rotation=4, omega=3, x=3, x_rate=3)
def velocity(rotation: ArrayLike, omega: ArrayLike, x: ArrayLike, x_rate: ArrayLike) -> Array:
    """`R (x' + ω × x)`."""
    return pack(hub.rotate(unpack(rotation), add(unpack(x_rate), cross(unpack(omega), unpack(x)))))


@operation(rotation=4, omega=3, alpha=3, x=3, x_rate=3, x_accel=3)
def acceleration(
    rotation: ArrayLike,
    omega: ArrayLike,
    alpha: ArrayLike,
    x: ArrayLike,
    x_rate: ArrayLike,
    x_accel: ArrayLike,
) -> Array:
    """`R (x'' + 2 ω × x' + α × x + ω × (ω × x))`."""
    w, position = unpack(omega), unpack(x)
    coriolis_and_centripetal = cross(w, add(scale(2, unpack(x_rate)), cross(w, position)))
    return pack(
        hub.rotate(
            unpack(rotation), add(unpack(x_accel), cross(unpack(alpha), position), coriolis_and_centripetal)
        )
    )
