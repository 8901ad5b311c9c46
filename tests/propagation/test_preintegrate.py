"""`preintegrate` against a closed-form path, Monte Carlo and GTSAM. Single spans share one length."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gimbax as gx

ROWS = 201
GRAVITY, ZERO = np.array([0, 0, -9.81]), np.zeros(3)
NOISES = {"gyro_noise": np.array([0.01, 0.02, 0.005]), "acc_noise": np.array([0.05, 0.02, 0.1])}
PITCH = np.array([1.3, 2.1, 0.7])


def attitude(t):
    """Coning: a turn about z, a fixed tilt, and a spin about the body's z."""
    return Rotation.from_euler("ZXZ", np.stack([2 * t, 0.5 + 0 * t, -3 * t], -1))


def state(t):
    return gx.Rotation(attitude(t).as_quat(scalar_first=True)), PITCH * np.cos(PITCH * t), np.sin(PITCH * t)


def readings(times):
    """The exact means of rate and specific force over the interval that ends at each time."""
    points, weights = np.polynomial.legendre.leggauss(5)
    t = times[:, None] - np.diff(times, prepend=times[0])[:, None] * (points + 1) / 2
    rate = attitude(t).inv().apply([0, 0, 2]) - [0, 0, 3]
    force = attitude(t).inv().apply(-(PITCH**2) * np.sin(PITCH * t[..., None]) - GRAVITY)
    return weights @ rate / 2, weights @ force / 2


def span(times, gyr, acc, gyro_bias=ZERO, acc_bias=ZERO, **noises):
    """Filled up with the last row, as the manual advises."""
    rows = np.minimum(np.arange(ROWS), len(times) - 1)
    return gx.preintegrate(
        times[rows], gyr[rows], acc[rows], gyro_bias=gyro_bias, acc_bias=acc_bias, **NOISES | noises
    )


def error(found, truth):
    parts = truth.rotation.minus(found.rotation), truth.velocity - found.velocity
    return np.concatenate([*parts, truth.position - found.position], -1)


def assert_same(a, b, atol=1e-12):
    jax.tree.map(lambda x, y: assert_allclose(x, y, atol=atol, rtol=0), a, b)


TIMES = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 21))
GYR, ACC = readings(TIMES)


def test_a_closed_form_path_is_met_to_second_order():
    misses = []
    for steps in (50, 100, 200):
        times = 0.3 + np.linspace(0, 1, steps + 1) ** 1.3
        found, true = span(times, *readings(times)).predict(*state(0.3), GRAVITY), state(1.3)
        misses.append(
            np.linalg.norm([found[0].minus(true[0]), found[1] - true[1], found[2] - true[2]], axis=1)
        )
    assert_allclose(np.log2(np.divide(misses[:-1], misses[1:])), 2, atol=0.05)
    assert misses[-1].max() < 1e-4


def test_one_step_has_the_textbook_covariance():
    p = span(np.array([0, 2.0]), np.zeros((2, 3)), np.zeros((2, 3)))
    assert_allclose(p.covariance[:3, :3], 2 * np.diag(NOISES["gyro_noise"] ** 2), atol=1e-16)
    expected = np.kron([[2, 2], [2, 8 / 3]], np.diag(NOISES["acc_noise"] ** 2))
    assert_allclose(p.covariance[3:, 3:], expected, atol=1e-16)


def test_the_covariance_is_that_of_monte_carlo():
    rng, count = np.random.default_rng(1), 20_000
    root = np.sqrt(np.diff(TIMES, prepend=0))[:, None, None]
    gyr, acc = (
        x[:, None] + rng.normal(size=(21, count, 3)) * noise / root
        for x, noise in zip((GYR, ACC), NOISES.values(), strict=True)
    )
    clean = span(TIMES, GYR, ACC)
    whitened = np.linalg.solve(
        np.linalg.cholesky(clean.covariance), error(gx.preintegrate(TIMES, gyr, acc), clean).T
    )
    assert_allclose(whitened @ whitened.T / count, np.eye(9), atol=0.04)  # four standard errors


def test_the_correction_is_the_derivative_in_the_biases():
    p, biases = span(TIMES, GYR, ACC), np.random.default_rng(2).normal(size=(2, 3))
    misses = [
        abs(error(p.corrected(*b), span(TIMES, GYR, ACC, *b))).max() for b in (1e-2 * biases, 1e-3 * biases)
    ]
    assert_allclose(misses[0] / misses[1], 100, rtol=0.02)
    assert_same(p.corrected(*biases).corrected(ZERO, ZERO), p)


