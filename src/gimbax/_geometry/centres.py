"""The rotation with the least sum of angles, or of squared angles, to a set: iteration and derivative.

Sets are quaternions `(..., n, 4)` with weights `(..., n)` that sum to one. Either centre solves
`Σ c r = 0`, where `r` is each item's offset from it and `c` is `w` for the mean and `w/|r|` for the
median. Derivatives come from that equation, not from the steps that solved it.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gimbax._geometry.weighting import each, weighted_outer, weighted_sum
from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    determinant,
    dot,
    matvec,
    scale,
    select,
    solve_symmetric,
    subtract,
)
from gimbax._numerics.checks import usual_promotion
from gimbax._numerics.packing import Part, Parts, Rows, pack, pack_matrix, unpack
from gimbax._numerics.scaling import epsilon, normalize
from gimbax._numerics.series import bessel, cos_sinc
from gimbax._representations import hub
from gimbax._representations.nearest import nearest_quat

# A safety net: the mean needs about 35 steps in float64 for the widest sets, and the median up to 100.
_MOST_STEPS = 300


def chordal(q: Array, weights: Array) -> Array:
    """The rotation nearest to the mean matrix."""
    entries = weighted_sum(weights, tuple(x for row in hub.to_matrix(unpack(q)) for x in row))
    return nearest_quat(pack_matrix((entries[0:3], entries[3:6], entries[6:9])))


def offsets(centre: Array, q: Array) -> Parts:
    """The rotation vector from `centre` to each item, in the centre's body axes."""
    return hub.to_rotvec(hub.relative(each(unpack(centre)), unpack(q)))


def _hessian(r: Parts, pulls: Array, radial: Part) -> Rows:
    """`Σ c (I + β [r]² - radial r rᵀ)`, where `1 - β θ² = (θ/2) cot(θ/2)` is the group's curvature."""
    square = dot(r, r)
    beta = 0.25 * bessel(1, 0.25 * square) / cos_sinc(0.25 * square)[1]
    across = (pulls * (1 - beta * square)).sum(-1)
    along = weighted_outer(pulls * (beta - radial), r, r)
    return tuple(add(row, scale(across, axis)) for row, axis in zip(along, IDENTITY, strict=True))


def _length(v: Parts) -> Array:
    return jnp.sqrt(dot(v, v))


def _weiszfeld_step(r: Parts, angles: Array, weights: Array) -> Parts:
    """Weiszfeld's step. The nearest item's term is kept exact, so it can land on that item or leave it."""
    nearest = jnp.argmin(jnp.where(weights > 0, angles, jnp.inf), -1, keepdims=True)
    anchor = weighted_sum((jnp.arange(angles.shape[-1]) == nearest).astype(angles.dtype), r)
    from_anchor, tiny = subtract(r, each(anchor)), epsilon(angles)
    same = _length(from_anchor) <= 8 * tiny
    pulls = jnp.where(same, 0, weights / jnp.maximum(angles, tiny))
    pull, hold = weighted_sum(pulls, from_anchor), jnp.where(same, weights, 0).sum(-1)
    strength = _length(pull)
    leaves = strength > hold
    return add(
        anchor,
        scale(jnp.where(leaves, strength - hold, 0) / jnp.where(leaves, strength * pulls.sum(-1), 1), pull),
    )


