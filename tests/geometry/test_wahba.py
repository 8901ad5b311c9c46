"""Wahba's problem against SciPy, closed forms and simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker

RNG = np.random.default_rng(0)
TRUTH = Scipy.random(rng=RNG)
BODY = RNG.normal(size=(3, 3))
WORLD = TRUTH.apply(BODY) + 0.2 * RNG.normal(size=(3, 3))
WEIGHTS, HELD = np.array([1.0, 2.0, 0.5]), np.array([1.0, np.inf, 0.5])

solve = jax.jit(gx.wahba.solve)
both = jax.jit(lambda *pairs: (gx.wahba.solve(*pairs), gx.wahba.covariance(*pairs)))


def as_scipy(q):
    return Scipy.from_quat(np.array(q, float), scalar_first=True)


def miss(q, expected):
    return (as_scipy(q).inv() * expected).magnitude()


def by_scipy(world, body, weights):
    return Scipy.align_vectors(world, body, weights)[0]


@pytest.mark.parametrize("weights", [WEIGHTS, HELD, np.array([0.0, 1.0, 1.0])])
@pytest.mark.parametrize("size", [1, 1e-150, 1e150])
def test_solution_is_scipys_at_any_size(weights, size):
    q, _ = both(size * WORLD, size * BODY, size * weights)
    assert miss(q, by_scipy(WORLD, BODY, weights)) < 1e-14
    assert q[0] > 0


def test_a_huge_weight_tends_to_an_infinite_one():
    assert miss(both(WORLD, BODY, np.array([1, 1e20, 0.5]))[0], by_scipy(WORLD, BODY, HELD)) < 1e-14


def test_half_turns_are_found():
    for turn in Scipy.from_rotvec(np.pi * np.r_[np.eye(3), [[0.6, 0.8, 0]]]):
        for weights in WEIGHTS, HELD:
            assert miss(both(turn.as_matrix().T.round(15), np.eye(3), weights)[0], turn) < 1e-14


def test_derivatives_are_right_at_equal_singular_values_and_with_a_held_pair():
    check = checker(lambda *pairs: gx.quat.to_matrix(gx.wahba.solve(*pairs)), second=False)
    axes, opposite = np.eye(3), np.diag([-1.0, -1.0, 1.0])
    for pairs in (
        (WORLD, BODY, WEIGHTS),
        (axes, axes, np.ones(3)),
        (WORLD, BODY, HELD),
        (opposite, axes, HELD),
    ):
        check(lambda *pairs: by_scipy(*pairs).as_matrix(), *pairs)


def test_triad_is_the_textbook_construction():
    def triad(v):
        first, second = v[0] / np.linalg.norm(v[0]), np.cross(*v) / np.linalg.norm(np.cross(*v))
        return np.stack([first, second, np.cross(first, second)], 1)

    found = jax.jit(gx.wahba.triad)(WORLD[:2], BODY[:2])
    assert_allclose(as_scipy(found).as_matrix(), triad(WORLD[:2]) @ triad(BODY[:2]).T, atol=1e-14)


def test_parallel_pairs_give_the_least_rotation_and_no_covariance():
    sizes = np.array([[1], [-2], [0.3]])
    q, covariance = both(sizes * WORLD[0], sizes * BODY[0], WEIGHTS)
    assert miss(q, by_scipy(WORLD[0], BODY[0], None)) < 1e-14
    assert (covariance == np.inf).all()


def test_a_pair_without_weight_may_be_missing_and_bad_weights_give_nan():
    gappy, weights = np.r_[[[np.nan] * 3], WORLD[1:]], np.array([0.0, 1.0, 1.0])
    jax.tree.map(assert_allclose, both(gappy, BODY, weights), both(WORLD, BODY, weights))
    for world, bad in (gappy, WEIGHTS), (WORLD, -weights), (WORLD, 0 * weights), (WORLD, HELD[[1, 1, 0]]):
        assert all(np.isnan(x).all() for x in both(world, BODY, bad))


@pytest.mark.parametrize("noise", [[1e-3, 3e-3, 2e-3], [1e-3, 0, 2e-3]])
def test_covariance_is_that_of_simulated_errors(noise):
    world, noise = TRUTH.apply(BODY), np.array(noise)
    with np.errstate(divide="ignore"):
        weights = noise**-2
    seen = BODY + noise[:, None] * np.random.default_rng(1).normal(size=(20_000, 3, 3))
    errors = (as_scipy(solve(world, seen, weights)) * TRUTH.inv()).as_rotvec()
    expected = np.cov(errors.T)
    assert_allclose(both(world, BODY, weights)[1], expected, atol=0.03 * expected.max())


def test_covariance_turns_into_body_axes():
    q, in_world = both(WORLD, BODY, WEIGHTS)
    in_body = jax.jit(lambda *pairs: gx.wahba.covariance(*pairs, frame="body"))(WORLD, BODY, WEIGHTS)
    r = as_scipy(q).as_matrix()
    assert_allclose(r @ in_body @ r.T, in_world, atol=1e-13)


@pytest.mark.x32
def test_a_narrow_field_of_view_keeps_its_twist_in_float32():
    stars = Scipy.random(rng=1).apply(np.c_[1e-3 * RNG.normal(size=(8, 2)), np.ones(8)])
    world, body = TRUTH.apply(stars).astype(np.float32), stars.astype(np.float32)
    # The rounding of the input alone is worth 1e-4 rad of twist; a float32 sum of outer products, 0.1 rad.
    assert miss(solve(world, body), TRUTH) < 3e-4


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"weights must have shape \(..., 3\)"):
        gx.wahba.solve(WORLD, BODY, [1, 2])
    with pytest.raises(ValueError, match="at least one vector"):
        gx.wahba.solve(WORLD[:0], BODY[:0])


def test_a_sharded_batch_needs_no_weights():
    pairs, mesh = tuple(np.random.default_rng(0).normal(size=(2, 8, 5, 3))), jax.make_mesh((4,), ("b",))
    sharded, expected = jax.device_put(pairs, jax.NamedSharding(mesh, jax.P("b"))), solve(*pairs)
    assert_allclose(solve(*sharded), expected, atol=1e-12)
    with jax.set_mesh(mesh):
        found = solve(*sharded)
    assert_allclose(found, expected, atol=1e-12)
