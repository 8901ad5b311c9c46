"""Simulated logs with noise, gaps and disturbances."""

from itertools import product

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import gimbax as gx
from gimbax.estimators import Kalman, Madgwick, Mahony
from tests.estimation.scenes import (
    CAUSAL,
    FIELD,
    FILTERS,
    METHODS,
    TIMES,
    Log,
    handheld,
    name,
    rms,
    scipy,
    spinning,
)

every = pytest.mark.parametrize("method", METHODS, ids=name)
filters = pytest.mark.parametrize("method", FILTERS, ids=name)
causal = pytest.mark.parametrize("method", CAUSAL, ids=name)
LATE = TIMES > 60


def bound(method, tight, loose):
    return tight if method in FILTERS else loose


@filters
def test_it_starts_in_motion_and_learns_the_bias(method):
    log, bias = handheld(gyro_bias=0.0), np.radians([3, -2, 1])
    log.gyr += bias
    result = log.run(method)
    assert rms(log.angle(result)[-3000:]) < 2
    assert rms(log.tilt(result)[-3000:]) < 0.4
    np.testing.assert_allclose(result.gyro_bias[-1], bias, atol=0.002)


@pytest.mark.parametrize("method", [Mahony(), Madgwick()], ids=name)
def test_the_classic_filters_learn_a_bias_within_minutes(method):
    log, bias = spinning(np.arange(24_000) / 100, start=(0.3, 1, -2)), np.radians([1, -0.5, 0.7])
    log.gyr += bias
    result = log.run(method)
    assert log.angle(result)[-1] < 0.1
    np.testing.assert_allclose(result.gyro_bias[-1], bias, atol=2e-4)


def test_the_smoother_is_best_and_both_beat_the_classics():
    log = handheld(1)
    kalman, smoother, *classics = (rms(log.tilt(log.run(method))) for method in METHODS)
    assert smoother < 0.5 * kalman
    assert kalman < min(classics)


@filters
def test_a_bias_far_beyond_its_prior_is_learned_in_the_end(method):
    log, bias = handheld(gyro_bias=0.0), np.radians([8, -6, 5])
    log.gyr += bias
    log.mag[:] = np.nan
    result = log.run(method)
    assert rms(log.tilt(result)[-2000:]) < 2
    np.testing.assert_allclose(result.gyro_bias[-1], bias, atol=0.01)


@filters
def test_rest_shows_the_bias_without_a_magnetometer(method):
    log = spinning(TIMES[:1000], start=(0.3, 1, -2))
    log.gyr += np.radians([1, -2, 3]) + np.random.default_rng(0).normal(0, 0.002, log.gyr.shape)
    log.mag[:] = np.nan
    np.testing.assert_allclose(log.run(method).gyro_bias[-1], np.radians([1, -2, 3]), atol=3e-4)


@filters
@pytest.mark.parametrize("rate", [(0, 0, 1), (0, 0, 3), (1, 0, 0), (0, 2, 0)])
def test_a_slow_steady_turn_is_not_taken_for_bias(method, rate):
    log = spinning(TIMES, np.radians(rate))
    assert log.angle(log.run(method))[LATE].max() < 2


@every
@pytest.mark.parametrize("rest", [0.0, 200.0])
def test_a_passing_disturbance_is_rejected(method, rest):
    log = handheld(2, rest)
    during = (TIMES > 70) & (TIMES < 80)
    clean = log.run(method)
    log.mag[during] += log.truth[during].inv().apply([25, 0, 15])  # 51° of heading
    moved = (scipy(log.run(method).rotation) * scipy(clean.rotation).inv()).magnitude()
    assert np.degrees(moved[LATE].max()) < bound(method, 2, 6)


@every
@pytest.mark.parametrize("rest", [0.0, 200.0])
@pytest.mark.parametrize("gain", [1.0, 1.3])
def test_a_lasting_field_becomes_the_new_north(method, rest, gain):
    log, turn = handheld(3, rest), Rotation.from_rotvec([0, 0, 0.6])
    after = TIMES > 20
    undisturbed = log.tilt(log.run(method))
    log.mag[after] += log.truth[after].inv().apply(gain * turn.apply(FIELD) - FIELD)
    log.truth = turn.inv() * log.truth
    result = log.run(method)
    assert rms(log.angle(result)[-1000:]) < 5
    assert rms(log.tilt(result)[after]) < rms(undisturbed[after]) + bound(method, 0.2, 1)