def _median_step(r: Parts, weights: Array, damping: Array) -> tuple[Parts, Array, Array]:
    """The better of a safe step and a damped Newton step; the length of the first; the next damping."""
    tiny = epsilon(weights)
    angles = _length(r)
    safe = _weiszfeld_step(r, angles, weights)
    inverse = 1 / jnp.maximum(angles, tiny)
    pulls = weights * inverse
    model = tuple(
        add(scale(1 - damping, row), scale(damping * pulls.sum(-1), axis))
        for row, axis in zip(_hessian(r, pulls, inverse * inverse), IDENTITY, strict=True)
    )
    pull = weighted_sum(pulls, r)
    steps = jnp.stack([pack(safe), pack(solve_symmetric(model, pull))])
    # The change in the sum of distances, without the cancellation of a difference of two sums.
    x = each(unpack(steps))
    change = (weights * (dot(x, x) - 2 * dot(x, r)) / (_length(subtract(x, r)) + angles + tiny**2)).sum(-1)
    size = _length(safe)
    bold = (change[1] < change[0]) & (size > 4 * tiny)
    trusted = change[1] < -0.25 * dot(pull, unpack(steps[1]))
    damping = jnp.clip(jnp.where(trusted, damping / 8, 4 * damping), 16 * tiny, 0.25)
    return select(bold, unpack(steps[1]), safe), size, damping


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def geodesic(q: Array, weights: Array, robust: bool) -> Array:
    """The geodesic mean, or the median if `robust`, found by descent from the chordal mean."""

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, centre, moving, damping = state
        r = offsets(centre, q)
        if robust:
            delta, size, damping = _median_step(r, weights, damping)
        else:
            delta = weighted_sum(weights, r)
            size = _length(delta)
        moved = pack(normalize(hub.product(unpack(centre), hub.from_rotvec(delta))))
        return (
            count + 1,
            jnp.where(moving[..., None], moved, centre),
            moving & (size > 4 * epsilon(q)),
            damping,
        )

    start = chordal(q, weights)
    state: Any = jnp.int32(0), start, jnp.isfinite(start[..., 0]), jnp.zeros_like(start[..., 0]) + 0.25
    centre = lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & state[2].any(), step, state)[1]
    return pack(hub.canonical(unpack(centre)))


def _median_change(r: Parts, dr: Parts, weights: Array, dw: Array) -> Parts:
    square = dot(r, r)
    on_item = square <= (16 * epsilon(square)) ** 2
    inverse = jnp.where(on_item, 0, lax.rsqrt(jnp.where(on_item, 1, square)))
    pulls = weights * inverse
    hessian = _hessian(r, pulls, inverse * inverse)
    force = add(weighted_sum(pulls, dr), weighted_sum(inverse * (dw - pulls * inverse * dot(r, dr)), r))
    # Items on one geodesic may leave the median free along it, where it then follows their mean. The
    # Hessian is a multiple of a projection in that case.
    total = pulls.sum(-1)
    total = jnp.where(total > 0, total, 1)
    hessian, force = tuple(scale(1 / total, row) for row in hessian), scale(1 / total, force)
    flat = determinant(hessian) <= 16 * epsilon(square)
    drift = weighted_sum(weights, dr)
    half_trace = 0.5 * (hessian[0][0] + hessian[1][1] + hessian[2][2])
    across = matvec(hessian, subtract(force, matvec(hessian, drift)))
    along_line = add(drift, scale(1 / jnp.where(half_trace > 0, half_trace, 1) ** 2, across))
    free = select(flat, along_line, solve_symmetric(hessian, force, epsilon(square)))
    # A median that sits on an item stays on it.
    hold = jnp.where(on_item, weights, 0)
    held = hold.sum(-1) > 0
    return select(held, scale(1 / jnp.where(held, hold.sum(-1), 1), weighted_sum(hold, dr)), free)


@geodesic.defjvp
@usual_promotion()
def _geodesic_jvp(
    robust: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (q, weights), (dq, dw) = primals, tangents
    centre = geodesic(q, weights, robust)
    r, dr = jax.jvp(lambda q: offsets(centre, q), (q,), (dq,))
    if robust:
        delta = _median_change(r, dr, weights, dw)
    else:
        force = add(weighted_sum(weights, dr), weighted_sum(dw, r))
        delta = solve_symmetric(_hessian(r, weights, 0), force, 16 * epsilon(q))
    return centre, pack(hub.product(unpack(centre), (0, *scale(0.5, delta))))
