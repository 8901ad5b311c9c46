"""Applying, joining, saving and loading calibrations."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.calibration import Calibration, Fit, Parameter, load, save
from tests.calibration.logs import BIAS, HARD_IRON, MATRIX, SOFT_IRON

TURN = Rotation.from_rotvec([0.3, -1, 2])


def full():
    return Calibration(
        gyro_bias=BIAS,
        gyro_matrix=MATRIX,
        hard_iron=HARD_IRON,
        soft_iron=SOFT_IRON,
        mounting=gx.Rotation(TURN.as_quat(scalar_first=True), source="imu", target="camera"),
        time_offset=1.7e9 + 0.125,
    )


def test_apply_follows_the_formulas_and_keeps_missing_rows():
    gyr, acc, mag = np.random.default_rng(0).normal(size=(3, 5, 3))
    mag[2] = np.nan
    expected = (gyr - BIAS) @ MATRIX.T, acc, (mag - HARD_IRON) @ SOFT_IRON.T
    for found, wanted in zip(jax.jit(Calibration.apply)(full(), gyr, acc, mag), expected, strict=True):
        np.testing.assert_allclose(found, TURN.apply(wanted), atol=1e-12)
    assert full().apply(gyr)[1:] == (None, None)
    assert full().gyroscope(gyr.astype(np.float32)).dtype == np.float32


def test_it_is_differentiable_in_its_parameters():
    gradient = jax.grad(lambda c: c.gyroscope(np.ones(3))[0])(Calibration(gyro_bias=BIAS, gyro_matrix=MATRIX))
    np.testing.assert_allclose(gradient.gyro_bias, -MATRIX[0])
    np.testing.assert_allclose(gradient.gyro_matrix[0], 1 - BIAS)


@pytest.mark.x32
def test_shift_loses_nothing_in_float32():
    np.testing.assert_array_equal(full().shift([0.0, 0.5]), [1.7e9 + 0.125, 1.7e9 + 0.625])
    stamps = np.array(["2030-01-01"], "M8[s]")
    assert Calibration(time_offset=0.25).shift(stamps) - stamps == np.timedelta64(250, "ms")


def test_joining_prefers_the_right():
    joined = Calibration(gyro_bias=BIAS, hard_iron=[1, 2, 3]) | Calibration(hard_iron=HARD_IRON)
    np.testing.assert_array_equal([joined.gyro_bias, joined.hard_iron], [BIAS, HARD_IRON])
    assert joined.soft_iron is None


def test_a_file_round_trips_and_carries_the_report(tmp_path):
    parameters = {"a": Parameter(0.01, 1e-4, "rad/s", True), "b": Parameter(0.0, np.inf, "1", False)}
    save(tmp_path / "c.json", Fit(full(), parameters, ("A note.",)))
    document = json.loads((tmp_path / "c.json").read_text())
    assert (document["version"], document["undetermined"]) == (1, ["b"])
    assert document["report"] == ["a      0.5730 +- 0.0057 deg/s", "b  NOT DETERMINED", "", "A note."]
    loaded = load(tmp_path / "c.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(full())
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-15), loaded, full())


def test_a_file_of_the_first_release_opens_whole():
    loaded = load(Path(__file__).parent / "files" / "calibration_1.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(full())
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-14), loaded, full())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor_loads(tmp_path, encoding):
    text = '{"kind": "gimbax calibration",\r\n"version": 1, "hard_iron": [1, 2, 3]}'
    (tmp_path / "c.json").write_text(text, encoding=encoding)
    np.testing.assert_array_equal(load(tmp_path / "c.json").hard_iron, [1, 2, 3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "gimbax estimator"}, "not a gimbax calibration"),
        ({"version": 2}, "upgrade"),
        ({"gyro_bais": [0, 0, 0]}, "unknown field 'gyro_bais'"),
        ({"gyro_bias": [0, 0]}, r"gyro_bias must be finite numbers of shape \(3,\)"),
        ({"gyro_bias": [0, "1", 0]}, "gyro_bias must be"),
        ({"time_offset": float("nan")}, "time_offset must be a finite number"),
        ({"soft_iron": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "soft_iron must be"),
        ({"soft_iron": [[1, 0, 0], [1, 0, 0], [0, 0, 1]]}, "c.json: soft_iron must be invertible"),
        ({"mounting": {"wxyz": [0, 0, 0, 0]}}, "unit quaternion"),
        ({"mounting": [1, 0, 0, 0]}, "named fields"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    (tmp_path / "c.json").write_text(json.dumps({"kind": "gimbax calibration", "version": 1} | change))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "c.json")


def test_a_failed_save_keeps_the_old_file(tmp_path):
    save(tmp_path / "c.json", full())
    with pytest.raises(ValueError, match="not finite"):
        save(tmp_path / "c.json", jax.tree.map(lambda x: x * np.nan, full()))
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]
    np.testing.assert_array_equal(load(tmp_path / "c.json").gyro_bias, BIAS)
