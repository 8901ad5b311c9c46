"""`propagate_covariance`, against the Lyapunov equation and against noisy runs."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation as Reference

import gimbax as gx
from tests.propagation.motions import (
    INERTIA,
    check_derivatives,
    coning,
    coning_rate,
    reference,
    score,
    uneven,
)

NOISE, BIAS, WALK = np.array([[1, 2, 4], [3, 1, 2], [2, 5, 1]]) * 1e-3
FIRST = 1e-6 * INERTIA


@pytest.mark.parametrize("frame", ["body", "world"])
def test_it_solves_the_lyapunov_equation_to_second_order(frame):
    def slope(t, p):
        """In body axes, of the attitude error and the bias."""
        f = np.zeros((6, 6))
        f[:3] = np.c_[np.cross(coning_rate(t), np.eye(3)), -np.eye(3)]
        change = f @ p.reshape(6, 6)
        return (change + change.T + np.diag(np.r_[NOISE, WALK] ** 2)).ravel()

    first, last = reference(coning(np.array([0, 2.0]))).as_matrix() if frame == "world" else [np.eye(3)] * 2
    start = np.diag(np.r_[0, 0, 0, BIAS] ** 2)
    start[:3, :3] = first.T @ FIRST @ first
    expected = solve_ivp(slope, (0, 2), start.ravel(), rtol=1e-10, atol=1e-18).y[:, -1].reshape(6, 6)[:3, :3]
    options = {"gyro_bias": BIAS, "bias_walk": WALK, "initial": FIRST, "frame": frame}
    run = jax.jit(lambda q, t: gx.propagate_covariance(gx.Rotation(q), t, NOISE, **options)[-1])
    coarse, fine = (
        abs(np.asarray(run(coning(t), t)) - last @ expected @ last.T).max()
        for t in (uneven(50, length=201), uneven(200))
    )
    assert np.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.2)


def test_it_matches_the_scatter_of_noisy_runs():
    h, runs, rng = 0.02, 4000, np.random.default_rng(0)
    times = h * np.arange(101)
    rates = coning_rate(times[:-1] + h / 2)
    bias = BIAS * rng.normal(size=(runs, 3))
    clean = noisy = reference(coning(0.0))
    for rate in rates:
        clean = clean * Reference.from_rotvec(h * rate)
        noisy = noisy * Reference.from_rotvec(h * (rate + bias) + NOISE * h**0.5 * rng.normal(size=(runs, 3)))
    run = jax.jit(lambda q: gx.propagate_covariance(gx.Rotation(q), times, NOISE, gyro_bias=BIAS)[-1])
    white = np.linalg.solve(np.linalg.cholesky(run(coning(times))), (clean * noisy.inv()).as_rotvec().T)
    np.testing.assert_allclose(np.cov(white), np.eye(3), atol=4 * np.sqrt(2 / runs))


def test_derivatives():
    def total(q, times, noise):
        return score(gx.propagate_covariance(gx.Rotation(q), times, noise, gyro_bias=noise, bias_walk=0.5))

    check_derivatives(total, coning(uneven(4)), uneven(4), 100 * NOISE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gyro_noise": -1.0}, "gyro_noise must be zero or more"),
        ({"bias_walk": np.ones(2)}, r"bias_walk must have shape \(..., 3\)"),
        ({"initial": -INERTIA}, "initial is no covariance"),
        ({"times": [0, 1, 2]}, r"rotations must have shape \(3, ...\)"),
    ],
)
def test_bad_input_is_named(arguments, message):
    good = {"rotations": gx.Rotation.identity(2), "times": [0, 1], "gyro_noise": 1.0}
    with pytest.raises(ValueError, match=message):
        gx.propagate_covariance(**good | arguments)
