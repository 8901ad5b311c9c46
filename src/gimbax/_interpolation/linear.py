"""Spherical linear interpolation: a steady turn about a fixed axis."""

from jaxtyping import Array, ArrayLike, Float

from gimbax._interpolation.curve import Interpolant, Piece, Window, between
from gimbax._numerics.algebra import scale
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub


@operation(a=4, b=4, t=())
def slerp_quat(a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    """`slerp`, on quaternions."""
    start = unpack(a)
    return pack(hub.product(unit(start), hub.from_rotvec(scale(t, between(start, unpack(b))))))


def slerp(a: Rotation, b: Rotation, t: Float[ArrayLike, "*batch"]) -> Rotation:
    """The rotation a fraction `t` of the way from `a` to `b`, the short way round.

    The three broadcast together, and `t` outside [0, 1] carries the turn on. It is smooth where `a`
    equals `b`. A half turn apart, the way is the one that `b.minus(a)` takes.

    >>> end = gx.Rotation.from_euler("z", 80, degrees=True)
    >>> gx.slerp(gx.Rotation.identity(), end, 0.25).as_rotvec(degrees=True).round(3)
    Array([ 0.,  0., 20.], dtype=float32)
    """
    source, target = common_frames(as_rotation("a", a), as_rotation("b", b), doing="interpolate between")
    return Rotation(slerp_quat(a.wxyz, b.wxyz, t), source=source, target=target)


@exportable
class Slerp(Interpolant):
    """`slerp` from each key to the next, as SciPy's `Slerp`. The angular velocity jumps at the keys.

    Args:
        times: `(K,)` increasing seconds or `datetime64`, at least two.
        rotations: The keys, of shape `(K, ...)`. Their signs do not matter, and their labels are kept.
        extrapolate: Whether the end pieces carry on beyond `times`; otherwise such a time is an error.

    >>> keys = gx.Rotation.from_euler("z", [[0], [40], [100]], degrees=True)
    >>> gx.Slerp([0, 1, 3], keys)([0.5, 2]).as_rotvec(degrees=True)[:, 2].round(3)
    Array([20., 70.], dtype=float32)
    """

    def _piece(self, near: Window) -> Piece:
        return unit(near.key(0)), between(near.key(0), near.key(1))

    def _turn(self, piece: Piece, u: Array) -> Parts:
        return hub.from_rotvec(scale(u, piece[1]))

    def _rate(self, piece: Piece, u: Array) -> Parts:
        return piece[1]
