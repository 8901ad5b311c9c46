"""Euler angles in all 24 conventions."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import IDENTITY
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.sequences import odd_count, previous
from gimbax._numerics.trig import arctan2, cos_sin
from gimbax._representations import hub
from gimbax._representations.chain import Chain


def parse(seq: str, shortest: int = 3) -> Chain:
    """The axes that a sequence such as `"ZYX"`, `"zyx"` or `"321"` names."""
    count = "three axes" if shortest == 3 else "one to three axes"
    for letters in ("XYZ", "123", "xyz"):
        if isinstance(seq, str) and shortest <= len(seq) <= 3 and set(seq) <= set(letters):
            if any(seq[k] == seq[k - 1] for k in range(1, len(seq))):
                raise ValueError(f"seq must not turn twice in a row about one axis, got {seq!r}")
            return Chain(tuple(IDENTITY[letters.index(axis)] for axis in seq), intrinsic=letters != "xyz")
    raise ValueError(
        f"seq must be {count}, all from 'XYZ' or '123' (intrinsic) or all from 'xyz' (extrinsic), got {seq!r}"
    )


def _is_symmetric(seq: str) -> bool:
    first, _, last = parse(seq).axes
    return first == last


@operation(angles=3)
def to_quat(angles: Float[ArrayLike, "*batch 3"], seq: str) -> Float[Array, "*batch 4"]:
    """The unit quaternion of three turns about the axes in `seq`.

    `"ZYX"` and `"321"` are intrinsic (about the moving axes); `"zyx"` is extrinsic (about fixed ones).

    >>> gx.euler.to_quat([jnp.pi / 2, jnp.pi / 2, 0], "xyz").round(3)
    Array([ 0.5,  0.5,  0.5, -0.5], dtype=float32)
    """
    return pack(parse(seq).to_quat(unpack(angles)))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"], seq: str) -> Float[Array, "*batch 3"]:
    """The angles of `q`.

    The first and third are in [-π, π]. The second is in [-π/2, π/2], or in [0, π] if the first and
    third axes are the same. At gimbal lock, which is within 8 machine epsilons of either end, the
    third angle is zero, and so is its derivative; the first carries the whole turn, and the
    second has a finite, one-sided or zero derivative.
    """
    return pack(parse(seq).from_quat(unpack(q)))


@operation(angles=3)
def to_matrix(angles: Float[ArrayLike, "*batch 3"], seq: str) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of three turns about the axes in `seq`."""
    return pack_matrix(parse(seq).to_matrix(unpack(angles)))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"], seq: str) -> Float[Array, "*batch 3"]:
    """The angles of a rotation matrix, as `from_quat` chooses them."""
    return pack(parse(seq).from_quat(hub.ray_of_matrix(unpack_matrix(m))))


@operation(angles=3, omega=3)
def rate(
    angles: Float[ArrayLike, "*batch 3"],
    omega: Float[ArrayLike, "*batch 3"],
    seq: str,
    *,
    frame: str = "body",
) -> Float[Array, "*batch 3"]:
    """The rates of the angles. Gimbal lock is a pole: the first and third are inf or NaN there."""
    return pack(parse(seq).rate(unpack(angles), unpack(omega), frame))


@operation(angles=3, angles_rate=3)
def angular_velocity(
    angles: Float[ArrayLike, "*batch 3"],
    angles_rate: Float[ArrayLike, "*batch 3"],
    seq: str,
    *,
    frame: str = "body",
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`. Smooth everywhere."""
    return pack(parse(seq).angular_velocity(unpack(angles), unpack(angles_rate), frame))


@operation(angles=3)
def gimbal_margin(angles: Float[ArrayLike, "*batch 3"], seq: str) -> Float[Array, "*batch"]:
    """Radians that the second angle can move before gimbal lock, from 0 to π/2.

    At both ends it has a corner, and the derivative is that of one side.
    """
    cos, sin = cos_sin(unpack(angles)[1])
    return arctan2(abs(sin), abs(cos)) if _is_symmetric(seq) else arctan2(abs(cos), abs(sin))


def _whole_turns(step: Array) -> Array:
    return jnp.round(jnp.where(jnp.isnan(step), 0, step) / math.tau)


@kernel(angles=(..., 3))
def unwrap(angles: Float[ArrayLike, "T *batch 3"], seq: str | None = None) -> Float[Array, "T *batch 3"]:
    """The same rotations, with the jumps of 2π along the first axis taken out.

    Given `seq`, the jumps of π where the motion passes through gimbal lock go too, and the second
    angle may leave its usual range. Rows of NaN stay, and the count of turns carries across them.
    """
    angles = jnp.asarray(angles)
    if seq is not None:
        first, second, third = unpack(angles)
        twin = pack((first + math.pi, (0 if _is_symmetric(seq) else math.pi) - second, third + math.pi))
        steps = [x - previous(angles) for x in (twin, angles)]
        to_twin, to_same = (((x - math.tau * _whole_turns(x)) ** 2).sum(-1) for x in steps)
        angles = jnp.where(odd_count(to_twin < to_same)[..., None], twin, angles)
    return angles - math.tau * jnp.cumsum(_whole_turns(angles - previous(angles)), axis=0)