@filters
@pytest.mark.parametrize("start", [0, 3000])
def test_a_magnet_on_the_body_is_learned(method, start):
    log = handheld(4)
    log.mag[start:] += [15, -10, 20]
    result = log.run(method)
    assert rms(log.angle(result)[LATE]) < 3
    assert rms(log.tilt(result)[LATE]) < 0.5


@filters
def test_a_useless_magnetometer_leaves_the_tilt_alone(method):
    log = handheld(4)
    log.mag = log.mag * [1.5, 0.6, 1] + 30 * np.sin(np.outer(TIMES, [0.7, 1.3, 2.1]))
    misled = rms(log.tilt(log.run(method)))
    log.mag[:] = np.nan
    assert misled < 1.2 * rms(log.tilt(log.run(method)))


@every
def test_slower_sensors(method):
    log = handheld(5, 3.0)
    log.acc[np.arange(len(TIMES)) % 4 != 1] = log.mag[np.arange(len(TIMES)) % 10 != 7] = np.nan
    assert rms(log.angle(log.run(method))[LATE]) < bound(method, 2.5, 6)


@pytest.mark.parametrize(
    ("method", "kind"),
    [*product(METHODS, ["rows left out", "NaN rows", "a day"]), *product(FILTERS, ["saturation", "spikes"])],
    ids=lambda x: x if isinstance(x, str) else name(x),
)
def test_it_recovers(method, kind):
    log, gap = handheld(6), (TIMES > 30) & (TIMES < 33)
    if kind == "NaN rows":
        log.gyr[gap] = log.acc[gap] = log.mag[gap] = np.nan
    elif kind == "saturation":
        log.gyr[gap] = log.gyr[gap].clip(-0.2, 0.2)
    elif kind == "spikes":
        log.gyr[3000], log.acc[3100], log.mag[3200] = 100, 3000, 1e9
    else:
        log.times[TIMES >= 33] += 86400 * (kind == "a day")
        log = log[~gap]
    result = log.run(method)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(result))
    assert rms(log.angle(result)[-2000:]) < bound(method, 3, 6)
    assert rms(log.tilt(result)[-5000:]) < bound(method, 1, 4)


@filters
def test_the_covariance_grows_in_a_gap(method):
    log = handheld(6)
    log.gyr[3000:3200] = log.acc[3000:3200] = log.mag[3000:3200] = np.nan
    result = log.run(method)
    spread = np.degrees(np.sqrt(np.trace(result.covariance, axis1=1, axis2=2)))
    assert spread[3100] > 5 * max(spread[2900], spread[6000])
    assert (log.angle(result) < 4 * spread)[2900:6000].all()


@filters
def test_the_covariance_holds_the_truth_of_a_good_sensor(method):
    inside = []
    for seed in range(8):
        log = handheld(100 + seed, 5.0 * (seed % 2))
        result = log.run(method)
        error, covariance = np.radians(log.error(result))[::20], np.asarray(result.covariance)[::20]
        np.testing.assert_allclose(covariance, covariance.mT, atol=1e-15)
        assert np.linalg.eigvalsh(covariance).min() > 0
        distance = np.einsum("ti,ti->t", error, np.linalg.solve(covariance, error[..., None])[..., 0])
        inside.append(np.mean(distance < chi2.ppf(0.95, 3)))
    # The defaults allow for rougher sensors and places than this one, so the region may be too large.
    assert np.mean(inside) > 0.95


@every
def test_the_quaternion_keeps_its_sign_and_norm(method):
    wxyz = np.asarray(handheld(7).run(method).rotation.wxyz)
    np.testing.assert_allclose(np.linalg.norm(wxyz, axis=1), 1, atol=1e-9)
    assert (wxyz[1:] * wxyz[:-1]).sum(1).min() > 0


@pytest.mark.parametrize("method", [Kalman(), Madgwick()], ids=name)
def test_a_delay_carries_the_attitude_forward(method):
    log = spinning(TIMES[:200], (0.8, -0.3, 0.5))
    later = scipy(log.run(type(method)(delay=0.03)).rotation)
    assert (later[:-3] * log.truth[3:].inv()).magnitude().max() < 1e-6


