"""Euler's equation in the form that the steppers share, and the watch on the length of a step."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from gimbax._numerics.algebra import (
    add,
    cross,
    dot,
    matvec,
    scale,
    select,
    subtract,
    total,
)
from gimbax._numerics.checks import is_concrete, on_host, poison
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, Rows, pack, unpack
from gimbax._numerics.scaling import reciprocal
from gimbax._propagation.bodies.body import inertia_rows

# (fraction of the step, attitude, rate) -> torque
Torque = Callable[[Any, Array, Array], Array]
# The trailing axes of the fields of an `Inertia`, for an operation that takes them.
FIELDS: dict[str, Any] = {"matrix": 6, "inverse": 6, "per_trace": ()}


class Inertia(NamedTuple):
    """An inertia divided by its trace, so that no units can overflow, and the inverse of that.

    Each symmetric matrix is held as `(xx, yy, zz, yz, xz, xy)`.
    """

    matrix: Array
    inverse: Array
    per_trace: Array

    @staticmethod
    def of(inertia: Array) -> "Inertia":
        """From `(..., 3, 3)` matrices; NaN for one that is no inertia."""
        per_trace = 1 / total(*(inertia[..., i, i] for i in range(3)))
        matrix = _scaled(inertia, per_trace)
        return Inertia(matrix, _inverse(matrix), per_trace)

    def scaled(self, vector: Array | None) -> Parts:
        """A torque or a momentum in the units of `matrix`; zero for `None`."""
        return (0, 0, 0) if vector is None else scale(self.per_trace, unpack(vector))

    def momentum(self, omega: Parts, carried: Parts) -> Parts:
        """`J ω + m`, scaled."""
        return add(matvec(_rows(self.matrix), omega), carried)

    def acceleration(self, omega: Parts, torque: Parts, carried: Parts = (0, 0, 0)) -> Parts:
        """`J⁻¹ (τ - ω × (J ω + m))`, for a scaled torque and carried momentum."""
        return matvec(_rows(self.inverse), subtract(torque, cross(omega, self.momentum(omega, carried))))


def _rows(packed: Array) -> Rows:
    xx, yy, zz, yz, xz, xy = unpack(packed)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


def _packed(m: Rows) -> Array:
    return pack((m[0][0], m[1][1], m[2][2], m[1][2], m[0][2], m[0][1]))


@operation(inertia=(3, 3), per_trace=())
def _scaled(inertia: Array, per_trace: Array) -> Array:
    return _packed(tuple(scale(per_trace, row) for row in inertia_rows(inertia)))


@operation(matrix=6)
def _inverse(matrix: Array) -> Array:
    m = _rows(matrix)
    cofactors = [cross(m[k - 2], m[k - 1]) for k in range(3)]
    factor = reciprocal(dot(m[0], cofactors[0]))
    return _packed(tuple(scale(factor, row) for row in cofactors))


@operation(**FIELDS, omega=3, torque=3, carried=3)
def acceleration(
    matrix: Array, inverse: Array, per_trace: Array, omega: Array, torque: Any = None, carried: Any = None
) -> Array:
    """Euler's equation, for a body that also carries the momentum `carried` in its own axes."""
    inertia = Inertia(matrix, inverse, per_trace)
    return pack(inertia.acceleration(unpack(omega), inertia.scaled(torque), inertia.scaled(carried)))


def watch(inertia: Inertia, pace: Array, omega: Array, end: Array, h: Array, carried: Any = None) -> Array:
    """The highest pace so far, with a step from the rate `omega` to `end`; NaN if that is not finite.

    A pace is the squares of two angles: that through which the body turns, and that through which
    the gyroscopic term moves its rate. For a lone body that can exist the second is the smaller.
    Once a motion is spoilt its pace stays, and shows the cause.
    """
    return _pace(*lax.stop_gradient((*inertia, pace, omega, end, h, carried)))


@operation(**FIELDS, pace=2, omega=3, end=3, h=(), carried=3)
def _pace(
    matrix: Array,
    inverse: Array,
    per_trace: Array,
    pace: Array,
    omega: Array,
    end: Array,
    h: Array,
    carried: Any = None,
) -> Array:
    inertia, w = Inertia(matrix, inverse, per_trace), unpack(omega)
    step, change = scale(h, w), scale(h * h, inertia.acceleration(w, (0, 0, 0), inertia.scaled(carried)))
    square = dot(step, step)
    new = square, dot(change, change) * reciprocal(square + 1e-20)
    old = unpack(pace)
    turn, wobble = select(_is_spoilt(*old), old, tuple(map(jnp.maximum, old, new)))
    return pack((jnp.where(_is_spoilt(turn, wobble), turn, turn + 0 * total(*unpack(end))), wobble))


def _is_spoilt(turn: Array, wobble: Array) -> Array:
    """Whether a step was over 2 rad, where no digit is right, unless the spin was steady and so exact."""
    return (wobble > 4) | ((turn > 4) & (wobble > 1e-6))


@jax.jit
def _discard_spoilt(pace: Array, results: Any) -> Any:
    sound = ~_is_spoilt(pace[..., 0], pace[..., 1])
    return jax.tree.map(lambda x: poison(sound, x, 1), results)


def judge_pace(pace: Array, results: Any, warn: bool | None) -> Any:
    """`results` with NaN for each spoilt motion, and the warning that `simulate` describes."""
    if warn is not False and is_concrete(pace):
        _warn(on_host(pace))
    elif warn:
        lax.cond((pace <= 1).all(), lambda: None, lambda: jax.debug.callback(_warn, pace))
    return _discard_spoilt(pace, results)


def _warn(pace: Any) -> None:
    if not ((pace := np.asarray(pace)) <= 1).all():
        warnings.warn(_explain(pace), RuntimeWarning, stacklevel=4)


def _explain(pace: np.ndarray) -> str:
    bad = np.argwhere(~(pace <= 1).all(-1))
    turn, wobble = np.sqrt(pace[tuple(bad[0])])
    which = f" of body {', '.join(map(str, bad[0]))}" if pace.ndim > 1 else ""
    which += f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
    if wobble > turn:
        return (
            f"the motion{which} is unreliable: the inertia makes the rate wobble by {wobble:.2g} rad a step, "
            "and the limit is 1. Either one principal moment exceeds the sum of the others, as in no real "
            "body, or wheels hold much momentum. Check the inertia, or shorten the steps of times."
        )
    if turn > 1:
        return (
            f"the motion{which} is unreliable: a step turns it by {turn:.2g} rad, and the limit is 1. "
            "Shorten the steps of times; they must also be under the time constants of any feedback."
        )
    return f"the motion{which} is not finite: check the inertia, the initial state, the times and the torque."
