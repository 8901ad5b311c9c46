"""The fits against simulated logs. Most logs have one length, so that they share a compilation."""

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from tests.calibration.logs import BIAS, HARD_IRON, MATRIX, SOFT_IRON, log, mean_rates, motion

pytestmark = pytest.mark.x32

calibration = gx.calibration
GYRO_TRUTH = np.r_[BIAS, np.diag(MATRIX) - 1, MATRIX[~np.eye(3, dtype=bool)]]
MOUNTING = Rotation.from_rotvec([1.0, 2.0, -1.5])


def against(reference, d):
    return {reference: gx.Rotation(d.wxyz) if reference == "attitude" else getattr(d, reference)}


def determined(fit, prefix=""):
    return [name for name, p in fit.parameters.items() if p.determined and name.startswith(prefix)]


def assert_honest(fit, truth):
    """What is called determined is within four of its own uncertainties of the truth; the rest is zero."""
    for (name, p), true in zip(fit.parameters.items(), truth, strict=False):
        assert abs(p.value - true) < 4 * p.std if p.determined else p.value == 0, (name, p, true)


@pytest.mark.parametrize("reference", ["acc", "attitude", "rate"])
class TestGyroscope:
    def test_finds_bias_scale_and_misalignment(self, reference):
        d = log()
        fit = calibration.fit_gyroscope(d.t, d.gyr, **against(reference, d))
        assert fit.undetermined == ()
        np.testing.assert_allclose(fit.calibration.gyro_bias, BIAS, atol=5e-4)
        np.testing.assert_allclose(fit.calibration.gyro_matrix, MATRIX, atol=1e-3)
        assert np.std(fit.calibration.gyroscope(d.gyr) - d.rate) < 0.003  # the noise is 0.002

    def test_rest_gives_the_bias_alone(self, reference):
        d = log(axes=(0, 0, 0), shake=0)
        fit = calibration.fit_gyroscope(d.t, d.gyr, **against(reference, d))
        assert determined(fit) == ["gyro_bias.x", "gyro_bias.y", "gyro_bias.z"]
        np.testing.assert_allclose(fit.calibration.gyro_bias, BIAS, atol=1e-4)
        np.testing.assert_array_equal(fit.calibration.gyro_matrix, np.eye(3))
        assert "NOT DETERMINED" in str(fit) and "To determine" in str(fit)

    def test_one_axis_gives_the_scale_of_that_axis(self, reference):
        d = log(axes=(0, 0, 2))
        fit = calibration.fit_gyroscope(d.t, d.gyr, **against(reference, d))
        assert determined(fit, "gyro_scale") == ["gyro_scale.x"]
        assert_honest(fit, GYRO_TRUTH)

    def test_uneven_epoch_times_gaps_and_spikes(self, reference):
        d = log(1, uneven=0.5)
        d.gyr[2000:2050] = d.wxyz[3000:3030] = np.nan
        d.acc[1::2] = d.wxyz[1::3] = np.nan
        d.acc[100] = 0
        d.gyr[4000] += 20
        times = np.datetime64("2031-01-01", "ns") + (d.t * 1e9).astype("m8[ns]")
        fit = calibration.fit_gyroscope(times, d.gyr, **against(reference, d))
        assert fit.undetermined == ()
        np.testing.assert_allclose(fit.calibration.gyro_matrix, MATRIX, atol=2e-3)

    @pytest.mark.parametrize("wrong", [np.degrees, lambda gyr: gyr[:, [1, 2, 0]]], ids=["unit", "axes"])
    def test_a_wrong_unit_or_axes_are_refused(self, reference, wrong):
        d = log()
        with pytest.raises(ValueError, match="check that gyr is in rad/s"):
            calibration.fit_gyroscope(d.t, wrong(d.gyr), **against(reference, d))

    def test_a_short_log_determines_nothing(self, reference):
        d = log(seconds=1)
        fit = calibration.fit_gyroscope(d.t, d.gyr, **against(reference, d))
        assert determined(fit) == [] and "too short" in str(fit)


def test_gravity_cannot_see_a_turn_about_the_vertical():
    d = log(axes=(2, 0, 0))
    fit = calibration.fit_gyroscope(d.t, d.gyr, d.acc)
    assert {"gyro_bias.z", "gyro_scale.z"} <= set(fit.undetermined)
    assert_honest(fit, GYRO_TRUTH)


def test_a_late_reference_does_not_bias_the_fit():
    d = log()
    late = gx.Rotation(motion(0, d.t - 0.01, (1.5, 1.5, 1.5)).as_quat(scalar_first=True))
    fit = calibration.fit_gyroscope(d.t, d.gyr, attitude=late)
    np.testing.assert_allclose(
        fit.calibration.gyro_matrix, MATRIX, atol=5e-4
    )  # the delay is taken to first order


