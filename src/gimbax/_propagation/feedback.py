"""One explicit step of a rigid body, with the fewest calls of a torque that uses its state.

It is `MuntheKaas4` for the attitude, and the classical Runge-Kutta method for the rate.
"""

from typing import Any

from jaxtyping import Array

from gimbax._numerics.algebra import add, cross, dot, scale
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._propagation.dynamics import FIELDS, Inertia, Torque
from gimbax._representations import group, hub


def advance(inertia: Inertia, q: Array, omega: Array, h: Array, torque: Torque) -> tuple[Array, Array]:
    """The attitude and the rate `h` seconds on."""
    attitude, rates = q, [omega]
    for now, then, bend in (0.0, 0.5, 0.0), (0.5, 0.5, 1 / 8), (0.5, 1.0, 0.0):
        push = torque(now, attitude, rates[-1])
        attitude = _turned(q, rates[-1], omega, h, then, bend)
        rates.append(_pushed(*inertia, omega, rates[-1], push, h, then))
    b, c, d = (x - omega for x in rates[1:])
    push = torque(1.0, attitude, rates[3])
    omega_end = _pushed(*inertia, omega + (b + 2 * c + d) * (1 / 3), rates[3], push, h, 1 / 6)
    return group.plus(q, _whole_turn(*rates, h)), omega_end


@operation(**FIELDS, start=3, omega=3, torque=3, h=(), part=())
def _pushed(
    matrix: Array,
    inverse: Array,
    per_trace: Array,
    start: Array,
    omega: Array,
    torque: Array,
    h: Array,
    part: Any,
) -> Array:
    """`start`, after this part of the step at the acceleration that this rate and torque give."""
    inertia = Inertia(matrix, inverse, per_trace)
    return pack(
        add(unpack(start), scale(part * h, inertia.acceleration(unpack(omega), inertia.scaled(torque))))
    )


@operation(q=4, omega=3, first=3, h=(), part=(), bend=())
def _turned(q: Array, omega: Array, first: Array, h: Array, part: Any, bend: Any) -> Array:
    """`q exp [part h ω + bend h² ω₁ × ω]`, by a series: a stage needs it only to the method's order."""
    half = add(
        scale(0.5 * part * h, unpack(omega)), scale(0.5 * bend * h * h, cross(unpack(first), unpack(omega)))
    )
    square = dot(half, half)
    turn = 1 - square * (1 / 2 - square * (1 / 24)), *scale(1 - square * (1 / 6 - square * (1 / 120)), half)
    return pack(hub.product(unpack(q), turn))


@operation(a=3, b=3, c=3, d=3, h=())
def _whole_turn(a: Array, b: Array, c: Array, d: Array, h: Array) -> Array:
    mean = add(unpack(a), scale(2, add(unpack(b), unpack(c))), unpack(d))
    return pack(add(scale(h * (1 / 6), mean), scale(h * h * (1 / 12), cross(unpack(a), unpack(d)))))
