"""Modified Rodrigues parameters: the axis times `tan(θ/4)`."""

from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import IDENTITY, add, cross, dot, scale, select
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import invert_length, normalize, rescale
from gimbax._representations import hub


def _ray(mrp: ArrayLike) -> Parts:
    """A multiple of the quaternion `(1 - p·p, 2p)` that cannot overflow."""
    scaled = rescale((1, *unpack(mrp)))
    one, p = scaled[0], scaled[1:]
    return one * one - dot(p, p), *scale(2 * one, p)


@operation(mrp=3)
def to_quat(mrp: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion `(1 - p·p, 2p) / (1 + p·p)`."""
    return pack(normalize(_ray(mrp)))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3"]:
    """The parameters of `q` that are at most 1 long.

    At a half turn their first non-zero component is positive, and derivatives are those of that branch.
    """
    return pack(hub.to_mrp(unpack(q)))


@operation(mrp=3)
def to_matrix(mrp: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of the parameters."""
    return pack_matrix(hub.to_matrix(_ray(mrp)))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3"]:
    """The parameters of a rotation matrix, as `from_quat` chooses them."""
    return pack(hub.to_mrp(hub.ray_of_matrix(unpack_matrix(m))))


@operation(mrp=3)
def shadow(mrp: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """`-p / |p|²`, the other parameters of the same rotation. Zero is a pole, and gives NaN."""
    return pack(scale(-1, invert_length(unpack(mrp))))


@operation(mrp=3)
def switch(mrp: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """The parameters, or their `shadow` if they are longer than 1."""
    p = unpack(mrp)
    long = dot(p, p) > 1
    return pack(select(long, scale(-1, invert_length(select(long, p, IDENTITY[0]))), p))


def _kinematic(p: Parts, v: Parts, sign: int) -> Parts:
    """`((1 - p·p) I ± 2 [p] + 2 p pᵀ) v`, whose matrix is `1 + p·p` times a rotation."""
    return add(scale(1 - dot(p, p), v), scale(2 * sign, cross(p, v)), scale(2 * dot(p, v), p))


@operation(mrp=3, omega=3)
def rate(
    mrp: Float[ArrayLike, "*batch 3"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """`dp/dt = ((1 - p·p) I ± 2 [p] + 2 p pᵀ) ω / 4`, upper sign in body axes."""
    return pack(scale(0.25, _kinematic(unpack(mrp), unpack(omega), frame_sign(frame))))


@operation(mrp=3, mrp_rate=3)
def angular_velocity(
    mrp: Float[ArrayLike, "*batch 3"], mrp_rate: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`."""
    p = unpack(mrp)
    return pack(scale((2 / (1 + dot(p, p))) ** 2, _kinematic(p, unpack(mrp_rate), -frame_sign(frame))))
