"""One step of a rigid body, which keeps its energy and its angular momentum.

Euler's equation is solved by collocation at the Gauss points, which keeps every quadratic invariant:
the energy and the length of the momentum. The attitude follows the resulting polynomial by any
integrator, and is then turned, by less than that integrator's error, to point the momentum right.

The unknowns, `changes`, are the polynomial's slopes at the Gauss points times the step.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from gimbax._numerics.algebra import add, cross, dot, scale, subtract
from gimbax._numerics.checks import usual_promotion
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, unpack
from gimbax._numerics.scaling import normalize, reciprocal
from gimbax._numerics.trig import polynomial
from gimbax._objects.rotation import Rotation
from gimbax._propagation.bodies.dynamics import FIELDS, Inertia, Torque
from gimbax._propagation.march import loop
from gimbax._propagation.methods import gauss
from gimbax._propagation.methods.protocol import Integrator, Rate
from gimbax._representations import hub

# Each sweep of the collocation gains a factor of about a third of the step's angle.
_SWEEPS = 8
# So many bodies take all sweeps in one pass over memory. For a lone body the cost of so deep a formula
# would grow exponentially, since scalar code computes a shared value again for each of its users.
_MANY = 256
# In a step that turns by fewer radians than this, the attitude's error is below rounding already.
_SLOW_TURN = 1e-4


def advance(
    inertia: Inertia,
    method: Integrator,
    q: Array,
    omega: Array,
    h: Array,
    torque: Torque | None,
    feedback: bool,
    carried: tuple[Array, Array] | tuple[()] = (),
) -> tuple[Array, Array]:
    """The attitude and the rate `h` seconds on. Both come with the whole batch's shape.

    Args:
        inertia: The body's.
        method: Steps the attitude, and sets the order.
        q: The unit quaternion of the attitude.
        omega: The rate.
        h: The step.
        torque: From outside, if there is any.
        feedback: Whether `torque` uses the attitude or the rate.
        carried: Optionally, a momentum `m` in body axes beside `J ω`, as wheels hold, and its steady
            rate of change. Then `J ω' = τ - m' - ω × (J ω + m)`.
    """
    points = gauss.nodes(min((method.order + 1) // 2, 3))

    def torques_at(changes: Array) -> Any:
        if torque is None:
            return None
        states = [
            (_attitude(q, omega, changes, h, k), _rate(omega, changes, x)) for k, x in enumerate(points)
        ]
        torques = [torque(x, *state) for x, state in zip(points, states, strict=True)]
        return pack([x for vector in torques for x in unpack(vector)])

    def refresh(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], None]:
        torques = torques_at(carry[0]) + jnp.zeros_like(carry[1])
        count = max(2, _SWEEPS // (2 * len(points)))
        return (_sweep(carry[0], *inertia, omega, h, torques, *carried, count=count), torques), None

    changes = jnp.zeros_like(jnp.concatenate([omega] * len(points), -1))
    if feedback:
        # A torque costs more than the rest of a sweep, and needs only as many as the order.
        (changes, torques), _ = loop(refresh, (changes, changes), None, 2 * len(points), False)
    else:
        torques = torques_at(changes)
        changes = _settled(changes, (*inertia, omega, h, torques, *carried))

    rate = Rate(lambda fraction, _: _rate(omega, changes, fraction), uses_attitude=False)
    end = method.to_rotation(method.step(method.to_state(Rotation(q)), rate, h)).wxyz
    omega_end = _rate(omega, changes, 1.0)
    impulse = None if torques is None else _impulse(omega, changes, h, torques)
    return _realigned(*inertia, q, omega, end, omega_end, h, impulse, *carried), omega_end


def _split(array: Array) -> list[Parts]:
    parts = unpack(array)
    return [parts[k : k + 3] for k in range(0, len(parts), 3)]


@functools.cache
def _integrals(count: int) -> list[Any]:
    return [p.integ().coef.tolist() for p in gauss.basis(count)]


def _rates(omega: Array, changes: Sequence[Parts], fractions: Sequence[Any] = ()) -> list[Parts]:
    """The polynomial at these parts of the step, by default the Gauss points."""
    start, integrals = unpack(omega), _integrals(len(changes))
    return [
        add(start, gauss.combine([polynomial(c, x) for c in integrals], changes))
        for x in fractions or gauss.nodes(len(changes))
    ]


def _turns(omega: Array, changes: Array, h: Array) -> list[Parts]:
    """The quaternions from the start of the step to each Gauss point."""
    return list(map(hub.from_rotvec, gauss.inner_turns(h, _rates(omega, _split(changes)))))


@operation(omega=3, changes=("n",), fraction=())
def _rate(omega: Array, changes: Array, fraction: Any) -> Array:
    return pack(_rates(omega, _split(changes), [fraction])[0])


@operation(q=4, omega=3, changes=("n",), h=())
def _attitude(q: Array, omega: Array, changes: Array, h: Array, point: int) -> Array:
    return pack(hub.product(unpack(q), _turns(omega, changes, h)[point]))


@operation(changes=("n",), **FIELDS, omega=3, h=(), torques=("n",), carried=3, gain=3)
def _sweep(
    changes: Array,
    matrix: Array,
    inverse: Array,
    per_trace: Array,
    omega: Array,
    h: Array,
    torques: Any = None,
    carried: Any = None,
    gain: Any = None,
    *,
    count: int,
) -> Array:
    inertia, slopes = Inertia(matrix, inverse, per_trace), _split(changes)
    m, gain = inertia.scaled(carried), inertia.scaled(gain)
    outside = [(0, 0, 0)] * len(slopes) if torques is None else [scale(per_trace, x) for x in _split(torques)]
    pushes = [subtract(x, gain) for x in outside]
    held = [add(m, scale(x * h, gain)) for x in gauss.nodes(len(slopes))]
    for _ in range(count):
        slopes = [scale(h, x) for x in map(inertia.acceleration, _rates(omega, slopes), pushes, held)]
    return pack([x for slope in slopes for x in slope])


@jax.custom_jvp
def _settled(guess: Array, given: tuple[Any, ...]) -> Array:
    """The fixed point of `_sweep`, whose other arguments are `given`."""
    bodies = math.prod(guess.shape[:-1])
    count = _SWEEPS if isinstance(bodies, int) and bodies >= _MANY else 2
    return lax.scan(lambda x, _: (_sweep(x, *given, count=count), None), guess, length=_SWEEPS // count)[0]


@_settled.defjvp
@usual_promotion()
def _settled_jvp(point: tuple[Any, ...], change: tuple[Any, ...]) -> tuple[Array, Array]:
    """The change is the fixed point of one sweep, linearised, which costs far less than all of them."""
    changes, given = _settled(*point), point[1]
    _, direct = jax.jvp(lambda given: _sweep(changes, *given, count=1), (given,), change[1:])

    def again(found: Array, _: None) -> tuple[Array, None]:
        return direct + jax.jvp(lambda x: _sweep(x, *given, count=1), (changes,), (found,))[1], None

    return changes, lax.scan(again, direct, length=_SWEEPS - 1)[0]


@operation(omega=3, changes=("n",), h=(), torques=("n",))
def _impulse(omega: Array, changes: Array, h: Array, torques: Array) -> Array:
    """The integral of the torque over the step, in the body axes of its start."""
    pushes = list(map(hub.rotate, _turns(omega, changes, h), _split(torques)))
    return pack(gauss.combine([h * sum(c) for c in _integrals(len(pushes))], pushes))


@operation(**FIELDS, q=4, omega=3, end=4, omega_end=3, h=(), impulse=3, carried=3, gain=3)
def _realigned(
    matrix: Array,
    inverse: Array,
    per_trace: Array,
    q: Array,
    omega: Array,
    end: Array,
    omega_end: Array,
    h: Array,
    impulse: Any = None,
    carried: Any = None,
    gain: Any = None,
) -> Array:
    """`end`, turned so that the momentum points where it must, and with the sign nearest to `q`.

    A momentum that is tiny, or small beside its change, has no useful direction: there the turn fades out.
    """
    inertia, before, after = Inertia(matrix, inverse, per_trace), unpack(q), unpack(end)
    m, impulse = inertia.scaled(carried), inertia.scaled(impulse)
    found = inertia.momentum(unpack(omega_end), add(m, scale(h, inertia.scaled(gain))))
    back = hub.product(hub.conjugate(after), before)
    wanted = hub.rotate(back, add(inertia.momentum(unpack(omega), m), impulse))
    size = h * h * (dot(found, found) + 100 * dot(impulse, impulse)) + _SLOW_TURN**2
    half_turn = scale(0.5 * h * h * reciprocal(size), cross(found, wanted))
    return pack(scale(jnp.where(back[0] < 0, -1, 1), normalize(hub.product(after, (1, *half_turn)))))
