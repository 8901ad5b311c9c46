"""Shoemake's spherical quadrangle curve: `slerp(slerp(a, b, t), slerp(p, q, t), 2t(1 - t))`."""

from jaxtyping import Array, ArrayLike, Float

from gimbax._interpolation.curve import Interpolant, Piece, Window, between
from gimbax._numerics.algebra import add, scale, subtract
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import Part, Parts, pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub


def _arc(a: Parts, b: Parts) -> Parts:
    """The rotation vector between unit quaternions as they are signed, up to a whole turn long.

    The short way round would make the curve jump wherever its two inner arcs are a half turn apart.
    """
    w, *vector = hub.product(hub.conjugate(a), b)
    return scale(2, hub.to_rotvec((1 + w, *vector)))


def _quadrangle(start: Parts, chord: Parts, leave: Parts, arrive: Parts) -> Piece:
    """A piece, from the rotation vectors to its end and from each end to its control."""
    p, q = hub.from_rotvec(leave), hub.product(hub.from_rotvec(chord), hub.from_rotvec(arrive))
    return unit(start), chord, p, _arc(p, q)


def _blend(piece: Piece, u: Part) -> Parts:
    _, chord, p, p_to_q = piece
    direct, guide = hub.from_rotvec(scale(u, chord)), hub.product(p, hub.from_rotvec(scale(u, p_to_q)))
    return hub.product(direct, hub.from_rotvec(scale(2 * u * (1 - u), _arc(direct, guide))))


@kernel(a=4, p=4, q=4, b=4, t=())
def _squad(a: Array, p: Array, q: Array, b: Array, t: ArrayLike) -> Array:
    start, end = unpack(a), unpack(b)
    piece = _quadrangle(start, between(start, end), between(start, unpack(p)), between(end, unpack(q)))
    return pack(hub.product(piece[0], _blend(piece, t)))


def squad(a: Rotation, p: Rotation, q: Rotation, b: Rotation, t: Float[ArrayLike, "*batch"]) -> Rotation:
    """The rotation a fraction `t` along one arc from `a` to `b`, bent towards the controls `p` and `q`.

    It is `slerp(slerp(a, b, t), slerp(p, q, t), 2t(1 - t))`, with `p` taken on the side of `a` and `q`
    on the side of `b`, whatever their signs. All five broadcast together. For a smooth curve through
    timed keys use `Squad`, which finds the controls.
    """
    corners = [as_rotation(name, x) for name, x in zip("apqb", (a, p, q, b), strict=True)]
    source, target = common_frames(*corners, doing="interpolate between")
    return Rotation(_squad(a.wxyz, p.wxyz, q.wxyz, b.wxyz, t), source=source, target=target)


@exportable
class Squad(Interpolant):
    """`squad` from each key to the next: the angular velocity is continuous, on uneven times too.

    Each piece depends on four keys alone. The rate at a key is the mean over its two intervals, or over
    the one at an end; on even times this gives Shoemake's controls. Arguments are as for `Slerp`.
    """

    def _piece(self, near: Window) -> Piece:
        before, chord, after = (between(near.key(k), near.key(k + 1)) for k in (-1, 0, 1))
        h = near.step(0)
        first = scale(h / (near.step(-1) + h), add(before, chord))
        last = scale(h / (h + near.step(1)), add(chord, after))
        leave, arrive = scale(0.5, subtract(first, chord)), scale(0.5, subtract(chord, last))
        return _quadrangle(near.key(0), chord, leave, arrive)

    def _turn(self, piece: Piece, u: Array) -> Parts:
        return _blend(piece, u)
