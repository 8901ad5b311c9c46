"""The nearest rotation, where singular values are equal, graded or zero."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker


def by_svd(m):
    u, _, vt = np.linalg.svd(m)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def hard_matrices(n=2000):
    rng = np.random.default_rng(0)
    u, v = Scipy.random(shape=(2, n), rng=rng).as_matrix()
    one, sign, any_size = np.ones(n), rng.choice([-1, 1], n), rng.random(n)
    a, b = 10 ** rng.uniform(-17, 0, (2, n))
    spectra = [
        (one, 1 - a, 1 - a * any_size),
        (one, 1 - a, b - 1),
        (one, 1 - a, sign * any_size),
        (one, a, sign * b),
        (one, one / 2, sign * (1 - a) / 2),
    ]
    cube = Scipy.create_group("O").as_matrix().round()[rng.integers(24, size=n)]
    # Half turns, and turns with equal entries, sit where the quaternion's sign and formula change.
    axes = rng.choice([-2, -1, 1e-20, 1, 2], (n, 3))
    angles = np.pi / 6 * rng.choice([2, 3, 4, 6], (n, 1))
    ties = Scipy.from_rotvec(angles * axes / np.linalg.norm(axes, axis=1, keepdims=True)).as_matrix()
    return np.concatenate(
        [
            *(u * np.stack(s, -1)[:, None] @ v for s in spectra),
            cube + a[:, None, None] * rng.normal(size=(n, 3, 3)),
            ties @ (v.mT * rng.uniform(0.5, 2, (n, 1, 3)) @ v),
            rng.integers(-2, 3, (n, 3, 3)),
            rng.normal(size=(n, 3, 3)) * 10 ** rng.uniform(-30, 30, (n, 1, 1)),
            np.zeros((1, 3, 3)),
        ]
    )


@pytest.mark.parametrize(("dtype", "singly"), [(np.float32, False), (np.float32, True), (np.float64, False)])
def test_result_is_the_best_rotation_to_rounding(dtype, singly):
    m, eps = hard_matrices().astype(dtype), np.finfo(dtype).eps
    r, m = (
        np.asarray(jax.lax.map(gx.matrix.nearest, m) if singly else gx.matrix.nearest(m), float),
        m.astype(float),
    )
    assert_allclose(r.mT @ r, np.broadcast_to(np.eye(3), r.shape), atol=8 * eps)
    assert_allclose(np.linalg.det(r), 1, atol=12 * eps)
    # The best rotation leaves a symmetric factor, and reaches the largest trace.
    s, size = r.mT @ m, np.linalg.norm(m, 2, axis=(1, 2))
    assert (abs(s - s.mT).max((1, 2)) <= 16 * eps * size).all()
    assert (np.trace(by_svd(m).mT @ m - s, axis1=1, axis2=2) <= 16 * eps * size).all()


def test_a_mirror_loses_its_smallest_direction_and_nan_stays_in_its_element():
    m = np.stack([np.diag([3.0, 2.0, -1.0]), np.diag([1.0, np.nan, 1.0]), np.diag([1.0, 1.0, np.inf])])
    found = jax.jit(gx.matrix.nearest)(m)
    assert_allclose(found[0], np.eye(3), atol=1e-15)
    assert np.isnan(found[1:]).all()


def test_derivatives_are_right_at_equal_singular_values_too():
    check = checker(gx.matrix.nearest)
    u, v = Scipy.random(2, rng=0).as_matrix()
    for m in np.eye(3), np.diag([-1.0, 1.0, -1.0]), u:
        check(by_svd, m)
    for spectrum in (3, 2, 1), (2, 2, 1), (2, 1, 1), (3, 2, -1), (2, 2, -1), (2, 1, 0):
        check(by_svd, u * spectrum @ v)


def test_derivative_at_the_identity_is_the_skew_part():
    change = np.random.default_rng(0).normal(size=(3, 3))
    found = jax.jit(lambda m: jax.jvp(gx.matrix.nearest, (m,), (change,))[1])
    assert_allclose(found(np.eye(3)), (change - change.T) / 2, atol=1e-15)
    assert_allclose(found(np.zeros((3, 3))), 0)
