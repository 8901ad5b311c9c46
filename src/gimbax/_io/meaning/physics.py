"""Checks of units against physics: the size of gravity, and its turning as the gyroscope tells it."""

import math
from typing import NamedTuple

import numpy as np

from gimbax._io.meaning.strapdown import steadying
from gimbax._io.report import Report
from gimbax._io.units import GRAVITY, Unit, known_unit

_MOST_ROWS = 30_000
# The median length of specific force, in g, that tells a unit. Hard motion raises it, and little lowers it.
_TELLING_GRAVITY = (0.75, 1.9)
_POSSIBLE_GRAVITY = (0.5, 6.0)
_FASTEST_TURN = math.radians(4500)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    """The lengths of a spread of the readings, leaving out those that are absent or zero."""
    lengths = np.linalg.norm(vectors[:: 1 + len(vectors) // _MOST_ROWS], axis=1)
    return lengths[lengths > 0]


def largest(values: np.ndarray) -> float:
    """The largest magnitude, ignoring NaN, without a copy of the array."""
    return float(max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0)))


def typical_length(vectors: np.ndarray) -> float:
    lengths = _lengths(vectors)
    return float(np.median(lengths)) if len(lengths) else 0.0


def unsteadiness(vectors: np.ndarray) -> float:
    """The spread of the vectors' length over its median: near zero for gravity, above a half for noise."""
    lengths = _lengths(vectors)
    if not len(lengths):
        return math.inf
    low, middle, high = np.quantile(lengths, [0.25, 0.5, 0.75])
    return float((high - low) / middle)


def holds_gravity(acc: np.ndarray) -> bool:
    """Whether readings in m/s² can be specific force."""
    return _POSSIBLE_GRAVITY[0] < typical_length(acc) / GRAVITY < _POSSIBLE_GRAVITY[1]


def acc_unit_from_gravity(acc: np.ndarray) -> Unit | None:
    """The common unit in which the readings have the size of gravity."""
    length = typical_length(acc)
    for unit in (known_unit("acc", name) for name in ("m/s²", "g", "mg")):
        in_g = length * unit.size / GRAVITY
        # Raw counts come near a thousand too, and motion without gravity near 1.
        doubtful = unit.name == "mg" and abs(in_g - 1) > 0.15
        doubtful |= unit.name == "g" and unsteadiness(acc) > 0.5 and is_centred(acc)
        if _TELLING_GRAVITY[0] < in_g < _TELLING_GRAVITY[1] and not doubtful:
            return unit
    return None


def is_centred(vectors: np.ndarray) -> bool:
    return bool(np.linalg.norm(np.nanmean(vectors, axis=0)) < 0.3 * typical_length(vectors))


class Turning(NamedTuple):
    """How a vector that is fixed in the world turned, against what the gyroscope says.

    Attributes:
        scale: The radians of turn for one unit of reading over one second.
        fit: The correlation behind `scale`; zero where there was too little motion.
        other_axes: Whether the two agree only if the axes of one are reordered or reversed.
    """

    scale: float = math.nan
    fit: float = 0.0
    other_axes: bool = False


