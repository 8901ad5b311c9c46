"""One step of a rigid body, which keeps its energy and its angular momentum.

Euler's equation is solved by collocation at the Gauss points, which keeps every quadratic invariant:
the energy and the length of the momentum. The attitude follows the resulting polynomial by any
integrator, and is then turned, by less than that integrator's error, to point the momentum right.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    cross,
    dot,
    matvec,
    scale,
    solve_symmetric,
    subtract,
    total,
)
from gimbax._numerics.packing import Part, Parts, Rows, pack, unpack
from gimbax._numerics.scaling import normalize, reciprocal
from gimbax._numerics.storing import stored
from gimbax._numerics.trig import polynomial
from gimbax._objects.rotation import Rotation
from gimbax._propagation import gauss
from gimbax._propagation.march import loop
from gimbax._propagation.protocol import Integrator, Rate
from gimbax._representations import hub, rotvec

# Each sweep of the collocation gains a factor of about a third of the step's angle.
_SWEEPS = 8
# In a step that turns by fewer radians than this, the attitude's error is below rounding already.
_SLOW_TURN = 1e-4

# (fraction of the step, attitude, rate) -> torque
Torque = Callable[[Any, Array, Array], Parts]


def _join(vectors: Sequence[Parts], zeros: Part = 0) -> Array:
    """Vectors as one array. XLA makes a pass for each array, so this is how values cross between phases."""
    return pack([total(x, zeros) for vector in vectors for x in vector])


def _split(array: Array) -> list[Parts]:
    parts = unpack(array)
    return [parts[k : k + 3] for k in range(0, len(parts), 3)]


class Inertia(NamedTuple):
    """An inertia divided by its trace, so that no units can overflow, and the inverse of that."""

    packed: Array
    per_trace: Array

    @staticmethod
    def of(rows: Rows) -> "Inertia":
        """From the rows of a symmetric matrix."""
        per_trace = 1 / total(*(rows[i][i] for i in range(3)))
        rows = tuple(scale(per_trace, row) for row in rows)
        both = rows, tuple(solve_symmetric(rows, axis) for axis in IDENTITY)
        halves = [((m[0][0], m[1][1], m[2][2]), (m[1][2], m[0][2], m[0][1])) for m in both]
        return Inertia(_join([*halves[0], *halves[1]]), per_trace)

    def matrices(self) -> list[Rows]:
        """The scaled inertia and its inverse."""
        parts = _split(self.packed)
        pairs = parts[:2], parts[2:]
        return [((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)) for (xx, yy, zz), (yz, xz, xy) in pairs]

    def accelerations(self, omegas: Sequence[Parts], torques: Sequence[Parts]) -> list[Parts]:
        """Euler's equation, for torques that have been multiplied by `per_trace`."""
        rows, inverse = self.matrices()
        pairs = zip(omegas, torques, strict=True)
        return [matvec(inverse, subtract(torque, cross(w, matvec(rows, w)))) for w, torque in pairs]


def advance(
    inertia: Inertia,
    method: Integrator,
    q: Array,
    omega: Array,
    h: Array,
    torque: Torque | None,
    feedback: bool,
) -> tuple[Array, Array]:
    """The attitude and the rate `h` seconds on; `feedback` says whether `torque` uses either of them."""
    count = min((method.order + 1) // 2, 3)
    points = gauss.nodes(count)
    integrals: Any = [p.integ().coef.tolist() for p in gauss.basis(count)]
    zeros = jnp.zeros_like(omega[..., 0])

    def rates_at(fractions: Sequence[Any], changes: Array) -> list[Parts]:
        """The collocation polynomial, from its slopes at the Gauss points times `h`."""
        start, parts = unpack(omega), _split(changes)
        return [add(start, gauss.combine([polynomial(c, x) for c in integrals], parts)) for x in fractions]

    def turns_to_points(changes: Array) -> list[Parts]:
        turns = stored(_join(gauss.inner_turns(h, rates_at(points, changes))))
        return [unpack(rotvec.to_quat(turn)) for turn in jnp.split(turns, count, -1)]

    def torques_at(changes: Array) -> Array:
        attitudes = [stored(pack(hub.product(unpack(q), x))) for x in turns_to_points(changes)]
        torques = map(torque, points, attitudes, map(pack, rates_at(points, changes)))  # type: ignore[arg-type]
        return _join([scale(inertia.per_trace, x) for x in torques], zeros)

    def settle(changes: Array, torques: Array | None, sweeps: int) -> Array:
        def sweep(changes: Array, _: None) -> tuple[Array, None]:
            pushes = [(0, 0, 0)] * count if torques is None else _split(torques)
            return _join(
                [scale(h, x) for x in inertia.accelerations(rates_at(points, changes), pushes)]
            ), None

        return loop(sweep, changes, None, sweeps, False)[0]

    def refresh(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        torques = torques_at(carry[0])
        return (settle(carry[0], torques, -(-_SWEEPS // (2 * count))), torques), None

    changes = _join([(0, 0, 0)] * count, zeros)
    if feedback:
        # A torque costs more than the rest of a sweep, and needs only as many as the order.
        (changes, torques), _ = loop(refresh, (changes, changes), None, 2 * count, False)
    else:
        torques = None if torque is None else torques_at(changes)
        changes = settle(changes, torques, _SWEEPS)

    rate = Rate(lambda fraction, _: pack(rates_at([fraction], changes)[0]), uses_attitude=False)
    end = stored(method.to_rotation(method.step(method.to_state(Rotation(q)), rate, h)).wxyz)
    omega_end = stored(pack(rates_at([1.0], changes)[0]))

    impulse: Parts = (0, 0, 0)
    if torques is not None:
        weights = [h * polynomial(c, 1.0) for c in integrals]  # type: ignore[arg-type]
        pushes = list(map(hub.rotate, turns_to_points(changes), _split(torques)))
        impulse = unpack(stored(pack(gauss.combine(weights, pushes))))
    rows, before, after = inertia.matrices()[0], unpack(q), unpack(end)
    wanted = hub.rotate(hub.product(hub.conjugate(after), before), add(matvec(rows, unpack(omega)), impulse))
    after = _realign(after, matvec(rows, unpack(omega_end)), unpack(stored(pack(wanted))), impulse, h)
    if not method.invariant:
        after = scale(jnp.where(dot(after, before) < 0, -1, 1).astype(h.dtype), after)
    return stored(pack(after)), omega_end


def _realign(q: Parts, found: Parts, wanted: Parts, impulse: Parts, h: Array) -> Parts:
    """`q`, turned so that the body's momentum `found` points where the nearby `wanted` did.

    A momentum that is tiny, or small beside its change, has no useful direction: there the turn fades out.
    """
    size = h * h * (dot(found, found) + 100 * dot(impulse, impulse)) + _SLOW_TURN**2
    half_turn = scale(0.5 * h * h * reciprocal(size), cross(found, wanted))
    return normalize(hub.product(q, (1, *half_turn)))
