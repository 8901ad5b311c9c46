"""Wahba's problem: the attitude that best aligns vectors seen in the body with the same in the world.

The nearest rotation to `Σ w a bᵀ` solves it, but that sum rounds away what light pairs, or pairs in
a narrow field of view, say about the twist around the dominant direction. So the twist is found again in
closed form, from the parts at right angles to it. An infinite weight needs this step alone.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gimbax._geometry.weighting import each, fill_missing, set_scale, weighted_outer, weighted_sum
from gimbax._numerics.algebra import (
    IDENTITY,
    cross,
    dot,
    matmul,
    matvec,
    perpendicular,
    scale,
    select,
    solve_symmetric,
    subtract,
    transpose,
)
from gimbax._numerics.checks import as_array, frame_sign, is_concrete, on_host, poison, require
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import Part, Parts, pack, pack_matrix, unpack
from gimbax._numerics.scaling import binary_scale, epsilon, normalize, rescale, root, scale_first
from gimbax._numerics.trig import arctan2
from gimbax._representations import hub
from gimbax._representations.nearest import nearest_quat, stiffness
from gimbax._representations.quat import least_rotation

_PAIRS: dict[str, Any] = {"world": ("n", 3), "body": ("n", 3), "weights": ("n",)}


class _Pairs(NamedTuple):
    """A problem brought to one batch shape and a moderate size."""

    world: Parts
    body: Parts
    weights: Array  # an infinite one is replaced by zero
    heaviest: Array  # true for one pair of each problem
    held: Array  # whether that pair has an infinite weight
    ok: Array
    factors: tuple[Array, Array, Array]  # what world, body and weights were multiplied by

    def primary(self, v: Parts) -> Parts:
        """The heaviest of `v`, at a moderate size."""
        return rescale(weighted_sum(self.heaviest.astype(self.weights.dtype), v))


def _prepare(world: Any, body: Any, weights: Any) -> _Pairs:
    if world.shape[-2] == 0:
        raise ValueError(f"world and body must hold at least one vector each, got shape {world.shape}")
    weights = jnp.ones(world.shape[-2], world.dtype) if weights is None else weights
    world, body = jnp.broadcast_arrays(fill_missing(world, weights, 0), fill_missing(body, weights, 0))
    weights = weights + jnp.zeros_like(world[..., 0])  # sharded as the vectors are
    infinite = weights == jnp.inf
    finite = jnp.where(infinite, 0, weights)
    factors = set_scale(world, (-2, -1))[..., 0], set_scale(body, (-2, -1))[..., 0], set_scale(finite, -1)
    a, b = scale_first(factors[0], unpack(world)), scale_first(factors[1], unpack(body))
    finite = factors[2] * finite
    pull = jnp.where(infinite, jnp.inf, finite * _size(a) * _size(b))
    heaviest = jnp.arange(pull.shape[-1]) == jnp.argmax(pull, -1, keepdims=True)
    ok = ((weights >= 0) & jnp.isfinite(_size(a) + _size(b))).all(-1)
    ok &= (infinite.sum(-1) <= 1) & (pull > 0).any(-1)
    return _Pairs(a, b, finite, heaviest, infinite.any(-1), ok, factors)


def _size(v: Parts) -> Part:
    return abs(v[0]) + abs(v[1]) + abs(v[2])


def _dominant(pairs: _Pairs, body: Parts, world: Parts) -> tuple[Parts, Array]:
    """The body direction whose twist is least well held, and whether it is the heaviest pair's own."""
    centre = weighted_sum(pairs.weights * dot(pairs.world, each(world)), pairs.body)
    centre = lax.stop_gradient(scale_first(binary_scale(centre, finite=True), centre))
    # A reduction, which XLA will not repeat with other rounding for each of its users.
    own = pairs.held | (abs(pack(cross(centre, body))).sum(-1) <= 256 * epsilon(body[0]))
    return select(own, body, centre), own


