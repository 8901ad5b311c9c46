"""One explicit step of a rigid body, with the fewest calls of a torque that uses its state.

It is `MuntheKaas4` for the attitude, and the classical Runge-Kutta method for the rate.
"""

from typing import Any

import numpy as np
from jax import lax
from jaxtyping import Array

from gimbax._numerics.algebra import add, cross, dot, scale
from gimbax._numerics.backend import xla
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._propagation.bodies.dynamics import FIELDS, Inertia, Torque
from gimbax._representations import group, hub

# For each stage: its part of the step, the part to which its slopes are followed, and the weight of the
# cross product in that turn. The last adds its own share of the end's rate.
_STAGES = (0, 1 / 2, 0), (1 / 2, 1 / 2, 1 / 8), (1 / 2, 1, 0), (1, 1 / 6, 0)


def advance(inertia: Inertia, q: Array, omega: Array, h: Array, torque: Torque) -> tuple[Array, Array]:
    """The attitude and the rate `h` seconds on."""

    def stage(state: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Array]:
        (attitude, rate), (now, then, bend) = state, row
        after = _pushed(*inertia, omega, rate, torque(now, attitude, rate), h, then)
        return (_turned(q, rate, omega, h, then, bend), after), after

    # As a loop the stages compile once, but for one body in one kernel the loop takes a third of the time.
    unroll = xla.JOINS_LOOPS and omega.size == 3
    b, c, d, last = lax.scan(stage, (q, omega), tuple(np.array(_STAGES, h.dtype).T), unroll=unroll)[1]
    omega_end = last + ((b - omega) + 2 * (c - omega) + (d - omega)) * (1 / 3)
    return group.plus(q, _whole_turn(omega, b, c, d, h)), omega_end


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
