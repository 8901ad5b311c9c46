"""What a receiver's velocity does for a real car and two real aircraft."""

import _recordings
import numpy as np
from _recordings import CREDIT, difference, rms_degrees
from _report import publish, table
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.estimators import Kalman, Smoother

FILTERS = {"Kalman": Kalman(), "Smoother": Smoother()}
# The fixes of the last GAP seconds in each PERIOD are withheld.
GAP, PERIOD = 5, 15


def estimate(method, d, fixes, noise, delay=0.0):
    velocity = gx.observations.Velocity(fixes, noise, lever_arm=np.zeros(3), delay=delay)
    mag = d.get("mag", np.nan * d["gyr"])
    return gx.estimate(d["t"], d["gyr"], d["acc"], mag, method=method, observations=[velocity])


def car(d):
    r, rows = _recordings.recording(d), []
    cases = {"no fixes": (np.nan * d["gnss_vel"], 0.0), "fixes": (d["gnss_vel"], 0.0)}
    for label, (fixes, delay) in (cases | {"fixes, `delay=0.13`": (d["gnss_vel"], 0.13)}).items():
        rows.append([label])
        for method in FILTERS.values():
            wxyz = estimate(method, d, fixes, 0.1, delay).rotation.wxyz
            w, _, _, z = difference(wxyz, r)[0].T
            heading = np.degrees(np.sqrt(np.mean((2 * np.arctan2(z, w)) ** 2)))
            rows[-1].append(
                f"{rms_degrees(wxyz, r)[1]:.2f} / " + ("–" if label == "no fixes" else f"{heading:.1f}")
            )
    publish("estimation_car", table(["Inclination / heading, degrees", *FILTERS], rows))


def miss(d, result, gaps):
    """The root mean square, over the gaps, of what the estimate misses of the change of velocity in them."""
    force = Rotation.from_quat(np.array(result.rotation.wxyz, float), scalar_first=True).apply(
        d["acc"].astype(float)
    )
    gained = np.cumsum((force - [0, 0, 9.81]) * np.gradient(d["t"])[:, None], 0) - d["gnss_vel"]
    return np.sqrt(np.mean([np.sum((gained[rows[-1]] - gained[rows[0]])[:2] ** 2) for rows in gaps]))


def planes(flights):
    rows = []
    for name, d in flights.items():
        seconds, fixed = d["t"] - d["t"][0], np.isfinite(d["gnss_vel"][:, 0])
        starts = np.arange(2 * PERIOD - GAP, seconds[-1] - GAP, PERIOD)
        gaps = [np.flatnonzero(fixed & (seconds >= start) & (seconds < start + GAP)) for start in starts]
        some, outage = d["gnss_vel"].copy(), d["gnss_vel"].copy()
        some[np.concatenate(gaps)] = np.nan
        outage[(seconds > 25) & (seconds < 85)] = np.nan
        during = [gap for gap, start in zip(gaps, starts, strict=True) if start < 85]
        for label, method in FILTERS.items():
            cases = (np.nan * some, gaps), (some, gaps), (outage, during)
            rows.append(
                [f"{name}, {label}", *(f"{miss(d, estimate(method, d, x, 0.3), g):.1f}" for x, g in cases)]
            )
    header = [f"Miss after {GAP} s, m/s", "No fixes", "Fixes outside the gaps", "During an outage of 60 s"]
    publish("estimation_planes", table(header, rows), CREDIT)


if __name__ == "__main__":
    car(*_recordings.arrays("car_highway").values())
    planes(_recordings.arrays("plane_"))