def _twist(pairs: _Pairs, q: Parts, axis: Parts, own: Array | bool) -> tuple[Array, Array]:
    """The best further turn about `axis`, and whether only rounding decides it."""
    # About its own direction the heaviest pair adds only rounding, which may outweigh all the others.
    weights = jnp.where(pairs.heaviest & jnp.asarray(own)[..., None], 0, pairs.weights)
    a, b, u = hub.rotate(each(hub.conjugate(q)), pairs.world), pairs.body, each(axis)
    across_a, across_b = cross(u, a), cross(u, b)
    rounding = _size(a) * _size(across_b) + _size(b) * _size(across_a)
    terms = dot(u, cross(across_b, across_a)), dot(across_a, across_b), rounding
    sin, cos, rounding = weighted_sum(weights, terms)
    free = abs(sin) + abs(cos) <= 2 * epsilon(cos) * rounding
    return arctan2(jnp.where(free, 0, sin), jnp.where(free, 1, cos)), free


def _any_rotation(a: Parts, b: Parts) -> Parts:
    """A quaternion that turns `a` to `b`. Unlike the least rotation, it is smooth at opposite vectors."""
    # A reduction, which XLA will not repeat with other rounding for each of its users.
    obtuse = (pack(a) * pack(b)).sum(-1) < 0
    start = select(obtuse, scale(-1, a), a)
    rest = root(dot(a, a) * dot(b, b)) + dot(start, b), *cross(start, b)
    return select(obtuse, hub.product(rest, (0, *perpendicular(a))), rest)


def _solve(pairs: _Pairs, *, always_held: bool = False) -> tuple[Parts, Array]:
    """The quaternion, and whether the twist about the dominant direction is free."""
    primary, in_world = pairs.primary(pairs.body), pairs.primary(pairs.world)
    q = _any_rotation(primary, in_world)
    own: Array | bool = True
    if not always_held and pairs.weights.shape[-1] > 1:
        best = nearest_quat(pack_matrix(weighted_outer(pairs.weights, pairs.world, pairs.body)))
        q = select(pairs.held, q, unpack(best))
        primary, own = _dominant(pairs, primary, in_world)
    axis = normalize(primary)
    angle, free = _twist(pairs, q, axis, own)
    image = hub.rotate(q, primary)
    q = select(free, least_rotation(primary, image), hub.product(q, hub.about(axis, angle)))
    return unpack(poison(pairs.ok, pack(hub.canonical(normalize(q))), 1)), free


@kernel(**_PAIRS)
def solve(
    world: Float[ArrayLike, "*batch n 3"],
    body: Float[ArrayLike, "*batch n 3"],
    weights: Float[ArrayLike, "*batch n"] | None = None,
) -> Float[Array, "*batch 4"]:
    """The unit quaternion, with `w ≥ 0`, of the rotation that minimises `Σ w |world - R body|²`.

    A vector's length acts as a further weight. One weight may be infinite, and that pair's directions
    then agree exactly. A pair of zero weight is ignored, even if it holds NaN.

    Derivatives are right at equal singular values too. One pair, or pairs that are all parallel, leave
    a twist free: the least rotation is returned, with the derivative of that choice. The result is NaN
    for a negative weight, two infinite ones, or no pair that has both weight and length.

    >>> gx.wahba.solve([[0, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1]]).round(3)
    Array([0.707, 0.   , 0.   , 0.707], dtype=float32)
    """
    return pack(_solve(_prepare(world, body, weights))[0])


@kernel(world=("n", 3), body=("n", 3))
def triad(
    world: Float[ArrayLike, "*batch n 3"], body: Float[ArrayLike, "*batch n 3"]
) -> Float[Array, "*batch 4"]:
    """TRIAD: the first pair's directions agree exactly, and the second pair sets the twist about them.

    It is `solve` with an infinite first weight, at a fraction of the cost. Pairs beyond the second
    share in setting the twist.
    """
    weights = jnp.ones(jnp.shape(world)[-2], jnp.result_type(world)).at[:1].set(jnp.inf)
    return pack(_solve(_prepare(world, body, weights), always_held=True)[0])