def measure_turning(
    times: np.ndarray, gyr: np.ndarray, vectors: np.ndarray, *, offset: bool = False
) -> Turning:
    """Fit `k` in `dv/dt = k v × ω`, which holds in body axes for any vector fixed in the world.

    Both sides are integrated and averaged over blocks, which quietens the body's own acceleration.
    Blocks of several lengths are tried, as the rate may be unknown. `offset` allows for hard iron.
    """
    rows = busiest(gyr)
    times, gyr, vectors = times[rows], gyr[rows], vectors[rows]
    known = np.linalg.norm(vectors, axis=1) > 0
    if known.sum() < 12:
        return Turning()
    vectors = np.stack([np.interp(times, times[known], v) for v in vectors[known].T], axis=1)
    vectors /= typical_length(vectors) or 1.0
    steps = np.diff(times)
    usable = (np.isfinite(gyr[1:]).all(axis=1) & (steps <= 5 * np.quantile(steps, 0.9)))[:, None]
    angles = np.where(usable, gyr[1:] * steps[:, None], 0.0)
    seen = np.cumsum(np.diff(vectors, axis=0) * usable, axis=0)
    # Entry [t, :, i, j] is the change that gyroscope column j predicts if it measures about axis i.
    levers = np.cross((vectors[1:] + vectors[:-1])[:, None] / 2, np.eye(3)).swapaxes(1, 2)
    told = np.cumsum(np.ascontiguousarray(levers.T)[None] * angles.T.copy()[:, None, None], axis=-1).T
    turned = np.cumsum(angles, axis=0)

    best, other_axes = Turning(), False
    for factor in (2, 4, 4, 4, 4):
        if len(seen) < 6 * factor:
            break
        seen, told, turned = (_block_means(series, factor) for series in (seen, told, turned))
        change, terms = np.diff(seen, axis=0), np.diff(told, axis=0).reshape(-1, 9)
        if offset:
            basis = np.diff(turned, axis=0)
            change = _without(basis, change)
            terms = _without(basis, terms.reshape(len(basis), -1)).reshape(-1, 9)
        energy = (change**2).sum(axis=1)
        telling_blocks = energy.sum() ** 2 / max((energy**2).sum(), 1e-300)
        predicted, change = terms[:, ::4].sum(axis=1), change.ravel()
        if energy.max() < 0.04**2 or telling_blocks < 3 or not predicted.any():
            continue
        scale = change @ predicted / (predicted @ predicted)
        fit = change @ predicted / math.sqrt((predicted @ predicted) * energy.sum())
        if fit > best.fit:
            best = Turning(float(scale), float(fit))
        if telling_blocks > 10 and energy.max() > 0.15**2:
            other_axes |= bool((_without(terms, change) ** 2).sum() < 0.1 * energy.sum())
    return best._replace(other_axes=other_axes and best.fit < 0.7)


