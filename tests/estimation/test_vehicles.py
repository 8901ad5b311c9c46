"""Aircraft and cars, aided by a receiver's velocity. In float32."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.estimators import Kalman
from gimbax.observations import Velocity
from tests.estimation.scenes import FILTERS, Log, name, rms

pytestmark = pytest.mark.x32
filters = pytest.mark.parametrize("method", FILTERS, ids=name)
TIMES = np.arange(9000) / 100
LEVER = np.array([-1.5, 0.3, 1.0])


def smooth_step(start, seconds):
    x = np.clip((TIMES - start) / seconds, 0, 1)
    return x * x * (3 - 2 * x)


def journey(speed, yaw_rate, bank, heading, seed=0, delay=0.0, outage=(0, 0)):
    """A phone's readings, and fixes at 5 Hz from an antenna at `LEVER`."""
    rng, yaw = np.random.default_rng(seed), heading + np.cumsum(yaw_rate) / 100
    truth = Rotation.from_euler("ZX", np.c_[yaw, -bank])
    velocity = speed[:, None] * np.c_[np.cos(yaw), np.sin(yaw), 0 * yaw]
    rate = 100 * (truth[:-1].inv() * truth[1:]).as_rotvec()
    rate = np.r_[rate[:1], rate]
    force = truth.inv().apply(np.gradient(velocity, 0.01, axis=0) + np.array([0, 0, 9.81]))
    gyr = rate @ rng.normal(np.eye(3), 0.003) + rng.normal(0, 0.01, 3) + rng.normal(0, 0.002, rate.shape)
    acc = force + rng.normal(0, 0.04, 3) + rng.normal(0, 0.05, force.shape)
    mag = truth.inv().apply(Rotation.from_rotvec([0, 0, 0.2]).apply([0, 20, -44])) + rng.normal(
        0, 0.5, force.shape
    )
    times = np.arange(0.503, 90, 0.2)
    times = times[(times < outage[0]) | (times > outage[1])]
    antenna = velocity + truth.apply(np.cross(rate, LEVER))
    fixes = np.c_[*(np.interp(times - delay, TIMES, x) for x in antenna.T)] + rng.normal(
        0, 0.1, (len(times), 3)
    )
    return Log(TIMES, gyr, acc, mag, truth), Velocity(fixes, 0.1, times=times, lever_arm=LEVER, delay=delay)


def flight(heading, begin=20.0, **options):
    bank = np.radians(30) * (smooth_step(begin, 3) - smooth_step(83, 3))
    return journey(np.full(len(TIMES), 40.0), 9.81 * np.tan(bank) / 40, bank, heading, **options)


def run(log, fixes, method, magnetic=False):
    mag = log.mag if magnetic else np.full_like(log.mag, np.nan)
    return gx.estimate(log.times, log.gyr, log.acc, mag, observations=[fixes], method=method)


@filters
@pytest.mark.parametrize("magnetic", [False, True])
@pytest.mark.parametrize("quarter", range(4))
def test_the_bank_holds_in_a_turn_and_north_is_the_receivers(method, magnetic, quarter):
    log, fixes = flight(quarter * np.pi / 2, seed=quarter)
    result = run(log, fixes, method, magnetic)
    # A filter that has had no way to find the heading pays for it as the turn begins.
    blind = method.causal and not magnetic
    assert log.tilt(result)[1500:].max() < (2.5 if blind else 1)
    assert log.tilt(result)[4000:].max() < 1
    assert log.angle(result)[4000 if method.causal else 2000 :].max() < 3
    assert method.causal or log.angle(result).max() < 6
    assert result.rejected.sum() == 0


@filters
def test_it_starts_in_a_turn(method):
    log, fixes = flight(2.0, begin=-10.0)
    assert log.tilt(run(log, fixes, method, magnetic=True))[4500:].max() < 1.5


@filters
@pytest.mark.parametrize("heading", [0, 2, np.pi])
def test_a_car_finds_its_heading_once_it_drives_off(method, heading):
    speed = 12 * smooth_step(50, 10) - 6 * smooth_step(70, 5)
    log, fixes = journey(
        speed, 0.2 * (smooth_step(76, 2) - smooth_step(83, 2)), 0 * speed, heading, delay=0.13
    )
    result = run(log, fixes, method)
    assert rms(log.angle(result)[5800:]) < 3
    assert log.tilt(result)[500:].max() < 1
    if method.causal:
        assert result.covariance[4900, 2, 2] > 1


@filters
def test_an_outage_of_a_minute_does_no_harm(method):
    log, fixes = flight(1.0, begin=3.0, outage=(22, 82))
    result = run(log, fixes, method)
    spread = np.degrees(np.sqrt(np.trace(result.covariance, axis1=1, axis2=2)))
    assert (log.angle(result) < 3 * spread)[1000:].all()
    assert log.tilt(result)[1000:].max() < 3
    assert log.tilt(result)[8600:].max() < 1
    assert result.rejected.sum() == 0


def test_a_wild_fix_is_rejected():
    log, fixes = flight(1.0)
    fixes.world[200] += 8
    result = run(log, fixes, Kalman())
    assert result.rejected.sum() == 1
    assert log.tilt(result)[1500:].max() < 1


@filters
def test_a_real_drive(method, data):
    d = dict(np.load(data / "recordings" / "car_highway.npz"))
    known = (d["movement"] > 0) & np.isfinite(d["quat"]).all(1)
    d["quat"][~known] = [1, 0, 0, 0]
    log = Log(d["t"], d["gyr"], d["acc"], d["acc"], Rotation.from_quat(d["quat"], scalar_first=True))
    result = run(log, Velocity(d["gnss_vel"], 0.1, lever_arm=np.zeros(3)), method)
    assert rms(log.tilt(result)[known]) < 1.5
    assert rms(log.angle(result)[known][-3000:]) < 4
