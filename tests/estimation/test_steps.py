"""`start` and `step`, and methods and observations of a user's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gimbax as gx
from gimbax.estimators import Estimate, Estimator, Kalman, Mahony, Recording, Smoother, score
from gimbax.observations import Attitude, Observation, Velocity
from tests.estimation.scenes import ours, spinning
from tests.estimation.test_spacecraft import FILTER, Craft
from tests.estimation.test_vehicles import LEVER, flight


def steps(times):
    return np.diff(times, prepend=times[0])


@pytest.mark.x32
def test_steps_in_a_scan_and_chunks_give_what_one_call_gives():
    log, fixes = flight(1.0, begin=2.0, delay=0.1)
    log, method = log[:1000], Kalman()
    whole = log.run(method, observations=[fixes])
    # Each fix is 7 ms older than the next sample.
    rows, used = np.full((1000, 3), np.nan), fixes.times < log.times[-1]
    rows[np.searchsorted(log.times, fixes.times[used])] = fixes.world[used]

    def step(state, row):
        now = method.step(state, *row[:4], [Velocity(row[4], 0.1, times=-0.007, lever_arm=LEVER, delay=0.1)])
        return now.state, (now.rotation.wxyz, now.log_likelihood)

    _, (wxyz, likelihood) = jax.lax.scan(
        step, method.start(observations=[fixes]), (steps(log.times), *log.arrays[1:], rows)
    )
    np.testing.assert_allclose(wxyz, whole.rotation.wxyz, atol=1e-3)
    np.testing.assert_allclose(likelihood, whole.log_likelihood, atol=0.02)

    state = None
    for part in map(slice, (0, 111, 112, 571), (111, 112, 571, 1000)):
        result = log[part].run(method, observations=[fixes], state=state)
        np.testing.assert_allclose(result.rotation.wxyz, np.asarray(whole.rotation.wxyz)[part], atol=1e-5)
        state = result.state


def test_steps_from_python_begin_at_the_initial_attitude():
    log, method = spinning(np.arange(20) / 100, (0.8, -0.3, 0.5), (0, 0, 2)), Mahony()
    state = method.start("enu", ours(log.truth[0]))
    for row in zip(steps(log.times), log.gyr, log.acc, strict=True):
        now = method.step(state, *row)
        state = now.state
    assert now.rotation.approx_equal(ours(log.truth[-1]), atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": Mahony().start()}, "got one of Mahony"),
        ({"state": Kalman().start("eci")}, "world must be one of"),
        ({"dt": -1.0}, "dt is negative"),
        ({"gyr": np.zeros((2, 3))}, r"gyr must have shape \(3,\)"),
        ({"observations": [Velocity(np.zeros(3), 0.1)]}, r"give them to start"),
        ({"observations": [Attitude(gx.Rotation(np.ones((2, 4))), 0.1)]}, "one reading"),
    ],
)
def test_a_bad_step_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Kalman().step(
            **{"state": Kalman().start(), "dt": 0.0, "gyr": np.zeros(3), "acc": np.ones(3)} | change
        )


def test_a_smoother_takes_no_steps():
    with pytest.raises(ValueError, match="whole log"):
        Smoother().start()


class Scaled(Estimator):
    """Integrates a gyroscope with a gain, counts its steps, and jumps to any measured attitude."""

    gain: float = 1.0

    def start(self, world="enu", initial=None):
        return {"rotation": gx.Rotation.identity() if initial is None else initial, "count": 0}

    def step(self, state, dt, gyr, acc=None, mag=None, observations=()):
        rotation = state["rotation"].plus(self.gain * dt * gyr)
        for seen in observations:
            rotation = gx.Rotation(
                jnp.where(jnp.isnan(seen.rotation.wxyz), rotation.wxyz, seen.rotation.wxyz)
            )
        return Estimate(
            rotation, jnp.zeros_like(gyr), None, {"rotation": rotation, "count": state["count"] + 1}
        )


def test_a_users_method_runs_on_batches_in_chunks_and_with_observations():
    times, gyr = np.arange(11) / 10, np.tile([[0, 0, 1.0], [0, 0, 2.0]], (11, 1, 1))
    tracker = Attitude(gx.Rotation(np.array([[1.0, 0, 0, 0]])), 0.1, times=[0.5])
    first = gx.estimate(times, gyr, method=Scaled(0.5), observations=[tracker])
    np.testing.assert_allclose(first.rotation.magnitude()[[4, 5, 10], 1], [0.4, 0, 0.5], atol=1e-12)
    second = gx.estimate(times + 1.1, gyr, method=Scaled(0.5), observations=[tracker], state=first.state)
    np.testing.assert_allclose(second.rotation.magnitude()[-1], [0.8, 1.6], atol=1e-12)


def test_a_users_method_is_scored_and_tuned():
    log = spinning(np.arange(60) / 100, (1, 0, 0))
    recording = Recording(log.times, log.gyr / 1.3, truth=ours(log.truth))
    assert score(Scaled(1.3), recording).total < 1e-12
    assert gx.tune(Scaled(), recording, progress=False).gain == pytest.approx(1.3, rel=0.01)


class Antennas(Observation):
    """The line between two antennas, measured in world axes."""

    line: jax.Array
    noise: float
    mounted: jax.Array

    def residual(self, moment):
        return self.line - moment.rotation.as_matrix() @ self.mounted


@pytest.mark.x32
def test_a_users_observation_needs_only_its_residual():
    craft, mounted = Craft(60, (0.05, 0.02, 0)), np.array([0.0, 2, 0])
    line = craft.at(craft.times).apply(mounted)
    _, error, covariance = craft.run(FILTER, Antennas(line, 0.002, mounted))
    # The turn about the line is unknown until the spin has moved it.
    assert covariance[0].trace() > 1
    assert np.linalg.norm(error[-1]) < 3 * covariance[-1].trace() ** 0.5 < 0.01
