"""The simulator, against closed forms and the statistics that it promises."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.sensors import Imu, handheld, measure
from tests.estimation.scenes import FIELD, TIMES, rms, scipy

KEY = jax.random.key(0)


def test_a_perfect_sensor_on_a_cone():
    tilt, speed = 0.5, 6.0
    c, s = np.cos(speed * TIMES), np.sin(speed * TIMES)
    wxyz = np.c_[np.full_like(c, np.cos(tilt / 2)), np.sin(tilt / 2) * np.c_[c, s], 0 * c]
    angle = np.c_[np.sin(tilt) * np.c_[c, s], (np.cos(tilt) - 1) * speed * TIMES]  # the rate's integral
    push = np.c_[s, c, s * c]
    r = measure(KEY, TIMES, gx.Rotation(wxyz), push, imu=Imu.perfect(), field=FIELD)
    to_body = Rotation.from_quat(wxyz, scalar_first=True).inv()
    np.testing.assert_allclose(r.gyr[2:], 100 * np.diff(angle, axis=0)[1:], atol=3e-5)
    np.testing.assert_allclose(r.acc, to_body.apply(push + np.array([0, 0, 9.81])), atol=1e-12)
    np.testing.assert_allclose(r.mag, to_body.apply(FIELD), atol=1e-12)


def test_each_error_has_its_stated_size():
    level = gx.Rotation.identity(shape=(101, 2000))
    strength = np.hypot(20e-6, 44e-6)

    def errors(**values):
        r = measure(KEY, TIMES[:101], level, imu=dataclasses.replace(Imu.perfect(), **values), world="ned")
        exact = [(0, 0, 0), (0, 0, -9.81), (20e-6, 0, 44e-6)]
        return np.array([r.gyr, r.acc, r.mag]) - np.array(exact)[:, None, None]

    sizes = np.array([1, 2, 3 * strength])
    white, constant = (
        errors(gyro_noise=1.0, acc_noise=2.0, mag_noise=3.0),
        errors(gyro_bias=1.0, acc_bias=2.0, hard_iron=3.0),
    )
    np.testing.assert_allclose(white.mean(1).std((1, 2)), sizes, rtol=0.04)  # over one second
    np.testing.assert_allclose(constant.mean(1).std((1, 2)), sizes, rtol=0.04)
    walk, _, offset = errors(bias_walk=0.5, disturbance=0.1, disturbance_memory=0.5)
    np.testing.assert_allclose([walk[-1].std(), offset[-1].std()], [0.5, 0.1 * strength], rtol=0.04)
    assert np.corrcoef(offset[0].ravel(), offset[50].ravel())[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


def test_a_hand_rests_and_then_stays_near():
    rotation, push = handheld(KEY, TIMES, rest=10.0)
    turns = (scipy(rotation)[:-1].inv() * scipy(rotation)[1:]).magnitude()
    assert turns[:1000].max() < 1e-12
    assert not np.asarray(push)[:1000].any()
    assert rms(100 * turns[1100:]) == pytest.approx(1.5, rel=0.2)
    assert rms(np.linalg.norm(push[1100:], axis=1)) == pytest.approx(2, rel=0.2)
    position = cumulative_trapezoid(cumulative_trapezoid(push, dx=0.01, axis=0), dx=0.01, axis=0)
    assert np.abs(position).max() < 3


@pytest.mark.parametrize(
    ("change", "message"),
    [({"key": 0}, "key must be"), ({"times": [0, 0, 1]}, "not later"), ({"field": np.ones((2, 3))}, "field")],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        measure(**{"key": KEY, "times": [0, 1, 2], "rotation": gx.Rotation.identity(3)} | change)
