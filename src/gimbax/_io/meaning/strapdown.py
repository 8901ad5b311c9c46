"""A trial of a gyroscope's scale: with the right one, gravity stands still in the integrated frame.

The body's own acceleration averages out in that frame, so this works in motion too hard for a linear fit.
It is written for NumPy because reading a log should neither compile nor depend on JAX's precision.
"""

import numpy as np

from gimbax._io.units import GRAVITY
from gimbax._representations import host
from gimbax._sampling import usual_step

_BLOCK_SECONDS = (0.15, 0.5, 1.5)
# What bias and calibration leave even with the right scale, in g² or (rad/s)².
_FLOOR = 0.02**2


def steadying(times: np.ndarray, gyr: np.ndarray, acc: np.ndarray) -> float:
    """How many times steadier gravity is once the turning of `gyr` (rad/s) is taken out of `acc` (m/s²).

    Near 1 if the scale is far too small or there is no motion, and lower if it is far too large.
    """
    known = np.isfinite(acc[:, 0])
    if known.sum() < 12:
        return 1.0
    step = usual_step(times)
    steps = np.minimum(np.diff(times, prepend=times[0]), 5 * step)
    body = np.stack([np.interp(times, times[known], column) for column in acc[known].T], 1) / GRAVITY
    world = host.rotate(host.accumulate(np.nan_to_num(gyr) * steps[:, None]), body)
    lengths = [round(seconds / step) for seconds in _BLOCK_SECONDS]
    ratios = [_unrest(body, n) / _unrest(world, n) for n in lengths if 0 < n <= len(times) // 5]
    return max(ratios, default=1.0)


def scatter(wxyz: np.ndarray, acc: np.ndarray) -> float:
    """The variance, in g², of the smoothed specific force once quaternions have turned it into the world."""
    known = np.isfinite(wxyz[:, 0] + acc[:, 0])
    if known.sum() < 40:
        return _FLOOR
    q = wxyz[known] / np.linalg.norm(wxyz[known], axis=1, keepdims=True)
    world = host.rotate(q, acc[known] / GRAVITY)
    means = np.array([part.mean(axis=0) for part in np.array_split(world, 40)])
    return float(means.var(axis=0).sum() + _FLOOR)


def _unrest(series: np.ndarray, length: int) -> float:
    """How far the smoothed vectors are from being one constant vector of unit length."""
    blocks = series[: len(series) // length * length].reshape(-1, length, 3).mean(axis=1)
    means = (blocks[:-2] + 2 * blocks[1:-1] + blocks[2:]) / 4
    changes = ((means[2:] - means[:-2]) ** 2).sum(axis=1)
    return float(changes.mean() + ((np.linalg.norm(means, axis=1) - 1) ** 2).mean() + _FLOOR)


def slip(wxyz: np.ndarray, times: np.ndarray, gyr: np.ndarray) -> float:
    """The mean square, in (rad/s)², by which the turning of quaternions differs from the gyroscope's."""
    rows = np.flatnonzero(np.isfinite(wxyz[:, 0]))
    rows = rows[np.unique(np.floor(times[rows] / _BLOCK_SECONDS[0]), return_index=True)[1]]
    turned = np.cumsum(np.nan_to_num(gyr) * np.diff(times, prepend=times[0])[:, None], axis=0)
    seen = host.between(wxyz[rows[:-1]], wxyz[rows[1:]])
    errors = ((seen - np.diff(turned[rows], axis=0)) ** 2).sum(axis=1) / np.diff(times[rows]) ** 2
    return float(errors.sum() / max(len(errors), 1) + _FLOOR)
