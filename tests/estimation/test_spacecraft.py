"""Star trackers and directions, without gravity. All in float32, where the covariance is hardest to keep."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.estimators import Kalman, Smoother
from gimbax.observations import Attitude, Direction
from tests.estimation.scenes import ours, rms, scipy

pytestmark = pytest.mark.x32
NOISE, WALK, BIAS, TRACKER = 3e-6, 3e-8, 1e-5, 2e-5
FILTER, SMOOTHER = Kalman.from_gyro(NOISE, WALK, BIAS), Smoother.from_gyro(NOISE, WALK, BIAS)
BOTH = pytest.mark.parametrize("method", [FILTER, SMOOTHER], ids=["Kalman", "Smoother"])
SUN = np.array([0.6, 0, 0.8])


class Craft:
    """A steady spin, and a gyroscope with the errors of the datasheet."""

    def __init__(self, seconds, rate=(0, 0, 0), hertz=4, seed=0, start=(1, -2, 0.5)):
        self.rng, self.rate, self.start = np.random.default_rng(seed), rate, Rotation.from_rotvec(start)
        self.times = np.arange(seconds * hertz + 1) / hertz
        white, walk = self.rng.normal(size=(2, len(self.times), 3))
        self.bias = self.rng.normal(0, BIAS, 3) + np.cumsum(walk, 0) * WALK / hertz**0.5
        self.gyr = rate + self.bias + white * NOISE * hertz**0.5

    def at(self, times):
        return self.start * Rotation.from_rotvec(np.outer(times, self.rate))

    def tracker(self, times, noise=TRACKER):
        seen = self.at(times) * Rotation.from_rotvec(self.rng.normal(size=(len(times), 3)) * noise)
        return Attitude(ours(seen), np.broadcast_to(noise, 3), times=times)

    def direction(self, times, world, noise):
        world = np.broadcast_to(world, (len(times), 3))
        body = self.at(times).inv().apply(world / np.linalg.norm(world, axis=1)[:, None])
        return Direction(7 * (body + self.rng.normal(0, noise, body.shape)), world, noise, times=times)

    def run(self, method, *observations, **options):
        result = gx.estimate(
            self.times, self.gyr, observations=observations, method=method, world="eci", **options
        )
        error = (scipy(result.rotation) * self.at(self.times).inv()).as_rotvec()
        return result, error, np.asarray(result.covariance, float)


def distance(error, covariance):
    """The mean squared error for each axis, in deviations."""
    return np.mean(error * np.linalg.solve(covariance, error[..., None])[..., 0])


def farrenkopf(noise, period=1.0):
    """The steady deviations just before and just after a reading (R. L. Farrenkopf, 1978)."""
    u, v = WALK * period**1.5 / noise, NOISE * period**0.5 / noise
    xi = np.sqrt(1 + v**2 / 4 + u**2 / 48)
    xi = xi + u / 4 + 0.5 * np.sqrt(2 * xi * u + v**2 + u**2 / 3)
    return noise * np.sqrt(xi**2 - 1), noise * np.sqrt(1 - xi**-2)


@pytest.mark.parametrize(
    "noise", [TRACKER * np.ones(3), TRACKER * np.array([1, 1, 8])], ids=["round", "boresight"]
)
def test_a_tracker_reaches_farrenkopfs_steady_state(noise):
    errors = []
    for seed in range(8):
        craft = Craft(20_000, hertz=1, seed=seed)
        result, error, covariance = craft.run(FILTER, craft.tracker(craft.times, noise))
        errors.append(craft.start.inv().apply(error[2000:]))
    axes, expected = craft.start.as_matrix(), farrenkopf(noise)[1]
    np.testing.assert_allclose(np.sqrt(np.diag(axes.T @ covariance[-1] @ axes)), expected, rtol=0.01)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), (0, 1))), expected, rtol=0.05)
    assert result.rejected.sum() == 0


def test_between_readings_the_deviation_grows_to_farrenkopfs():
    craft = Craft(1500, hertz=20)
    covariance = craft.run(FILTER, craft.tracker(craft.times[::20]))[2]
    np.testing.assert_allclose(np.sqrt(covariance[-2:, 0, 0]), farrenkopf(TRACKER), rtol=0.01)


def test_readings_count_at_their_own_times_and_the_errors_agree_with_the_covariance():
    craft = Craft(4000, (0.02, -0.01, 0.03), hertz=1)
    # None, one or several to a sample. Half a sample's turn is a thousand times their noise.
    tracker = craft.tracker(np.sort(craft.rng.uniform(20, 4000, 6000)), TRACKER * np.array([1, 1, 8]))
    (result, *filtered), (_, *smoothed) = (craft.run(method, tracker) for method in (FILTER, SMOOTHER))
    assert result.rejected.shape == (4001, 1)
    assert result.rejected.sum() == 0
    assert distance(*(x[30:] for x in filtered)) == pytest.approx(1, abs=0.2)
    assert distance(*smoothed) == pytest.approx(1, abs=0.2)
    assert rms(smoothed[0][30:]) < 0.8 * rms(filtered[0][30:])
    # Only the smoother knows the attitude before the first reading.
    assert filtered[1][10, 0, 0] > 1
    assert np.abs(smoothed[0][:20]).max() < 1e-4


def test_the_likelihood_is_that_of_the_innovations():
    craft = Craft(4000, hertz=1)
    found = craft.run(FILTER, craft.tracker(craft.times))[0].log_likelihood[500:].mean()
    variance = farrenkopf(TRACKER)[0] ** 2 + TRACKER**2
    assert found == pytest.approx(-1.5 * (np.log(2 * np.pi * variance) + 1), abs=0.08)


@BOTH
def test_a_wild_reading_is_rejected_and_counted(method):
    craft = Craft(200, (0.01, 0, 0.02))
    tracker = craft.tracker(np.arange(200.0))
    wxyz = np.array(tracker.rotation.wxyz)
    wxyz[100] = ours(craft.at([100]) * Rotation.from_rotvec([0, 0.01, 0])).wxyz[0]
    result, error, _ = craft.run(method, Attitude(gx.Rotation(wxyz), tracker.noise, times=tracker.times))
    assert np.flatnonzero(result.rejected).tolist() == [400]
    assert np.abs(error[80:]).max() < 3 * TRACKER


@BOTH
@pytest.mark.parametrize("fault", ["first reading", "gyroscope"])
def test_readings_that_keep_disagreeing_win(method, fault):
    craft = Craft(200, (0.01, 0, 0.02))
    tracker = craft.tracker(np.arange(200.0))
    wxyz = np.array(tracker.rotation.wxyz)
    if fault == "gyroscope":
        craft.gyr[201] += [4, 0, -8]
    else:
        wxyz[0] = [1, 0, 0, 0]
    result, error, _ = craft.run(method, Attitude(gx.Rotation(wxyz), tracker.noise, times=tracker.times))
    assert result.rejected.sum() == 3
    assert np.abs(error[240:]).max() < 5 * TRACKER


def sun_and_field(craft, sun_times):
    times = np.arange(0.13, craft.times[-1], 0.7)
    field = np.c_[np.cos(times / 900), np.sin(times / 900), np.full(len(times), -0.3)] * 3e-5
    return craft.direction(sun_times, SUN, 1e-3), craft.direction(times, field, 1e-2)


@BOTH
def test_two_directions_converge_from_any_attitude(method):
    halves = np.pi * np.r_[np.eye(3), [SUN], [[0.8, 0, -0.6]]]
    for start in (*halves, np.zeros(3), *Rotation.random(10, rng=0).as_rotvec()):
        craft = Craft(30, (0, 0.01, 0), start=start)
        result, error, covariance = craft.run(method, *sun_and_field(craft, np.arange(0.05, 30)))
        rows = slice(1 if method.causal else 0, None)
        assert result.rejected.sum() == 0
        assert np.abs(error[rows]).max() < 0.04
        assert distance(error[rows], covariance[rows]) < 4


def test_an_eclipse_shows_in_the_covariance():
    craft, times = Craft(3000, (0, 0.001, 0), hertz=1), np.arange(0.05, 3000)
    _, error, covariance = craft.run(FILTER, *sun_and_field(craft, times[(times < 1000) | (times > 2500)]))
    across = np.sqrt(covariance[:, 1, 1])
    assert across[2499] > 4 * max(across[999], across[2999])
    assert distance(error[5:], covariance[5:]) < 3


def test_with_nothing_else_the_gyroscope_is_integrated():
    craft = Craft(100, (0.3, -0.1, 0.2))
    craft.gyr[:] = craft.rate
    result, error, covariance = craft.run(Kalman.from_gyro(1e-3, 0, 0), initial=ours(craft.start))
    assert np.abs(error).max() < 2e-5
    assert result.log_likelihood is result.rejected is None
    np.testing.assert_allclose(
        covariance, 1e-6 * craft.times[:, None, None] * np.eye(3), rtol=1e-3, atol=1e-9
    )