@causal
def test_it_never_looks_ahead(method):
    log = handheld(8)[:7000]
    whole = log.run(method)
    for end in (1, 2, 50, 97, 6145):
        part = log[:end].run(method)
        for a, b in zip(jax.tree.leaves(part)[:2], jax.tree.leaves(whole), strict=False):
            np.testing.assert_allclose(a, b[:end], atol=1e-12)


@causal
def test_chunks_give_the_same_as_one_call(method):
    log = handheld(8)[:7000]
    log.times += 1.7e9
    log.gyr[95:130] = log.mag[:9] = log.acc[:2] = np.nan
    whole, state, edges = log.run(method), None, [0, 1, 2, 3, 10, 96, 97, 120, 121, 500, 6900, 7000]
    for rows in map(slice, edges[:-1], edges[1:]):
        part = log[rows].run(method, state=state)
        state = part.state
        np.testing.assert_allclose(part.rotation.wxyz, np.asarray(whole.rotation.wxyz)[rows], atol=1e-10)
        np.testing.assert_allclose(part.gyro_bias, np.asarray(whole.gyro_bias)[rows], atol=1e-10)
        if part.covariance is not None:
            np.testing.assert_allclose(part.covariance, np.asarray(whole.covariance)[rows], atol=1e-10)


def spread(result):
    return np.degrees(np.sqrt(np.trace(result.covariance, axis1=1, axis2=2)))


def scripted(seconds, rate):
    """Exact readings of a level start and then `rate(times)`, about one axis."""
    times = np.arange(100 * seconds) / 100
    gyr = rate(times[:, None]) * np.ones(3)
    truth = Rotation.from_rotvec(np.cumsum(gyr, 0) / 100)
    return Log(times, gyr, truth.inv().apply([0, 0, 9.81]), truth.inv().apply([0, 20, -40]), truth)


@filters
@pytest.mark.parametrize("speed", [0.1, 0.3, 0.6])
def test_a_slow_turn_after_rest_is_not_learned_as_bias(method, speed):
    log = scripted(330, lambda t: (t > 30) * np.radians([0, 0, speed]))
    result = log.run(method)
    assert log.angle(result).max() < 0.5
    assert (log.angle(result) < 3 * spread(result)).all()


@filters
@pytest.mark.parametrize("step", [(0.6, -0.8, 2), (0, 0, 1.5), (1, 1, 0)])
def test_a_step_of_the_bias_at_rest_is_found(method, step):
    log = scripted(120, lambda t: 0 * t)
    log.gyr[3000:] += np.radians(step)
    result = log.run(method)
    assert log.angle(result).max() < 12
    assert log.angle(result)[-1] < min(1, 3 * spread(result)[-1])
    np.testing.assert_allclose(np.degrees(result.gyro_bias[-1]), step, atol=0.1)


@filters
def test_gravity_holds_the_tilt_against_a_large_step_of_the_bias(method):
    """The filter takes it for a slipping tilt, and needs minutes to learn the bias itself."""
    log = scripted(120, lambda t: 0 * t)
    log.gyr[3000:] += np.radians((-3, 0, 0))
    result = log.run(method)
    assert log.angle(result).max() < 12
    assert log.angle(result)[-1] < min(2, 3 * spread(result)[-1])


@filters
@pytest.mark.parametrize("axis", np.eye(3)[[0, 2]])
def test_it_recovers_from_a_clipped_gyroscope(method, axis):
    log = scripted(193, lambda t: ((t > 10) & (t <= 13)) * np.radians(400) * axis)
    log.gyr = log.gyr.clip(max=np.radians(250))
    result = log.run(method)
    assert log.angle(result)[6000] < 5
    assert log.angle(result)[-1] < min(0.2, 3 * spread(result)[-1])


@filters
def test_a_clipped_accelerometer_teaches_no_bias(method):
    log = handheld(1, gyro_bias=0.0)
    log.acc = (log.acc + log.truth.inv().apply(np.outer(np.sin(17 * TIMES), [4, 0, 20]))).clip(-19.6, 19.6)
    result = log.run(method)
    assert rms(log.tilt(result)[LATE]) < 3
    assert np.degrees(np.abs(result.gyro_bias[-1]).max()) < 0.2


