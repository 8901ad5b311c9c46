"""Scores, and fitting parameters to them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.estimators import Estimate, Estimator, Mahony, Recording, errors, score
from tests.estimation.scenes import handheld, rms


def recording(log, lag=0, **options):
    wxyz = np.roll(log.truth.as_quat(scalar_first=True), -lag, 0)
    wxyz[len(wxyz) - lag - 1 :] = np.nan
    return Recording(*log.arrays, truth=gx.Rotation(wxyz), **options)


def test_errors_split_into_heading_and_inclination():
    truth = Rotation.random(3, rng=0)
    estimated = Rotation.from_euler("zx", [[0.3, 0], [0, 0.2], [-0.3, 0.2]]) * truth
    truth = np.r_[-2 * truth.as_quat(scalar_first=True)[:2], [[np.nan] * 4]]
    found = errors(gx.Rotation(estimated.as_quat(scalar_first=True)), gx.Rotation(truth))
    np.testing.assert_allclose(found, [[0.3, 0.2, np.nan], [0.3, 0, np.nan], [0, 0.2, np.nan]], atol=1e-12)


def test_a_score_counts_the_scored_samples_with_a_truth():
    log = handheld()[:500]
    found, result = score(Mahony(), recording(log, scored=log.times >= 2)), log.run(Mahony())
    np.testing.assert_allclose(np.degrees(found.total), rms(log.angle(result)[200:-1]))
    np.testing.assert_allclose(np.degrees(found.inclination), rms(log.tilt(result)[200:-1]))


def test_tuning_finds_a_delay_and_helps_on_another_recording(capsys):
    logs = [handheld(seed, 3.0, gyro_bias=0.001)[:length] for seed, length in enumerate((3000, 2500, 3000))]
    *training, unseen = (recording(log, lag=2) for log in logs)
    start = Mahony(kp=3.0)
    fitted = gx.tune(start, training, parameters=["kp", "delay"], steps=40, learning_rate=0.3)
    assert "Tuning Mahony" in capsys.readouterr().err
    assert fitted.ki == start.ki
    assert fitted.delay == pytest.approx(0.02, abs=0.004)
    assert score(fitted, unseen).inclination < 0.5 * score(start, unseen).inclination


class Claiming(Estimator):
    """Takes the gyroscope's reading for the attitude, and claims one deviation for it."""

    deviation: float = 0.01

    def start(self, world="enu", initial=None):
        return ()

    def step(self, state, dt, gyr, acc=None, mag=None, observations=()):
        return Estimate(gx.Rotation.from_rotvec(gyr), 0 * gyr, self.deviation**2 * np.eye(3), ())


def test_the_likelihood_makes_a_covariance_honest():
    errors, level = np.random.default_rng(0).normal(0, 0.05, (2000, 3)), gx.Rotation.identity(2000)
    errors[:, 2] = 0  # there is no north, so this must not count
    fit = {"objective": "likelihood", "truth_noise": 0.03, "caution": 0, "progress": False}
    fitted = gx.tune(Claiming(), Recording(np.arange(2000.0), errors, truth=level), **fit)
    assert fitted.deviation == pytest.approx(0.04, rel=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recordings": []}, "one or more"),
        ({"parameters": ["kd"]}, "no parameter 'kd'"),
        ({"method": Mahony(ki=0.0), "parameters": ["ki"]}, "above zero"),
        ({"objective": "speed"}, "objective must be"),
        ({"steps": 0}, "steps must be"),
        ({"learning_rate": -1}, "learning_rate"),
        ({}, "recording 0 has no scored sample"),
    ],
)
def test_bad_arguments_are_named(options, message):
    unscored = recording(handheld()[:10], scored=np.zeros(10, bool))
    with pytest.raises(ValueError, match=message):
        gx.tune(**{"method": Mahony(), "recordings": unscored} | options)