def test_uncertainty_covers_the_truth_when_the_hand_shakes():
    scores = []
    for seed in range(3):
        d = log(seed, shake=0.2, rest=6)
        found = calibration.fit_gyroscope(d.t, d.gyr, d.acc).parameters.values()
        scores += [
            (p.value - true) / p.std for p, true in zip(found, GYRO_TRUTH, strict=True) if p.determined
        ]
    assert len(scores) > 30
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.3


def aid(kind, d):
    return {"times": d.t, "attitude": gx.Rotation(d.wxyz)} if kind == "attitude" else {}


@pytest.mark.parametrize("kind", ["alone", "attitude"])
class TestMagnetometer:
    @pytest.mark.parametrize("unit", [1, 1e-6], ids=["microtesla", "tesla"])
    def test_finds_hard_and_soft_iron_despite_a_disturbance(self, kind, unit):
        d = log()
        d.mag[1000:1200] += [15, 0, 10]
        d.mag[50], d.mag[60] = 0, np.nan
        fit = calibration.fit_magnetometer(d.mag * unit, **aid(kind, d))
        assert fit.undetermined == ()
        np.testing.assert_allclose(fit.calibration.hard_iron / unit, HARD_IRON, atol=0.1)
        np.testing.assert_allclose(fit.calibration.soft_iron, SOFT_IRON, atol=3e-3)

    @pytest.mark.parametrize("digit", [1e-6, 1.0], ids=["noisy", "coarse"])
    def test_rest_determines_nothing(self, kind, digit):
        d = log(axes=(0, 0, 0))
        fit = calibration.fit_magnetometer((d.mag / digit).round() * digit, **aid(kind, d))
        assert determined(fit) == []
        np.testing.assert_allclose(fit.calibration.magnetometer(d.mag), d.mag, rtol=1e-6)

    def test_one_axis_leaves_the_iron_along_it(self, kind):
        d = log(axes=(2, 0, 0))
        fit = calibration.fit_magnetometer(d.mag, **aid(kind, d))
        assert {"hard_iron.z", "soft_iron.zz"} <= set(fit.undetermined)
        assert_honest(fit, HARD_IRON)
        hard_only = (d.mag - HARD_IRON) @ SOFT_IRON.T + HARD_IRON
        fit = calibration.fit_magnetometer(hard_only, soft_iron=False, **aid(kind, d))
        assert fit.undetermined == ("hard_iron.z",)
        np.testing.assert_allclose(fit.calibration.hard_iron, [*HARD_IRON[:2], 0], atol=0.1)


def test_a_plain_log_calibrates_both_sensors_and_aligns_them():
    d = log()
    tilt = Rotation.from_rotvec([0.03, -0.02, 0.04])
    mag = np.repeat(tilt.apply(d.mag)[::4], 4, axis=0)  # slower, and logged again until it changes
    fit = calibration.fit_imu(d.t, d.gyr, d.acc, mag)
    assert fit.undetermined == ()
    gyr, acc, field = fit.calibration.apply(d.gyr, d.acc, mag)
    assert np.std(gyr - d.rate) < 0.003
    np.testing.assert_array_equal(acc, d.acc.astype(np.float32))
    world = Rotation.from_quat(d.wxyz, scalar_first=True).apply(np.array(field))[::4]
    assert world.std(0).max() < 0.35  # the noise is 0.3
    hard_only = calibration.fit_imu(d.t, d.gyr, d.acc, mag, soft_iron=False)
    np.testing.assert_array_equal(hard_only.calibration.soft_iron, np.eye(3))


def test_a_dead_magnetometer_is_reported():
    assert determined(calibration.fit_magnetometer(np.ones((100, 3)))) == []


def second_sensor(attitude, offset, hertz=73):
    """A biased gyroscope that sees the seconds from 5 to 55, whose clock is `offset` behind."""
    t = np.arange(5, 55, 1 / hertz)
    noise = np.random.default_rng(0).normal([0.01, -0.02, 0.03], 0.003, (len(t), 3))
    return t - offset, MOUNTING.inv().apply(mean_rates(t, attitude)) + noise


@pytest.mark.parametrize(("reference", "offset"), [("rate", 0.0123), ("attitude", -1.7e9 - 0.4567)])
def test_mounting_and_time_offset(reference, offset):
    d = log()
    times, gyr = second_sensor(lambda t: motion(0, t, (1.5, 1.5, 1.5)), offset)
    gyr[500:600] = np.nan
    fit = calibration.fit_mounting(times, gyr, d.t, against(reference, d)[reference])
    assert fit.undetermined == ()
    found = Rotation.from_quat(np.array(fit.calibration.mounting.wxyz), scalar_first=True)
    assert (found * MOUNTING.inv()).magnitude() < 2e-4
    np.testing.assert_allclose(fit.calibration.shift(times), times + offset, rtol=0, atol=1e-4)


def sway(t):
    return Rotation.from_rotvec(0.5 * np.sin(np.outer(t, [0.7, 1.1, 1.7]) + np.arange(3)))


