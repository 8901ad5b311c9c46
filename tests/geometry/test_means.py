"""Means, the median and the covariance, against plain iterations written with SciPy."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker

R = gx.Rotation
RNG = np.random.default_rng(0)
CENTRE = Scipy.random(rng=RNG)


def around(offsets):
    """Quaternions of any sign and norm, at these rotation vectors from `CENTRE`."""
    q = (CENTRE * Scipy.from_rotvec(offsets)).as_quat(scalar_first=True)
    return q * RNG.choice([-2, -1, 1, 3], (*q.shape[:-1], 1))


def as_scipy(q):
    return Scipy.from_quat(np.array(q, float), scalar_first=True)


CLOUD, WEIGHTS, EVEN = around(0.5 * RNG.normal(size=(6, 3))), RNG.uniform(0.8, 1.2, 6), np.ones(6)
median = jax.jit(lambda q, weights: R(q).median(weights).wxyz)


def by_iteration(kind, q, weights):
    items = as_scipy(q)
    centre = items.mean(weights)
    for _ in range(1000):
        r = (centre.inv() * items).as_rotvec()
        pulls = weights / np.linalg.norm(r, axis=1) if kind == "median" else weights
        step = pulls @ r / pulls.sum()
        centre = centre * Scipy.from_rotvec(step)
        if abs(step).max() < 2e-16:
            break
    return centre


@pytest.mark.parametrize("kind", ["geodesic_mean", "median"])
def test_values_and_derivatives(kind):
    check = checker(lambda q, weights: getattr(R(q), kind)(weights).as_matrix())
    check(lambda *x: by_iteration(kind, *x).as_matrix(), CLOUD, WEIGHTS, tolerance=1e-6)


@pytest.mark.parametrize("kind", ["mean", "median"])
def test_identical_rotations_share_the_derivative(kind):
    def centre(steps):
        rotation = R(CLOUD[0])
        return (getattr(rotation.plus(steps), kind)().minus(rotation),) * 2

    jacobian, value = jax.jit(jax.jacrev(centre, has_aux=True))(np.zeros((4, 3)))
    assert_allclose(value, 0, atol=1e-15)
    assert_allclose(jacobian, np.eye(3)[:, None].repeat(4, 1) / 4, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_centres_are_stationary_for_tight_wide_and_flat_sets(dtype):
    shapes = np.array([[1e-3] * 3, [0.3] * 3, [9, 9, 9], [0.5, 0.01, 0.01], [0.5, 0.5, 0]])
    q = around(shapes[:, None, None] * RNG.normal(size=(5, 60, 6, 3))).astype(dtype)
    centres = jax.jit(lambda q: (R(q).geodesic_mean(axis=-1).wxyz, R(q).median(axis=-1).wxyz))(q)
    to_mean, to_median = ((as_scipy(c[..., None, :]).inv() * as_scipy(q)).as_rotvec() for c in centres)
    eps, angles = np.finfo(dtype).eps, np.linalg.norm(to_median, axis=-1, keepdims=True)
    assert abs(to_mean.mean(-2)).max() < 8 * eps
    # The unit pulls cancel, or are outweighed by an item that the median sits on.
    on_item = angles < 16 * eps
    inverse = np.where(on_item, 0, 1 / np.maximum(angles, eps))
    excess = np.linalg.norm((to_median * inverse).sum(-2), axis=-1) - on_item.sum((-2, -1))
    assert (excess < 16 * eps * inverse.sum((-2, -1))).all()


def test_median_ignores_outliers():
    q = around(np.r_[0.01 * RNG.normal(size=(4, 3)), [[2, 0, 0], [2, 1, 0]]])
    assert (as_scipy(median(q, EVEN)).inv() * CENTRE).magnitude() < 0.02
    assert (as_scipy(q).mean().inv() * CENTRE).magnitude() > 0.4


def test_median_about_one_axis_is_the_middle_angle_and_follows_it():
    def middle(angles):
        return R.from_euler("z", angles[:, None]).median().as_rotvec()[2]

    value, gradient = jax.jit(jax.value_and_grad(middle))(np.array([0.1, 1.4, 0.3, -0.2, 0.9]))
    assert_allclose(value, 0.3, atol=1e-15)
    assert_allclose(gradient, [0, 0, 1, 0, 0], atol=1e-14)


def test_a_rotation_without_weight_may_be_missing():
    weights = np.array([0, 0, 1, 1, 1, 1.0])
    gappy = np.r_[[[np.nan] * 4, [0] * 4], CLOUD[2:]]
    assert_allclose(median(gappy, weights), median(CLOUD, weights), atol=1e-14)
    for q, bad in (gappy, EVEN), (CLOUD, weights - 0.5), (CLOUD, 0 * weights):
        assert np.isnan(median(q, bad)).all()


def test_covariance_is_numpys_of_the_offsets():
    @jax.jit
    def covariances(q, weights, about):
        world = R(q).covariance(about=R(about), ddof=0, frame="world")
        return R(q[:, None]).covariance(weights[:, None], axis=0), world

    body, world = covariances(CLOUD, WEIGHTS, CENTRE.as_quat(scalar_first=True))
    offsets = (by_iteration("geodesic_mean", CLOUD, WEIGHTS).inv() * as_scipy(CLOUD)).as_rotvec()
    assert_allclose(body, np.cov(offsets.T, aweights=WEIGHTS)[None], atol=1e-14, strict=True)
    offsets = (as_scipy(CLOUD) * CENTRE.inv()).as_rotvec()
    assert_allclose(world, offsets.T @ offsets / 6, atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, -1, 1, 1, 1, 1]}, "weights at index 1 is negative"),
        ({"weights": 0 * EVEN}, "has no weight"),
        ({"weights": np.ones((2, 6))}, "weights must broadcast"),
        ({"weights": np.eye(6)[0]}, "too few rotations"),
        ({"axis": 1}, "axis must be"),
        ({"about": R.identity(2)}, "about must be one rotation"),
        ({"frame": "ned"}, "frame must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        functools.partial(R(CLOUD).covariance, about=R(CLOUD[0]))(**arguments)


def test_an_empty_set_has_no_mean():
    with pytest.raises(ValueError, match="empty set"):
        R.identity(0).mean()
