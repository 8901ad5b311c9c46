"""Bad arguments, labels, and files of parameters."""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import gimbax as gx
from gimbax.estimators import Kalman, Madgwick, Mahony, Recording, Smoother, load, save
from gimbax.observations import Attitude, Direction, Velocity
from tests.estimation.scenes import METHODS, name, spinning

LOG = spinning(np.arange(5) / 100)
LEVEL = gx.Rotation(np.tile([1.0, 0, 0, 0], (5, 1)))
GOOD = {"times": LOG.times, "gyr": LOG.gyr, "acc": LOG.acc, "mag": LOG.mag, "method": Mahony()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 1, 2, 1, 3]}, "times at index 3 runs backwards"),
        ({"times": [0, 1, np.nan, 3, 4]}, "times at index 2 is not finite"),
        ({"times": []}, "T at least 1"),
        ({"gyr": LOG.gyr.T}, r"gyr must have shape \(5, ..., 3\)"),
        ({"mag": LOG.mag[:4]}, r"mag must have shape .* got \(4, 3\)"),
        ({"gyr": np.zeros((5, 2, 3)), "acc": np.zeros((5, 3, 3))}, "broadcast"),
        ({"gyr": None}, "gyr must be an array"),
        ({"acc": None}, "mag needs acc"),
        ({"world": "nwu"}, "world must be one of"),
        ({"method": Kalman}, "method must be an estimator"),
        ({"attitude": LEVEL.wxyz}, "must be a gx.Rotation"),
        ({"attitude": LEVEL, "attitude_noise": 0.0}, "not positive"),
        ({"attitude": LEVEL, "attitude_noise": np.ones(3)}, "attitude_noise must be"),
        ({"attitude": LEVEL.with_frames(source="body", target="ned")}, "world is 'enu'"),
        ({"state": 3}, "state must be"),
        ({"initial": LEVEL.wxyz}, "initial must be a gx.Rotation"),
        ({"observations": [LEVEL]}, r"observations\[0\] must be one of gx.observations"),
        ({"observations": [Attitude(LEVEL[:4], 0.1)]}, r"rotation must have a row for each sample \(5\)"),
        ({"observations": [Attitude(LEVEL, 0.1, times=[0, 0.01])]}, r"for each of its times \(2\)"),
        ({"observations": [Attitude(LEVEL, np.ones(4))]}, "noise must have"),
        ({"observations": [Direction(LOG.acc, LOG.acc[:2], 0.1)]}, "world must have a row"),
        ({"observations": [Attitude(LEVEL, 0.1, times=1.7e9 + LOG.times)]}, "do not overlap"),
        (
            {"observations": [Attitude(LEVEL, 0.1, times=LOG.times[::-1])]},
            "times at index 1 .* runs backwards",
        ),
        ({"observations": [Attitude(LEVEL, 0.1, times=np.arange(5).astype("M8[s]"))]}, "one clock"),
        ({"observations": [Attitude(LEVEL.with_frames(source="body", target="eci"), 0.1)]}, "world is 'enu'"),
        (
            {
                "observations": [
                    Attitude(LEVEL.with_frames(source=x, target="enu"), 0.1) for x in ("imu", "camera")
                ]
            },
            "share their source frame",
        ),
        ({"observations": [Velocity(LOG.gyr, 0.1)]}, "Mahony takes no Velocity"),
        (
            {"observations": [Velocity(LOG.gyr, 0.1)], "acc": None, "mag": None},
            "Velocity observation needs acc",
        ),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, gx.FrameError), match=message):
        gx.estimate(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": LOG.times}, "before the end of the chunk"),
        ({"mag": None}, "rows of NaN"),
        ({"world": "ned"}, "world 'enu'"),
        ({"method": Madgwick()}, "method 'Mahony'"),
        ({"method": Smoother()}, "takes no state"),
    ],
)
def test_a_state_must_fit_its_next_chunk(change, message):
    with pytest.raises(ValueError, match=message):
        gx.estimate(**GOOD | {"times": LOG.times + 1, "state": gx.estimate(**GOOD).state} | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Direction(LOG.gyr, [0, 0, 1], 0.1), "direction body at index 0 .* is zero"),
        (lambda: Direction(LOG.acc, [0, 0, 0], 0.1), "direction world is zero"),
        (lambda: Direction(LOG.acc[:, :2], [0, 0, 1], 0.1), "body must have shape"),
        (lambda: Attitude(LEVEL, [0.1, -0.1, 0.1]), "noise at index 1 is not positive"),
        (lambda: Attitude(LEVEL.wxyz, 0.1), "must be a gx.Rotation"),
        (lambda: Velocity(LOG.gyr, np.nan), "noise is not positive"),
        (lambda: Velocity(LOG.gyr, 0.1, lever_arm=[1, 2]), "lever_arm must have shape"),
        (lambda: Velocity(LOG.gyr, 0.1, delay=np.inf), "delay must be finite"),
        (lambda: Kalman.from_gyro(-1e-6, 0, 0), "^noise must be"),
    ],
)
def test_bad_observations_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "files").glob("*_1.json")), ids=lambda x: x.stem
)
def test_a_file_of_the_first_release_loads_whole_and_silently(path, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        method = load(path)
    content = json.loads(path.read_text())
    assert {key: getattr(method, key) for key in content["parameters"]} == content["parameters"]
    save(tmp_path / "again.json", method)
    assert json.loads((tmp_path / "again.json").read_text()) == content


def test_a_retired_parameter_warns_and_is_kept():
    with pytest.warns(FutureWarning, match="acc_delay no longer has an effect"):
        assert Smoother(acc_delay=0.02).acc_delay == 0.02


@pytest.mark.parametrize("bad", [{"gyro_noise": -1}, {"delay": np.nan}, {"gyro_gain": [1, 2]}, {"block": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Kalman(**bad)


@pytest.mark.parametrize("change", [{"truth": LEVEL.wxyz}, {"gyr": LOG.gyr[1:]}, {"scored": [True]}])
def test_a_recording_checks_its_fields(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Recording(**{"times": LOG.times, "gyr": LOG.gyr, "acc": LOG.acc, "truth": LEVEL} | change)


@pytest.mark.parametrize("method", [*METHODS, Kalman(block=7)], ids=name)
def test_a_saved_method_comes_back_exactly(method, tmp_path):
    method = dataclasses.replace(method, delay=-1 / 300)
    save(tmp_path / "method.json", method)
    assert load(tmp_path / "method.json") == method
    assert json.loads((tmp_path / "method.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"kind": "gimbax calibration"}, "not a gimbax estimator"),
        ({"method": "VQF"}, "method must be one of"),
        ({"parameters": {"kd": 1}}, "unknown field 'kd'"),
        ({"parameters": {"kp": "1"}}, "kp must be a finite number"),
        ({"parameters": {"kp": -1}}, "method.json: kp must be"),
    ],
)
def test_a_wrong_file_is_refused(change, message, tmp_path):
    good = {"kind": "gimbax estimator", "version": 1, "method": "Mahony", "parameters": {"kp": 2}}
    path = tmp_path / "method.json"
    path.write_text(json.dumps(good))
    assert load(path) == Mahony(kp=2.0)
    path.write_text(json.dumps(good | change))
    with pytest.raises(ValueError, match=message):
        load(path)
