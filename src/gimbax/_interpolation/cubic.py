"""The interpolating spline whose rotation vector from each key is a cubic in time.

With `r` the rotation vector over an interval of length `h`, `v = r/h` and `J` the right Jacobian at `r`,
the acceleration is continuous at a key if its rate `ω` and its neighbours' satisfy

    λ J₋ ω₋ + 2 ω + μ J₊⁻¹ ω₊ = 3 (λ v₋ + μ v₊) - λ h₋ (dJ₋/dt) J₋⁻¹ ω / 2,

where `μ = h₋/(h₋ + h₊) = 1 - λ`. The two blocks of one interval are each other's inverse, so eliminating
along the keys leaves scalar pivots. The last term is small, and is found by repeating the solve.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from gimbax._interpolation.curve import Interpolant, Piece, Window, between, slope
from gimbax._interpolation.timeline import Instants
from gimbax._numerics.algebra import add, scale, subtract
from gimbax._numerics.packing import Parts, pack
from gimbax._numerics.scaling import unit
from gimbax._objects.exporting import exportable
from gimbax._objects.rotation import Rotation
from gimbax._representations import hub, rotvec
from gimbax._representations.rotvec import jacobian_inverse_times, jacobian_times

# As many as SciPy takes at most, so that the two agree even on keys too wild for that to converge.
_ROUNDS = 10


def _times(m: Array, v: Array) -> Array:
    return (m * v[..., None, :]).sum(-1)


def _sweep(links: Array, terms: Array, *, reverse: bool) -> Array:
    """`x = term - link x`, from each key to the next."""

    def carry_on(x: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x = row[1] - _times(row[0], x)
        return x, x

    return lax.scan(carry_on, jnp.zeros_like(terms[0]), (links, terms), reverse=reverse)[1]


@jax.jit
def _key_rates(knots: Instants, keys: Array) -> Array:
    """The body angular velocity at each key. At an end it is the mean over the end interval."""
    near = Window(knots, keys, jnp.arange(len(keys), dtype=jnp.int32))
    ahead, h_ahead = pack(between(near.key(0), near.key(1))), near.step(0, repeat_ends=True)[..., None]
    behind, h_behind = jnp.concatenate([ahead[:1], ahead[:-1]]), near.step(-1, repeat_ends=True)[..., None]
    inner = near.spread((near.interval > 0) & (near.interval < len(keys) - 1))[..., None]
    lower, upper = inner * h_ahead / (h_behind + h_ahead), inner * h_behind / (h_behind + h_ahead)
    mean_behind = behind / h_behind
    linear = 3 * (lower * mean_behind + upper * ahead / h_ahead) + 2 * (1 - inner) * mean_behind

    couplings = lower * jnp.roll(upper, 1, 0)
    pivots = lax.scan(lambda p, c: (2 - c / p,) * 2, jnp.ones_like(couplings[0]), couplings)[1]
    down = (lower / pivots)[..., None] * rotvec.right_jacobian(behind)
    up = (upper / pivots)[..., None] * rotvec.right_jacobian_inverse(ahead)
    inverse = rotvec.right_jacobian_inverse(behind)

    def refine(omega: Array, _: None) -> tuple[Array, None]:
        speed = _times(inverse, omega)
        bend = jax.jvp(lambda r: rotvec.angular_velocity(r, speed), (behind,), (speed * h_behind,))[1]
        terms = (linear - 0.5 * lower * bend) / pivots
        return _sweep(up, _sweep(down, terms, reverse=False), reverse=True), None

    return lax.scan(refine, mean_behind, length=_ROUNDS)[0]


def _cubic(piece: Piece, u: Array) -> Parts:
    return scale(u, add(piece[1], scale(u, add(piece[2], scale(u, piece[3])))))


@exportable
class RotationSpline(Interpolant):
    """The curve through the keys with continuous angular velocity and acceleration, as SciPy's.

    Arguments are as for `Slerp`; SciPy's spline always has `extrapolate=True`. The rates at the keys are
    solved for here and kept, so to move the keys or the times build the spline again, which works under
    `jit` and `grad`. As in SciPy, the solve takes ten rounds: keys that are nearly a half turn apart, at
    uneven times, can leave a small jump in the acceleration.

    >>> keys = gx.Rotation.from_euler("z", [[0], [1], [2]])
    >>> gx.RotationSpline([0, 2, 4], keys)(1.5, order=1).round(3)
    Array([0. , 0. , 0.5], dtype=float32)
    """

    _rates: Array

    def __init__(self, times: Any, rotations: Rotation, *, extrapolate: bool = False) -> None:
        super().__init__(times, rotations, extrapolate=extrapolate)
        self._rates = _key_rates(Instants(self.times, self._remainders), rotations.wxyz)

    def _piece(self, near: Window) -> Piece:
        chord, h = between(near.key(0), near.key(1)), near.step(0)
        first = scale(h, near.row(self._rates, 0))
        last = jacobian_inverse_times(chord, scale(h, near.row(self._rates, 1)), 1)
        early, late = subtract(chord, first), subtract(last, chord)
        return unit(near.key(0)), first, subtract(scale(2, early), late), subtract(late, early)

    def _turn(self, piece: Piece, u: Array) -> Parts:
        return hub.from_rotvec(_cubic(piece, u))

    def _rate(self, piece: Piece, u: Array) -> Parts:
        turn, speed = slope(lambda u: _cubic(piece, u), u)
        return jacobian_times(turn, speed, 1)