@every
def test_a_noisy_vertical_field_leaves_the_tilt_right(method):
    log = scripted(120, lambda t: (t > 5) * np.array([0.5, 0, 0]))
    log.mag = log.truth.inv().apply([0, 0, -50]) + np.random.default_rng(0).normal(0, 0.3, log.mag.shape)
    assert log.tilt(log.run(method)).max() < 0.5


@filters
@pytest.mark.parametrize("hertz", [1, 5, 25, 2000])
def test_any_rate_works_without_setting_the_block(method, hertz):
    log, rng = (
        spinning(np.arange(120 * hertz) / hertz, (0.1, -0.05, 0.15), (1, 0, 2)),
        np.random.default_rng(0),
    )
    log.gyr += np.radians([1, -0.5, 0.7]) + rng.normal(0, 2e-4 * hertz**0.5, log.gyr.shape)
    log.acc += rng.normal(0, 3e-3 * hertz**0.5, log.gyr.shape)
    log.mag += rng.normal(0, 0.05 * hertz**0.5, log.gyr.shape)
    assert rms(log.angle(log.run(method))[60 * hertz :]) < 1.5


@every
def test_padding_at_the_end_is_harmless(method):
    log = handheld(8)[:1010]
    padded = [np.r_[x, np.full((500, 3), np.nan)] for x in log.arrays[1:]]
    result = gx.estimate(np.pad(log.times, (0, 500), "edge"), *padded, method=method)
    np.testing.assert_allclose(
        np.asarray(result.rotation.wxyz)[:1010], log.run(method).rotation.wxyz, atol=1e-8
    )


@pytest.mark.x32
@pytest.mark.parametrize("method", [Kalman(), Mahony()], ids=name)
def test_an_aiding_attitude_in_ned_and_float32(method):
    log, to_ned = handheld(9), Rotation.from_quat([1, 1, 0, 0])
    log.truth = to_ned * log.truth
    silent = np.full((len(TIMES), 4), np.nan)

    def run(wxyz, noise):
        result = log.run(method, world="ned", attitude=gx.Rotation(wxyz), attitude_noise=noise)
        if result.covariance is not None:
            assert np.linalg.eigvalsh(np.array(result.covariance, float)).min() > 0
        return result

    unaided = run(silent, 0.01)
    assert rms(log.angle(unaided)[LATE]) < bound(method, 2, 6)
    # A star tracker at 2 Hz, whose north is not the magnetometer's.
    log.truth = Rotation.from_rotvec([0, 0, 2]) * log.truth
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 1e-3, (240, 3)))
    silent[7::50] = (noise * log.truth[7::50]).as_quat(scalar_first=True)
    assert rms(log.angle(run(silent, 1e-3))[LATE]) < bound(method, 0.08, 0.6)
    log.acc[:] = log.mag[:] = np.nan
    assert rms(log.angle(run(silent, 1e-3))[LATE]) < bound(method, 0.08, 0.6)


@filters
@pytest.mark.parametrize(
    ("family", "limits"),
    [
        ("broad", (1.71, 1.66)),
        ("phone_nexus5_dist", (4.5, 3.0)),
        ("phone_iphone5", (6.0, 3.5)),
        ("nano", (3.65, 2.34)),
    ],
)
def test_real_recordings_have_a_small_error_and_an_honest_covariance(method, family, limits, data):
    errors, ratios = [], []
    for path in sorted((data / "recordings").glob(f"{family}*.npz")):
        d = dict(np.load(path))
        rows = d["movement"].astype(bool) & np.isfinite(d["quat"]).all(1)
        readings = [d.get(key, np.nan * d["gyr"]).astype(float) for key in ("gyr", "acc", "mag")]
        result, axes = gx.estimate(d["t"], *readings, method=method), 3 if "mag" in d else 2
        pair = np.asarray(result.rotation.wxyz), d["quat"]
        a, b = (Rotation.from_quat(q[rows][::10], scalar_first=True) for q in pair)
        x, y, z, w = (a * b.inv()).as_quat().T
        angle = np.degrees(
            (a * b.inv()).magnitude() if axes == 3 else 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
        )
        variance = np.einsum("tii->t", np.asarray(result.covariance)[rows][::10, :axes, :axes])
        errors.append(rms(angle))
        ratios.append(np.median(angle / np.hypot(np.degrees(np.sqrt(variance)), 0.5)))
    assert np.mean(errors) < limits[not method.causal]
    assert 0.5 < np.median(ratios) < 2
