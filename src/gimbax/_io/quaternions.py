"""Series of quaternions in NumPy float64, so that files need neither a compilation nor JAX's precision."""

import numpy as np

from gimbax._representations import host

ENU_FROM_NED = np.array([0, 1, 1, 0]) / np.sqrt(2)


def inverse(wxyz: np.ndarray) -> np.ndarray:
    return wxyz * [1, -1, -1, -1]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return host.relative(*np.broadcast_arrays(inverse(a), b))


def unit(wxyz: np.ndarray) -> np.ndarray:
    return wxyz / np.linalg.norm(wxyz, axis=-1, keepdims=True)


def align_signs(wxyz: np.ndarray) -> None:
    """Make quaternions continuous in place, across rows without one, so that they can be interpolated."""
    wxyz[~wxyz.any(axis=1)] = np.nan
    rows = np.flatnonzero(~np.isnan(wxyz[:, 0]))
    flips = (wxyz[rows[1:]] * wxyz[rows[:-1]]).sum(axis=1) < 0
    wxyz[rows[1:][np.cumsum(flips) % 2 == 1]] *= -1


def _turn(letter: str, angles: np.ndarray) -> np.ndarray:
    return np.c_[np.cos(angles / 2), np.outer(np.sin(angles / 2), np.eye(3)["XYZ".index(letter)])]


def from_euler(seq: str, angles: np.ndarray) -> np.ndarray:
    """From `(T, 3)` turns about the moving axes `seq`."""
    first, second, third = map(_turn, seq, angles.T)
    return product(product(first, second), third)


def body_rate(seq: str, angles: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The angular velocity in body axes, from the rates of those angles."""
    omega = np.zeros_like(angles)
    for letter, angle, rate in zip(seq, angles.T, rates.T, strict=True):
        omega = host.rotate(_turn(letter, -angle), omega)
        omega[:, "XYZ".index(letter)] += rate
    return omega


def yaw_pitch_roll(wxyz: np.ndarray) -> np.ndarray:
    """Intrinsic z-y-x angles, from the half sum and difference of yaw and roll. At a pole roll is zero."""
    w, x, y, z = wxyz.T
    above, below = np.hypot(w + y, z - x), np.hypot(w - y, z + x)
    total, difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    total = np.where(below < 1e-8 * above, difference, total)
    difference = np.where(above < 1e-8 * below, total, difference)
    yaw, roll = (np.pi - (np.pi - angle) % (2 * np.pi) for angle in (total + difference, total - difference))
    return np.stack([yaw, 2 * np.arctan2(above, below) - np.pi / 2, roll], axis=1)
