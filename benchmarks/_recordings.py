"""The recordings with ground truth, harder copies of them, and VQF's estimates."""

import dataclasses
import sys

import numpy as np
from _report import DATA

import gimbax as gx
from gimbax.estimators import Recording

CREDIT = "The recordings are other people's: see [Data](data.md) for each source."
FAMILIES = {
    "BROAD": ("broad_",),
    "TUM-VI": ("tumvi_",),
    "Phones, calm": ("phone_nexus5_calm", "phone_iphone4s_calm"),
    "Phones, disturbed": ("phone_nexus5_disturbed", "phone_iphone4s_disturbed"),
    "iPhone 5": ("phone_iphone5",),
    "Nano drones": ("nano_",),
    "PX4 quadrotor": ("px4_",),
    "Car": ("car_",),
}


def arrays(*prefixes):
    """The contents of the files whose names begin so, by name. Without any the script ends."""
    paths = [path for path in sorted((DATA / "recordings").glob("*.npz")) if path.name.startswith(prefixes)]
    if not paths:
        print(f"skipped: no {prefixes[0]}* in {DATA / 'recordings'}")
        sys.exit()
    return {path.stem: dict(np.load(path)) for path in paths}


def recording(d):
    """The contents of a file as a `Recording`."""
    truth, scored = gx.Rotation(d["quat"]), d["movement"].astype(bool)
    return Recording(d["t"], d["gyr"], d["acc"], d.get("mag"), truth=truth, scored=scored)


def load():
    """The recordings of each family."""
    return {name: list(map(recording, arrays(*prefixes).values())) for name, prefixes in FAMILIES.items()}


def _rows(r, pick, readings=None):
    sensors = [x if x is None else (readings or pick)(x) for x in (r.gyr, r.acc, r.mag)]
    truth = gx.Rotation(pick(np.asarray(r.truth.wxyz)))
    return Recording(pick(r.times), *sensors, truth=truth, scored=pick(r.scored))


def mid_motion(r, rng):
    """From a moment of motion in the first part of the scored stretch; all of the rest is scored."""
    scored = np.flatnonzero(r.scored)
    early = scored[len(scored) // 10 : len(scored) // 3]
    speed = np.linalg.norm(r.gyr[early], axis=1)
    start = rng.choice(early[speed > np.median(speed)])
    return _rows(r, lambda x: x[start:])


def biased(r, rng):
    """With up to 3°/s added to each axis of the gyroscope."""
    return dataclasses.replace(r, gyr=r.gyr + np.radians(rng.uniform(-3, 3, 3)))


def slower(r, hertz, average=True):
    """At about this rate: the mean of each group of readings, or its last one alone."""
    n = round(1 / (hertz * np.median(np.diff(r.times))))
    mean = lambda x: x[: len(x) // n * n].reshape(-1, n, 3).mean(1)  # noqa: E731
    return _rows(r, lambda x: x[n - 1 :: n], mean if average else None)


def with_iron(r, rng):
    """With an offset of about a tenth of the field added to each axis of the magnetometer."""
    return r if r.mag is None else dataclasses.replace(r, mag=r.mag + rng.normal(0, 4.5, 3))


COPIES = {
    "from mid-motion, with bias": lambda r, rng: biased(mid_motion(r, rng), rng),
    "50 Hz, averaged": lambda r, rng: slower(r, 50),
    "50 Hz, samples dropped": lambda r, rng: slower(r, 50, average=False),
    "10 Hz, averaged": lambda r, rng: slower(r, 10),
    "with hard iron": with_iron,
}


def vqf_attitude(r, offline):
    """VQF's quaternions, with its defaults."""
    import vqf

    step = float(np.median(np.diff(r.times)))
    sensors = [x if x is None else np.ascontiguousarray(x, float) for x in (r.gyr, r.acc, r.mag)]
    result = vqf.offlineVQF(*sensors, step) if offline else vqf.VQF(step).updateBatch(*sensors)
    return result["quat6D" if r.mag is None else "quat9D"]


def difference(wxyz, r):
    """`estimate ⊗ truth⁻¹` with `w ≥ 0` at the scored samples, and which those are. NumPy alone."""
    truth = np.asarray(r.truth.wxyz, float)
    rows = r.scored & np.isfinite(truth).all(1)
    a, b = np.asarray(wxyz, float)[rows], truth[rows]
    e = np.c_[(a * b).sum(1), b[:, :1] * a[:, 1:] - a[:, :1] * b[:, 1:] - np.cross(a[:, 1:], b[:, 1:])]
    return np.where(e[:, :1] < 0, -e, e), rows


def angles(wxyz, r):
    """The error at the scored samples: total with a magnetometer, else inclination; and the inclination."""
    w, x, y, z = difference(wxyz, r)[0].T
    inclination = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    return np.array(
        [inclination if r.mag is None else 2 * np.arctan2(np.sqrt(x * x + y * y + z * z), w), inclination]
    )


def rms_degrees(wxyz, r):
    """The root mean squares of `angles`."""
    return np.degrees(np.sqrt(np.mean(angles(wxyz, r) ** 2, 1)))


def run(method, r):
    """An estimate. A magnetometer that is absent is given as silent, so that all share one compilation."""
    return gx.estimate(r.times, r.gyr, r.acc, np.nan * r.gyr if r.mag is None else r.mag, method=method)
