"""Spoil real recordings with known sensor errors, and see how much of them the calibration takes out.

The gyroscope and the magnetometer are fitted with no reference. The optical truth only scores them.
"""

import numpy as np
from _report import DATA, publish, table, versions
from scipy.spatial.transform import Rotation

import gimbax as gx

METHOD = """\
Errors are medians over the motion, **as recorded / spoiled / spoiled and then calibrated**. The turn error
is that of one second of integration; the field error is the angle of the field, taken to the world, from its
typical direction. The counts are of the parameters that were determined, with no reference. Spoiling adds
normal errors: 1°/s of bias and 2% to each entry of the gyroscope's matrix, 20 µT of hard iron and 3% to each
entry of the magnetometer's. The last column fits the gyroscope, turned at random and shifted by up to 100 s,
to the optical attitude; its error includes the recording's own misalignment and delay."""
CREDIT = """\
Recordings: BROAD (D. Laidig, M. Caruso, A. Cereatti, T. Seel, 2021) and TUM-VI (D. Schubert, T. Goll,
N. Demmel, V. Usenko, J. Stückler, D. Cremers, 2018), both CC BY 4.0."""


def turn_error(t, gyr, truth, moving):
    """The median angle, in degrees, by which one second of integration misses the true turn."""
    count = round(1 / np.median(np.diff(t)))
    starts = np.arange(0, len(t) - count, count)
    starts = starts[moving[starts] & moving[starts + count]]
    turn = Rotation.identity(len(starts))
    for rows in starts + np.arange(1, count + 1)[:, None]:
        turn *= Rotation.from_rotvec(gyr[rows] * (t[rows] - t[rows - 1])[:, None])
    return np.degrees(np.median((truth[starts + count].inv() * truth[starts] * turn).magnitude()))


def field_error(mag, truth, moving):
    """The median angle, in degrees, between the field in the world and its typical direction."""
    field = truth[moving].apply(mag[moving])
    field /= np.linalg.norm(field, axis=1, keepdims=True)
    typical = np.median(field, axis=0)
    return np.degrees(
        np.median(np.arctan2(np.linalg.norm(np.cross(field, typical), axis=1), field @ typical))
    )


def count(fit, gyroscope):
    found = [p.determined for name, p in fit.parameters.items() if name.startswith("gyro") == gyroscope]
    return f"{sum(found)}/{len(found)}"


def row(path, rng):
    data = dict(np.load(path))
    t, gyr, acc, mag = data["t"], data["gyr"], data["acc"], data.get("mag")
    seen = np.isfinite(data["quat"]).all(1)
    truth = Rotation.from_quat(np.where(seen[:, None], data["quat"], 1), scalar_first=True)
    moving = seen & data["movement"].astype(bool)

    bad_gyr = gyr @ rng.normal(np.eye(3), 0.02) + rng.normal(0, np.radians(1), 3)
    bad_mag = None if mag is None else mag @ rng.normal(np.eye(3), 0.03) + rng.normal(0, 20, 3)
    fit = gx.calibration.fit_imu(t, bad_gyr, acc, bad_mag)
    good_gyr, _, good_mag = fit.calibration.apply(bad_gyr, acc, bad_mag)
    cells = [
        path.stem.replace("undisturbed_", "").replace("disturbed_", "").replace("_", " "),
        count(fit, True),
    ]
    cells.append(
        " / ".join(f"{turn_error(t, np.array(x), truth, moving):.2f}" for x in (gyr, bad_gyr, good_gyr))
    )
    if mag is None:
        cells += ["", ""]
    else:
        errors = (field_error(np.array(x, float), truth, moving) for x in (mag, bad_mag, good_mag))
        cells += [count(fit, False), " / ".join(f"{error:.1f}" for error in errors)]

    turn, offset = Rotation.random(rng=rng), rng.uniform(-100, 100)
    fit = gx.calibration.fit_mounting(t - offset, turn.inv().apply(gyr), t, gx.Rotation(data["quat"]))
    angle = np.degrees((fit.calibration.mounting.as_scipy() * turn.inv()).magnitude())
    delay = 1e3 * (fit.calibration.time_offset - offset)
    return [*cells, "not determined" if fit.undetermined else f"{angle:.2f}°, {delay:+.1f} ms"]


if __name__ == "__main__":
    paths = sorted(
        path for name in ("broad", "tumvi") for path in (DATA / "recordings").glob(f"{name}_*.npz")
    )
    if not paths:
        raise SystemExit(f"Skipped: there are no recordings in {DATA}.")
    rng = np.random.default_rng(0)
    header = [
        "Recording",
        "Gyroscope parameters",
        "Turn error, °",
        "Magnetometer parameters",
        "Field error, °",
        "Mounting",
    ]
    publish(
        "calibration",
        table(header, [row(path, rng) for path in paths]),
        METHOD,
        f"{CREDIT} From `python benchmarks/calibration.py`. {versions('optimistix')}",
    )
