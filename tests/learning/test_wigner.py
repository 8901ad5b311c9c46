"""Wigner matrices against SciPy's spherical harmonics."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

import gimbax as gx
from tests.differences import checker

# The identity, both kinds of gimbal lock, half turns, a tiny turn, and any.
HARD = np.pi * np.array([[0, 0, 0], [0, 0, 0.3], [0, 0.5, 0], [0, 1, 0], [0, 0, 1], [1e-9, 0, 0]])
TURNS = Rotation.concatenate([Rotation.from_rotvec(HARD), Rotation.random(4, rng=0)])
QUATS = -3 * TURNS.as_quat(scalar_first=True)
POINTS = np.random.default_rng(0).normal(size=(300, 3))


def harmonics(degree, points):
    x, y, z = points.T
    m = np.arange(-degree, degree + 1)[:, None]
    values = (-1.0) ** m * sph_harm_y(degree, abs(m), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return np.where(m < 0, values.imag, values.real) * np.where(m == 0, 1, np.sqrt(2))


def by_scipy(degree, quats):
    inverse = np.linalg.pinv(harmonics(degree, POINTS))
    turns = Rotation.from_quat(quats, scalar_first=True)
    return np.array([harmonics(degree, turn.apply(POINTS)) @ inverse for turn in turns])


@pytest.mark.parametrize(
    ("degree", "dtype", "atol"),
    [(0, "f8", 0), (3, "f8", 1e-14), (32, "f8", 1e-13), (32, "f4", 1e-5)],
)
def test_matrices_turn_the_harmonics_and_are_orthogonal(degree, dtype, atol):
    quats = QUATS.astype(dtype)
    found = np.array(gx.wigner.matrix(gx.Rotation(quats), degree), float)
    assert_allclose(found, by_scipy(degree, quats.astype(float)), rtol=1e-15, atol=atol)
    assert abs(found @ found.mT - np.eye(2 * degree + 1)).max() <= min(atol, 1e-5)


def test_the_highest_degree_fits_float32():
    found = np.array(gx.wigner.matrix(gx.Rotation(QUATS.astype("f4")), 128), float)
    assert abs(found @ found.mT - np.eye(257)).max() < 1e-5
    angles = TURNS.magnitude()
    characters = np.cos(np.outer(angles, np.arange(-128, 129))).sum(1)
    assert_allclose(np.trace(found, axis1=1, axis2=2), characters, atol=2e-4)


def test_degree_one_is_the_rotation_matrix_on_y_z_x():
    order = [1, 2, 0]
    assert_allclose(
        gx.wigner.matrix(gx.Rotation(QUATS), 1), TURNS.as_matrix()[:, order][..., order], atol=1e-15
    )


def test_two_derivatives_at_the_identity_and_at_lock():
    check = checker(lambda q: gx.wigner.matrix(gx.Rotation(q), 6))
    check(lambda q: by_scipy(6, q), QUATS, tolerance=1e-6)


def test_rotate_turns_a_function_and_broadcasts():
    coefficients = np.random.default_rng(1).normal(size=(2, 1, 36))
    found = gx.wigner.rotate(gx.Rotation(QUATS), coefficients)

    def basis(points):
        return np.concatenate([harmonics(degree, points) for degree in range(6)])

    expected = np.stack([coefficients[:, 0] @ basis(turn.inv().apply(POINTS)) for turn in TURNS], 1)
    assert_allclose(np.array(found) @ basis(POINTS), expected, atol=1e-13)


def test_the_program_does_not_grow_with_the_degree():
    def size(degree):
        lowered = jax.jit(gx.wigner.matrix, static_argnums=1).lower(gx.Rotation(QUATS), degree)
        return lowered.as_text().count("\n")

    assert size(32) < 1.1 * size(8)


def test_bad_input_is_named():
    for degree in (-1, 129, 1.5):
        with pytest.raises(ValueError, match="degree must be a fixed whole number from 0 to 128"):
            gx.wigner.matrix(gx.Rotation(QUATS), degree)
    with pytest.raises(ValueError, match=r"coefficients must have shape \(\.\.\., \(L \+ 1\)²\)"):
        gx.wigner.rotate(gx.Rotation(QUATS), np.ones(5))
    with pytest.raises(ValueError, match="rotation must be a gimbax Rotation"):
        gx.wigner.matrix(np.eye(3), 2)