def busiest(gyr: np.ndarray) -> slice:
    """The stretch of a long log with the most turning."""
    if len(gyr) <= _MOST_ROWS:
        return slice(None)
    activity = np.nan_to_num(np.abs(gyr[::100]).sum(axis=1))
    start = np.convolve(activity, np.ones(_MOST_ROWS // 100), "valid").argmax() * 100
    return slice(start, start + _MOST_ROWS)


def _block_means(series: np.ndarray, length: int) -> np.ndarray:
    end = len(series) // length * length
    return np.asarray(sum(series[first:end:length] for first in range(length))) / length


def _without(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ values, rcond=None)[0]


def _mismatch(turning: Turning, scale: float) -> float:
    """The factor, at least 1, between a scale and the measured one."""
    return math.exp(abs(math.log(turning.scale / scale)))


def choose_scales(
    turning: Turning, gyr_units: list[Unit], stretches: list[float]
) -> tuple[Unit, float] | None:
    """The gyroscope unit and the factor on the times that the turning proves, if it proves any.

    The likeliest of each list comes first, and is given up only for a clearly better fit.
    """
    if turning.fit < 0.7:
        return None
    pairs = [(unit, stretch) for stretch in stretches for unit in gyr_units]

    def cost(pair: tuple[Unit, float]) -> float:
        return _mismatch(turning, float(pair[0].size) * pair[1]) * (1 if pair[1] == stretches[0] else 2)

    best = min(pairs, key=cost)
    # A loose fit is one that the body's own acceleration has pulled aside.
    return best if cost(best) < (3 if turning.fit > 0.95 else 5) else None


def try_scales(
    times: np.ndarray, gyr: np.ndarray, acc: np.ndarray, gyr_units: list[Unit], stretches: list[float]
) -> tuple[Unit, float] | None:
    """As `choose_scales`, by integrating the gyroscope under each reading of its units.

    A scale has to do clearly better than no turning at all. Merely beating a larger scale proves nothing:
    in a drone or on a pendulum the specific force hardly moves while the body tilts.
    """
    rows = busiest(gyr)
    times, gyr, acc = times[rows], gyr[rows], acc[rows]
    gains = {
        (unit, stretch): steadying(times * stretch, gyr * float(unit.size), acc)
        / (1 if stretch == stretches[0] else 2)
        for stretch in stretches
        for unit in gyr_units
    }
    best = max(gains, key=gains.__getitem__)
    return best if gains[best] > 3 else None


def check_stated_scale(turning: Turning, name: str, overruled: bool, report: Report) -> None:
    """Object if a gyroscope whose unit was stated disagrees with the turning of gravity."""
    if turning.fit < 0.85 or _mismatch(turning, 1) < (1.6 if turning.fit > 0.98 else 8):
        return
    problem = (
        f"{name}: gravity turns {turning.scale:.3g} times as far as the gyroscope says, "
        "so its unit or the time is probably wrong. Set --gyr-unit, --time-unit or --rate"
    )
    if _mismatch(turning, 1) > 20 and not overruled:
        raise ValueError(problem)
    report.warn(problem)


def peak(gyr: np.ndarray) -> float:
    """The fastest turn, ignoring a few spikes."""
    lengths = _lengths(gyr)
    return float(np.quantile(lengths, 0.999)) if len(lengths) else 0.0


def looks_like_counts(gyr: np.ndarray) -> bool:
    """Whether readings are whole numbers, or too large for degrees a second."""
    some = gyr[:: 1 + len(gyr) // _MOST_ROWS]
    some = some[np.isfinite(some)]
    whole = len(np.unique(some)) > 4 and np.array_equal(some, np.round(some))
    return whole or math.radians(peak(gyr)) > _FASTEST_TURN


def too_fast(gyr: np.ndarray) -> bool:
    """Whether readings in rad/s are beyond the range of gyroscopes."""
    return peak(gyr) > _FASTEST_TURN


def unexplained_tilt(times: np.ndarray, gyr: np.ndarray, acc: np.ndarray) -> float:
    """The most, in radians, that gravity turns between calm seconds beyond twice the whole path of `gyr`.

    A path is a bound however roughly it was sampled, which an integral of the turning is not.
    """
    known = np.isfinite(acc[:, 0] + gyr[:, 0])
    times, gyr, acc = times[known], gyr[known], acc[known]
    if len(times) < 12:
        return 0.0
    steps = np.diff(times, prepend=times[0])
    # Anything may have happened in a gap.
    path = np.cumsum(
        np.where(steps > 5 * np.quantile(steps, 0.9), np.pi, np.linalg.norm(gyr, axis=1) * steps)
    )
    starts = np.flatnonzero(np.diff(np.floor(times - times[0]), prepend=-1))
    counts = np.diff(starts, append=len(times))
    means = np.add.reduceat(acc, starts) / counts[:, None]
    lengths = np.linalg.norm(means, axis=1)
    calm = np.flatnonzero((np.abs(lengths / GRAVITY - 1) < 0.06) & (counts >= np.median(counts) / 2))
    up, first, last = means[calm] / lengths[calm, None], starts[calm], (starts + counts - 1)[calm]
    excess = [
        np.arccos((up[lag:] * up[:-lag]).sum(axis=1).clip(-1, 1))
        - 2 * (path[last[lag:]] - path[first[:-lag]])
        for lag in (1, 2, 4, 8)
    ]
    return float(np.concatenate(excess).max(initial=0))


def gyr_unit_from_size(times: np.ndarray, gyr: np.ndarray, acc: np.ndarray | None) -> tuple[Unit, str]:
    """The likelier of rad/s and deg/s where nothing turns enough to prove it, and the reason."""
    fastest = peak(gyr)
    # Some 0.4 rad is as far as acceleration can swing a specific force whose length stays that of gravity.
    if acc is not None and unexplained_tilt(times, np.radians(gyr), acc) > 0.5:
        return known_unit("gyr", "rad/s"), "in deg/s it could not have tilted as far as gravity shows"
    # Only a runner or a crash reaches tens of radians a second, and either shakes the accelerometer.
    if fastest > (40 if acc is not None and unsteadiness(acc) > 0.5 else 12):
        return known_unit("gyr", "deg/s"), f"it reaches {fastest:.3g}"
    if acc is not None and (length := typical_length(acc)):
        up = np.nanmean(acc, axis=0) / length
        # A hover keeps the specific force along one axis too, but less exactly, and tilts to and fro.
        sway, tilting = typical_length(acc / length - up), typical_length(np.cross(gyr, up))
        drift = np.linalg.norm(np.cross(np.nanmean(gyr, axis=0), up))
        too_much = tilting > (0.06 if sway < 0.015 else 20 * sway) or (sway < 0.03 and drift > 0.06)
        if unsteadiness(acc) < 0.03 and too_much:
            return known_unit("gyr", "deg/s"), "in rad/s it would tilt far more than gravity does"
    return known_unit("gyr", "rad/s"), f"it reaches only {fastest:.3g}"