def test_joined_spans_are_the_whole_span():
    first, whole = span(TIMES[:8], GYR[:8], ACC[:8]), span(TIMES, GYR, ACC)
    assert_same(first @ span(TIMES[7:], GYR[7:], ACC[7:]), whole)
    other = first @ span(TIMES[7:], GYR[7:], ACC[7:], gyro_bias=ZERO + 1e-3, acc_bias=ZERO - 1e-2)
    assert abs(error(other, whole)).max() < 1e-5


def test_it_matches_gtsam(data):
    d = dict(np.load(data / "reference" / "gtsam_preintegration.npz"))
    noises = {name: d[name] for name in NOISES}
    p = span(d["t"], d["gyr"], d["acc"], d["gyro_bias"], d["acc_bias"], **noises)
    new = p.corrected(d["new_gyro_bias"], d["new_acc_bias"])
    end = p.predict(gx.Rotation(d["start_quat"]), d["start_velocity"], d["start_position"], d["gravity"])
    for prefix, (rotation, velocity, position), turn, move in [
        ("", (p.rotation, p.velocity, p.position), 1e-7, 1e-5),
        ("new_", (new.rotation, new.velocity, new.position), 2e-5, 5e-4),
        ("end_", end, 1e-7, 1e-5),
    ]:
        assert np.linalg.norm(rotation.minus(gx.Rotation(d[f"{prefix}quat"]))) < turn
        assert_allclose([velocity, position], [d[f"{prefix}velocity"], d[f"{prefix}position"]], 0, move)
    size = np.sqrt(np.diag(d["covariance"]))
    assert (abs(p.covariance - d["covariance"]) < 1e-4 * np.outer(size, size)).all()


def test_the_gradient_is_that_of_finite_differences():
    def score(times, gyr, acc, noise):
        p = span(times, gyr, acc, gyro_noise=noise)
        return p.position[0] * p.velocity[1] + p.rotation.as_rotvec()[2] + 100 * p.covariance[0, 4]

    point = TIMES, GYR, ACC, NOISES["gyro_noise"]
    for k, gradient in enumerate(jax.jit(jax.grad(score, (0, 1, 2, 3)))(*point)):
        step = 1e-6 * np.random.default_rng(k).normal(size=gradient.shape)
        ahead, behind = (score(*point[:k], point[k] + x, *point[k + 1 :]) for x in (step, -step))
        assert_allclose((gradient * step).sum(), (ahead - behind) / 2, rtol=1e-6)


def test_spans_have_their_own_epoch_times_in_float32():
    stamps = np.datetime64("2031-01-01", "ns") + (TIMES * 1e9).astype("m8[ns]")
    rows = np.arange(11)[:, None] + [0, 10]
    gyr, acc = (x[rows].astype(np.float32) for x in (GYR, ACC))
    gyr[0] = acc[0] = np.nan  # not used
    spans = gx.preintegrate(stamps[rows], gx.Vector(gyr, "imu"), acc, **NOISES)
    assert (spans.shape, spans.covariance.dtype, spans.rotation.source) == ((2,), np.float32, "imu")
    expected = span(TIMES[10:], GYR[10:], ACC[10:])
    assert_same(jax.tree.leaves(spans[1]), jax.tree.leaves(expected), atol=3e-6)
    with pytest.raises(gx.FrameError):
        spans.predict(gx.Rotation.identity().with_frames("camera", "enu"), ZERO, ZERO, GRAVITY)


def test_predict_keeps_and_checks_labels():
    p, start = span(TIMES, GYR, ACC), state(0.0)[0].with_frames("imu", "enu")
    rotation, velocity, position = p.predict(start, gx.Vector(ZERO, "enu"), ZERO, GRAVITY)
    assert (rotation.source, rotation.target, velocity.frame, position.shape) == ("imu", "enu", "enu", (3,))
    with pytest.raises(gx.FrameError, match="gravity must be in 'enu'"):
        p.predict(start, ZERO, ZERO, gx.Vector(GRAVITY, "ned"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": TIMES[::-1]}, "index 1.*runs backwards"),
        ({"times": np.c_[TIMES, -TIMES]}, r"index \(1, 1\).*runs backwards"),
        ({"gyr": GYR[1:]}, r"gyr must have shape \(21, ..., 3\)"),
        ({"acc": np.where(np.arange(21)[:, None] == 4, np.nan, ACC)}, "acc at index 4 is not finite"),
        ({"acc_noise": -1}, "acc_noise must be zero or more"),
        ({"gyro_bias": [0, 0]}, "gyro_bias must have shape"),
        ({"gyr": gx.Vector(GYR, "imu"), "acc": gx.Vector(ACC, "body")}, "across frames"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        gx.preintegrate(**{"times": TIMES, "gyr": GYR, "acc": ACC} | change)
