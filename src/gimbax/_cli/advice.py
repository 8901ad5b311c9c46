"""What to tell the user about a log and its estimate."""

import numpy as np

from gimbax._io import quaternions
from gimbax._io.meaning.physics import typical_length, unsteadiness
from gimbax._representations import host

# In degrees: two norths that differ by more than any declination are not meant to be the same.
_OTHER_NORTH = 25


def about_field(mag: np.ndarray) -> str | None:
    """A warning about the heading. Only iron that turns with the sensor can be calibrated away."""
    mag = mag[~np.isnan(mag[:, 0])]
    mag = mag[:: 1 + len(mag) // 5000] / (typical_length(mag) or 1)
    centred = mag - mag.mean(axis=0)
    sphere = np.linalg.lstsq(np.c_[2 * centred, np.ones(len(mag))], (centred**2).sum(axis=1), rcond=1e-3)[0]
    field = centred - sphere[:3]
    radius, spread = typical_length(field), unsteadiness(mag)
    # Noise is a small sphere too, and a turn about one axis fits many.
    thickness = np.linalg.svd(centred, compute_uv=False)[-1] / len(mag) ** 0.5
    turned = len(mag) > 50 and thickness > 0.08 * radius > 0
    offset = np.linalg.norm(mag.mean(axis=0) + sphere[:3])
    if turned and unsteadiness(field) < 0.1 and offset > 0.2 * radius:
        return (
            f"the magnetometer has an offset of {offset / radius:.0%} of the field, so the heading is "
            "doubtful: gimbax calibrate can find it, or use --mag none"
        )
    if spread > 0.2:
        return (
            f"the strength of the magnetic field varies by {spread:.0%}, and not as an offset would make it, "
            "so the heading is doubtful; --mag none does without"
        )
    return None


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
