"""GNSS velocity in `estimate`. One turn goes through the filter; the rest looks at what it is given."""

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax._cli import running
from tests.io.logs import G, table, write, xyz

# An aircraft heads east, and after 10 s rolls into a level turn at 30° of bank.
T, SPEED = np.arange(3000) / 50, 30.0
BANK = np.radians(30) * (1 - np.cos(np.pi * np.clip((T - 10) / 3, 0, 1))) / 2
RATE = -G * np.tan(BANK) / SPEED
YAW = np.cumsum(np.r_[0, RATE[1:] + RATE[:-1]]) / 100
TRUTH = Rotation.from_euler("ZX", np.c_[YAW, BANK])
VELOCITY = SPEED * np.c_[np.cos(YAW), np.sin(YAW), 0 * T]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "CHUNK", 1001)
    gyr = np.r_[np.zeros((1, 3)), (TRUTH[:-1].inv() * TRUTH[1:]).as_rotvec() * 50]
    header = "t (s)," + xyz("g{} (rad/s)", "a{} (m/s^2)")
    write(tmp_path, table(header, T, gyr, 0, 0, G / np.cos(BANK)))
    fixes = table(
        "t (s),gps speed (m/s),course,sAcc", T[::10], SPEED, (90 - np.degrees(YAW[::10])) % 360, 0.2
    )
    write(tmp_path, fixes, "gps.csv")


def test_the_bank_holds_in_a_turn_and_the_heading_comes_from_the_motion(run):
    said = run("estimate log.csv --fixes gps.csv -o out.csv")
    assert "aided by GNSS velocity ± 0.2 m/s" in said.stdout
    assert not said.stderr
    found = Rotation.from_quat(pl.read_csv("out.csv")[:, 1:5].to_numpy(), scalar_first=True)
    assert np.degrees((found.inv() * TRUTH)[T > 40].magnitude()).max() < 2


def test_the_options_reach_the_filter_in_its_world(run, monkeypatch):
    given = []

    def estimate(times, *_, observations, **__):
        given.extend(observations)
        rows = np.zeros((len(times), 3))
        wild = np.ones((len(times), 1), int) if observations else None
        return gx.estimators.Estimate(gx.Rotation.identity(len(times)), rows, None, rejected=wild)

    monkeypatch.setattr(running, "estimate", estimate)
    run("estimate log.csv gps.csv --velocity none -o out.csv")
    assert "cannot use the GNSS" in run("estimate log.csv gps.csv --method mahony -o out.csv").stdout
    assert not given
    options = "--world ned --velocity-noise 0.5 --velocity-delay 0.1 --lever-arm 1,2,3"
    assert "were rejected" in run(f"estimate log.csv gps.csv {options} -o out.csv").stderr
    world = np.concatenate([np.asarray(part.world) for part in given])
    np.testing.assert_allclose(world[::10], VELOCITY[::10][:, [1, 0, 2]], atol=1e-9)
    np.testing.assert_array_equal(given[0].noise[0], [0.5, 0.5, 10])
    assert (given[0].delay, list(given[0].lever_arm)) == (0.1, [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--velocity-delay 0.1", "the log has none"),
        ("--fixes gps.csv --method mahony", "only --method kalman and smoother"),
        ("--fixes gps.csv -o gps.csv", "will not write over"),
        ("--velocity a,b,c", "cannot find 'a', 'b', 'c'"),
    ],
)
def test_refusals(options, message, run):
    run(f"estimate log.csv {options}", fails=message)