def drift(t):
    return motion(4, t / 3, (0.3, 0.3, 0.3))


@pytest.mark.parametrize(
    ("path", "hertz", "noise", "error"),
    [(sway, 30, 1e-3, 5e-4), (sway, 30, 1e-2, 5e-3), (sway, 200, 3e-3, 1e-3), (drift, 30, 1e-3, 2e-3)],
)
def test_mounting_sees_through_noisy_attitudes(path, hertz, noise, error):
    t, frames = np.arange(6000) / 100, np.arange(0, 60, 1 / hertz)
    jitter = Rotation.from_rotvec(np.random.default_rng(0).normal(0, noise, (len(frames), 3)))
    camera = gx.Rotation((path(frames) * MOUNTING.inv() * jitter).as_quat(scalar_first=True))
    fit = calibration.fit_mounting(t, mean_rates(t, path), frames + 12.5, camera)
    assert fit.undetermined == ()
    offset = fit.parameters["time_offset"]
    assert abs(offset.value - 12.5) < min(error, 3 * offset.std)
    assert (fit.calibration.mounting.as_scipy() * MOUNTING.inv()).magnitude() < noise


def test_mounting_about_one_axis_lines_up_that_axis():
    d = log(axes=(2, 0, 0))
    times, gyr = second_sensor(lambda t: motion(0, t, (2, 0, 0)), 0.3)
    fit = calibration.fit_mounting(times, gyr, d.t, d.rate)
    assert determined(fit) == ["time_offset"]
    assert abs(fit.calibration.time_offset - 0.3) < 2e-4
    axis = MOUNTING.inv().apply([0, 0, 1])
    np.testing.assert_allclose(fit.calibration.mounting.apply(axis), [0, 0, 1], atol=2e-3)


def test_repeating_motion_needs_a_bound_on_the_offset():
    def swing(t):
        return Rotation.from_rotvec(
            np.c_[np.sin(np.pi * t), np.cos(2 * np.pi * t + 1), np.sin(3 * np.pi * t)]
        )

    t = np.arange(0, 60, 0.01)
    arguments = (*second_sensor(swing, 0.1), t, mean_rates(t, swing))
    fit = calibration.fit_mounting(*arguments)
    assert determined(fit) == [] and "max_offset" in str(fit)
    assert abs(calibration.fit_mounting(*arguments, max_offset=0.4).calibration.time_offset - 0.1) < 2e-4


@pytest.mark.parametrize("other", [{"seed": 5}, {"axes": (0, 0, 0)}], ids=["unrelated", "still"])
def test_sensors_that_do_not_move_together_have_no_mounting(other):
    a, b = log(), log(**other)
    fit = calibration.fit_mounting(a.t, a.gyr, b.t, b.gyr)
    assert determined(fit) == []
    assert fit.calibration.time_offset == 0 and fit.calibration.mounting.magnitude() == 0


T, V = np.arange(20.0), np.ones((20, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: calibration.fit_gyroscope(T, V), "exactly one"),
        (lambda d: calibration.fit_gyroscope(T, V, V, rate=V), "got acc and rate"),
        (lambda d: calibration.fit_gyroscope(T, V[1:], V), r"gyr must have shape \(20, 3\)"),
        (lambda d: calibration.fit_gyroscope(T[::-1], V, V), "index 1.*runs backwards"),
        (lambda d: calibration.fit_gyroscope(T, V, V * np.nan), "acc must have at least 10"),
        (lambda d: calibration.fit_gyroscope(T, V, attitude=np.ones((20, 4))), "gimbax Rotation"),
        (lambda d: calibration.fit_magnetometer(V, gyr=V), "times must be given"),
        (lambda d: jax.jit(calibration.fit_magnetometer)(V), "outside jit"),
        (lambda d: calibration.fit_mounting(d.t, np.degrees(d.rate), d.t, d.rate), "57.3 times as fast"),
        (lambda d: calibration.fit_mounting(d.t, d.rate * [1, 1, -1], d.t, d.rate), "mirror"),
        (lambda d: calibration.fit_mounting(d.t + 99, d.rate, d.t, d.rate, max_offset=1), "do not overlap"),
        (lambda d: calibration.fit_mounting(T.astype("M8[s]"), V, T, V), "of one kind"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(log(seconds=20, hertz=25))


def test_a_real_magnet_is_found_and_taken_out(data):
    d = np.load(data / "recordings" / "broad_33_disturbed_attached_magnet_2cm.npz")
    attached = (d["t"] > 55) & (d["t"] < 90) & ~np.isnan(d["quat"][:, 0])
    mag, truth = d["mag"][attached], Rotation.from_quat(d["quat"][attached], scalar_first=True)
    fit = calibration.fit_magnetometer(mag, times=d["t"][attached], gyr=d["gyr"][attached])
    before, after = (truth.apply(np.array(m)).std(0).max() for m in (mag, fit.calibration.magnetometer(mag)))
    assert after < 0.15 * before
