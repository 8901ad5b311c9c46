"""What to tell the user about a log and its estimate."""

from typing import Any

import numpy as np

from gimbax._io import quaternions
from gimbax._io.log import ImuLog
from gimbax._io.meaning.physics import busiest, typical_length, unsteadiness
from gimbax._representations import host

# In degrees: two norths that differ by more than any declination are not meant to be the same.
_OTHER_NORTH = 25
_WINDOW = 3.0  # seconds


def _hard_iron(log: ImuLog) -> float:
    """The magnetometer's offset as a share of the field, if the motion fixes it; otherwise zero.

    Less that offset, the field stands still in the gyroscope's integrated frame for seconds at a time.
    """
    assert log.mag is not None
    rows = busiest(log.gyr)
    times, mag = log.times[rows], log.mag[rows]
    known = ~np.isnan(mag[:, 0])
    if known.sum() < 50:
        return 0.0
    wxyz = host.accumulate(np.nan_to_num(log.gyr[rows]) * np.diff(times, prepend=times[0])[:, None])[known]
    mag = mag[known]
    # For each reading, the three axes and the reading itself in that frame, less their window's mean.
    seen = np.stack([host.rotate(wxyz, v) for v in (*np.eye(3), mag)], axis=-1)
    _, starts, counts = np.unique((times[known] - times[0]) // _WINDOW, return_index=True, return_counts=True)
    seen -= np.repeat(np.add.reduceat(seen, starts) / counts[:, None, None], counts, axis=0)
    axes, field = seen[..., :3].reshape(-1, 3), seen[..., 3].ravel()
    offset, _, _, strengths = np.linalg.lstsq(axes, field, rcond=None)
    size, residual = typical_length(mag - offset), np.std(field - axes @ offset)
    # The errors of one window are much alike, so each counts as one reading.
    is_fixed = residual < 0.06 * size and residual * np.sqrt(counts.mean()) < 0.08 * size * strengths[-1]
    return float(np.linalg.norm(offset) / size) if is_fixed else 0.0


def about_field(log: ImuLog) -> str | None:
    """A warning about the heading. Only iron that turns with the sensor can be calibrated away."""
    if log.mag is None:
        return None
    if (offset := _hard_iron(log)) > 0.3:
        return (
            f"the magnetometer has an offset of {offset:.0%} of the field, so the heading is "
            "doubtful: gimbax calibrate can find it, or use --mag none"
        )
    if (spread := unsteadiness(log.mag)) > 0.2:
        return (
            f"the strength of the magnetic field varies by {spread:.0%}, so the heading is doubtful; "
            "--mag none does without"
        )
    return None


def about_fixes(log: ImuLog, rejected: Any) -> str | None:
    """A warning, if the estimator found much of the velocity too wild to use."""
    if rejected is None or log.velocity is None:
        return None
    count, fixes = int(np.sum(rejected)), int(np.isfinite(log.velocity[:, 0]).sum())
    if count <= 0.1 * fixes:
        return None
    return (
        f"{count:,} of {fixes:,} fixes disagree with the sensors and were rejected: check the axes of "
        "--velocity, and --velocity-delay and --velocity-noise; or use --velocity none"
    )


def beside(logged: np.ndarray, wxyz: np.ndarray, world: str, has_north: bool) -> tuple[np.ndarray, str, str]:
    """The log's own attitude in the estimate's world, a name for it, and how far the two differ."""
    logged = quaternions.product(quaternions.ENU_FROM_NED, logged) if world == "ned" else logged
    w, x, y, z = quaternions.product(wxyz, quaternions.inverse(logged)).T
    tilt = np.degrees(np.sqrt(np.nanmean((2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))) ** 2)))
    turn = float(np.angle(np.nanmean((w + 1j * z) ** 2)))
    text = f"the log's own attitude differs by {tilt:.2f}° RMS in tilt"
    text += f", and by {np.degrees(turn):z.1f}° on average in heading" * has_north
    if has_north and abs(np.degrees(turn)) < _OTHER_NORTH:
        return logged, "the log's own", text
    about_vertical = host.accumulate(np.array([[0, 0, turn]]))
    return (
        quaternions.product(about_vertical, logged),
        f"the log's own, turned {np.degrees(turn):z.0f}° in heading",
        text,
    )