def _covariance(pairs: _Pairs, q: Parts, free: Array, frame: str) -> Array:
    # In axes whose last is the heaviest body vector, the twist's stiffness is not lost to rounding.
    primary = pairs.primary(pairs.body)
    axis, side = normalize(primary), normalize(perpendicular(primary))
    in_body = side, cross(axis, side), axis
    in_world = matmul(in_body, transpose(hub.to_matrix(q)))
    a, b = matvec(tuple(map(each, in_world)), pairs.world), matvec(tuple(map(each, in_body)), pairs.body)
    b = select(pairs.heaviest, (0, 0, b[2]), b)
    k = stiffness(weighted_outer(pairs.weights, a, b))
    # A held pair leaves the twist as the only error.
    twist_only = ((0, 0, 0), (0, 0, 0), (0, 0, k[2][2]))
    k = tuple(select(pairs.held, x, y) for x, y in zip(twist_only, k, strict=True))
    inverse = tuple(solve_symmetric(k, column) for column in IDENTITY)
    # Rounding is all that is left of a pivot where the free direction is not the heaviest pair's.
    lost = [(x <= 0) | (x * k[i][i] * epsilon(x) > 1 / 16) for i in range(3) for x in [inverse[i][i]]]
    unknown = free | (~pairs.held & (lost[0] | lost[1] | lost[2]))
    axes = in_body if frame_sign(frame) > 0 else in_world
    result = pack_matrix(matmul(matmul(transpose(axes), inverse), axes))
    for factor in pairs.factors:
        result = result * factor[..., None]
    return jnp.where((unknown & pairs.ok)[..., None, None], jnp.inf, poison(pairs.ok, result, 2))


@kernel(**_PAIRS)
def covariance(
    world: Float[ArrayLike, "*batch n 3"],
    body: Float[ArrayLike, "*batch n 3"],
    weights: Float[ArrayLike, "*batch n"] | None = None,
    *,
    frame: str = "world",
) -> Float[Array, "*batch 3 3"]:
    """The covariance, in rad², of the error of `solve` as a small rotation vector in `frame` axes.

    Each weight is taken as `1/σ²`, where `σ` is the noise of each component of that pair. The result
    is `(tr S · I - S)⁻¹` with `S = Σ w world (R body)ᵀ`, which holds while `σ` is small beside the
    vectors. An infinite weight leaves only an error about that pair. Where the pairs do not determine
    the attitude, every entry is infinite.

    >>> gx.wahba.covariance(jnp.eye(3), jnp.eye(3), [100, 100, 100]).diagonal()
    Array([0.005, 0.005, 0.005], dtype=float32)
    """
    pairs = _prepare(world, body, weights)
    return _covariance(pairs, *_solve(pairs), frame)


@kernel(a=("n", 3), b=("n", 3), weights=("n",))
def _align(a: Array, b: Array, weights: Array | None = None, *, sensitivity: bool) -> tuple[Array, ...]:
    pairs = _prepare(a, b, weights)
    q, free = _solve(pairs)
    factor = jnp.minimum(*pairs.factors[:2])
    a_scaled = scale(factor / pairs.factors[0], pairs.world)
    miss = subtract(a_scaled, hub.rotate(each(q), scale(factor / pairs.factors[1], pairs.body)))
    weights = pairs.weights / pairs.factors[2]
    rssd = root((weights * dot(miss, miss)).sum(-1)) / factor[..., 0]
    results: tuple[Array, ...] = pack(q), rssd
    if sensitivity:
        matrix = weights.mean(-1)[..., None, None] * _covariance(pairs, q, free, "world")
        results += (poison(~pairs.held, matrix, 2),)
    return *results, jnp.isfinite(q[0])


def align(a: Any, b: Any, weights: Any, sensitivity: bool) -> tuple[Array, ...]:
    """`solve` with checked values: the quaternion, the root of the least sum, and SciPy's sensitivity."""
    a, b = _as_rows("a", a), _as_rows("b", b)
    if sensitivity and as_array("a", a).shape[-2:-1] == (1,):
        raise ValueError("one pair of vectors has no sensitivity matrix: the twist about it is free")
    if weights is not None and (given := on_host(as_array("weights", weights))).ndim and is_concrete(given):
        require(given >= 0, "weights", "is negative or NaN")
        infinite = given == float("inf")
        require(~infinite | (infinite.cumsum(-1) == 1), "weights", "is infinite, and only one may be")
        if sensitivity:
            require(~infinite, "weights", "is infinite, so there is no sensitivity; see wahba.covariance")
    *results, ok = _align(a, b, weights, sensitivity=bool(sensitivity))
    require(ok, "a and b", "must be finite, and the pair that weighs most must have weight and length")
    return tuple(results)


def _as_rows(name: str, vectors: Any) -> Any:
    if as_array(name, vectors).shape != (3,):
        return vectors
    return vectors[None] if hasattr(vectors, "ndim") else [vectors]
