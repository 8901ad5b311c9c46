"""The rotation and the time offset between two sensors on one rigid body."""

import math
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from gimbax._calibration.model import Calibration
from gimbax._calibration.report import Fit, Parameter, advice, judge, per_axis
from gimbax._calibration.signals import (
    Series,
    Signal,
    read_attitude,
    read_rows,
    read_times,
    rms,
    thin,
)
from gimbax._calibration.solver import Solution, solve
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.times import as_times, seconds_between
from gimbax._objects.rotation import Rotation
from gimbax._representations import host, hub

# A turn in the reference's axes, a time offset, and the difference of the sensors' biases.
_SPREAD = np.repeat([1.0, 0.1, 0.1], [3, 1, 3])
_TURN_LIMIT, _OFFSET_LIMIT = math.radians(1), 0.005
_MOST_POINTS = 1 << 16
# Seconds over which rates are averaged. Short windows follow quick motion; long ones see through noise,
# which in the rates of an attitude falls as fast as the window grows.
_WINDOWS = (0.1, 0.3, 0.9, 2.7)


class _Match(NamedTuple):
    """What one length of window makes of the two recordings."""

    rotation: Rotation
    lag: float
    std: np.ndarray  # of the three turns and the lag; infinite if no lag stands out
    axis: np.ndarray  # about which the sensor turned most
    summary: str

    @property
    def doubt(self) -> tuple[float, float]:
        """The uncertainties of the turn and of the lag, as parts of their limits."""
        return float(self.std[:3].max()) / _TURN_LIMIT, float(self.std[3]) / _OFFSET_LIMIT


def _rates(name: str, times: np.ndarray, motion: Any) -> Signal:
    if not isinstance(motion, Rotation):
        return Signal(name, times, read_rows(name, motion, len(times)))
    series = Series(name, times, read_attitude(name, motion, len(times)))
    rates = host.between(series.rows[:-1], series.rows[1:]) / np.diff(series.times)[:, None]
    return Signal(name, series.times, np.r_[rates[:1], rates])


def _on_grid(signal: Signal, step: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Means over `length` at even steps, less the median and zero in the gaps; and where there are none."""
    starts = signal.times[0] + step * np.arange(max(int(signal.duration / step), 1))
    valid = signal.covers(starts, starts + step)
    means = (signal.means(starts, starts + step)[:, 0] - np.median(signal.rows, axis=0)) * valid[:, None]
    reach = int(length / step / 2)
    sums = np.cumsum(np.pad(means, ((reach + 1, reach), (0, 0))), axis=0)
    return (sums[-len(means) :] - sums[: len(means)]) / (2 * reach + 1) * valid[:, None], valid * 1.0


def _search(
    own: Signal, other: Signal, low: float, high: float, length: float
) -> tuple[float, np.ndarray, float]:
    """The lag at which one rotation best maps the rates, their cross moment, and their correlation.

    The correlation is given as zero if a separate lag fits about as well.
    """
    step = max(own.step, other.step, 0.04, max(own.duration, other.duration) / _MOST_POINTS)
    (a, has_a), (b, has_b) = _on_grid(own, step, length), _on_grid(other, step, length)
    shifts = np.arange(1 - len(a), len(b))
    size = 1 << len(shifts).bit_length()

    def correlate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(y, size, axis=0) * np.fft.rfft(x, size, axis=0).conj()
        return np.fft.irfft(spectrum, size, axis=0)[shifts]

    lags = other.times[0] - own.times[0] + step * shifts
    shared = correlate(has_a, has_b)
    allowed = (lags >= low - step) & (lags <= high + step) & (shared > 0.5)
    if not allowed.any():
        raise ValueError("the two recordings do not overlap at any time offset within max_offset")
    allowed &= shared >= 0.3 * shared[allowed].max()
    shifts, lags = shifts[allowed], lags[allowed]
    moments = correlate(a[:, None, :], b[:, :, None])
    power_a, power_b = correlate((a**2).sum(1), has_b), correlate(has_a, (b**2).sum(1))
    # Any two rests match well. The margin favours the lags at which most of the motion is shared.
    margin = 0.01 * min((a**2).sum(), (b**2).sum()) + 1e-30
    likeness = np.linalg.svd(moments, compute_uv=False).sum(1) / np.sqrt(
        (power_a + margin) * (power_b + margin)
    )
    best = int(np.argmax(likeness))
    if likeness[best] > 0.8 and not 2 / 3 < math.sqrt(power_a[best] / power_b[best]) < 1.5:
        ratio = math.sqrt(power_a[best] / power_b[best])
        raise ValueError(
            f"the sensor turns {ratio:.3g} times as fast as the reference: both must be in rad/s"
        )
    close = np.flatnonzero(1 - likeness < 2 * (1 - likeness[best]))
    return float(lags[best]), moments[best], 0.0 if np.any(np.diff(close) > 1) else float(likeness[best])


def _mismatch(x: Array, own: Array, slope: Array, other: Array) -> Array:
    return pack(hub.rotate(hub.from_rotvec(tuple(x[:3])), unpack(own - x[3] * slope))) + x[4:] - other


def _refine(
    own: Signal, other: Signal, matrix: np.ndarray, lag: float, length: float, hop: float
) -> tuple[Solution, int]:
    starts = other.starts(length, hop)
    starts = starts[own.covers(starts - lag, starts - lag + length)]
    rates = other.means(starts, starts + length)[:, 0]
    keep = thin(np.linalg.norm(rates, axis=1), 2048)
    overlap = max(1, length / hop * len(keep) / max(len(starts), 1))
    starts, rates = starts[keep] - lag, rates[keep]
    before, mean, after = (
        own.means(starts + shift, starts + shift + length)[:, 0] @ matrix.T
        for shift in (-length / 4, 0, length / 4)
    )
    slope = (after - before) / (length / 2)
    found = solve(
        _mismatch,
        (mean, slope, rates),
        spread=_SPREAD,
        floor=1e-4,
        activity=np.c_[rms(rates[:, None]), rms(slope[:, None])],
        jitter=lambda rng, noise: (rng.normal(mean, noise), rng.normal(slope, 2 * noise / length), rates),
        overlap=overlap,
    )
    return found, len(starts)


def _match(own: Signal, other: Signal, low: float, high: float, length: float, hop: float) -> _Match:
    """The rotation, and the lag from `low` to `high`, that match the mean rates over windows of `length`."""
    lag, moment, likeness = _search(own, other, low, high, length / 2)
    u, singular, vt = np.linalg.svd(moment)
    mirrored = np.linalg.det(u @ vt) < 0
    if mirrored and likeness > 0.8 and singular[2] > 0.02 * singular[0]:
        raise ValueError(
            "the two sensors match only in a mirror: one of them has an axis reversed or two swapped"
        )
    rotation = Rotation.from_matrix(u * [1, 1, -1 if mirrored else 1] @ vt, assume_valid=True)
    if likeness < 0.5:
        summary = "Mounting: no one time offset stands out. The motion repeats itself (set "
        summary += "max_offset), or the sensors did not move together."
        return _Match(rotation, lag, np.full(4, np.inf), vt[0], summary)
    for _ in range(6):
        found, count = _refine(own, other, np.asarray(rotation.as_matrix(), np.float64), lag, length, hop)
        rotation, lag = Rotation.from_rotvec(found.value[:3]) @ rotation, lag + found.value[3]
        if abs(found.value[3]) < max(0.2 * found.std[3], 1e-6):
            break
    residual = math.degrees(found.residual)
    summary = f"Mounting: {count} windows of {length:.2g} s, typical residual {residual:.2g} deg/s."
    return _Match(rotation, lag, found.std[:4], vt[0], summary)


def _best_match(own: Signal, other: Signal, low: float, high: float) -> _Match:
    """Lengthen the windows until the match is sure, and else take the one that determines most."""
    hop = max(_WINDOWS[0], 2 * own.step, 2 * other.step)
    longest = min(own.duration, other.duration) / 20
    matches = []
    for length in (hop, *(x for x in _WINDOWS if 1.5 * hop < x <= longest)):
        matches.append(_match(own, other, low, high, length, hop))
        if max(matches[-1].doubt) < 0.2:
            break
    return min(matches, key=lambda match: (sum(x > 1 for x in match.doubt), match.doubt[1]))


def fit_mounting(
    times: Any,
    motion: Float[ArrayLike, "T 3"] | Rotation,
    reference_times: Any,
    reference: Float[ArrayLike, "S 3"] | Rotation,
    *,
    max_offset: float | None = None,
) -> Fit:
    """Fit the rotation and the time offset between two sensors that are fixed to one body.

    No first guess is needed. The sensors may differ in rate, start, bias and world frame, and
    have rows of NaN. Their clocks are taken to run at one speed.

    Args:
        times: The sensor's times: seconds, or `datetime64`.
        motion: Its gyroscope's readings in rad/s, or its attitude.
        reference_times: The reference's times, of the same kind.
        reference: Its gyroscope's readings, or its attitude.
        max_offset: The largest offset to look for, in seconds. By default, any at which the recordings
            overlap by a third or more. Motion that repeats itself needs a bound.

    Returns:
        `mounting`, which takes the sensor's axes to the reference's, and `time_offset`, which is added
        to `times`. The `mounting.*` parameters are its rotation vector, with the uncertainty of a turn
        about each axis of the reference. If the body turned about one axis alone, they are
        `undetermined`, and `mounting` is the least rotation that lines that axis up.

    Raises:
        ValueError: If the sensors differ in unit, or one has left-handed axes.
    """
    if max_offset is not None and not max_offset >= 0:
        raise ValueError(f"max_offset must be zero or more seconds, got {max_offset!r}")
    own = _rates("motion", read_times(times), motion)
    other = _rates("reference", read_times(reference_times, "reference_times"), reference)
    first, other_first = as_times(times)[0], as_times(reference_times)[0]
    if len({x.dtype.kind if x.dtype.kind in "mM" else "f" for x in (first, other_first)}) > 1:
        raise ValueError(
            f"times and reference_times must be of one kind, got {first.dtype} and {other_first.dtype}"
        )
    origin = float(seconds_between(first, other_first))
    reach = math.inf if max_offset is None else max_offset
    match = _best_match(own, other, -reach - origin, reach - origin)
    rotation, lag, std, axis, summary = match
    timing = judge(["time_offset"], np.array([origin + lag]), std[3:], _OFFSET_LIMIT, "s")
    turned, timed = match.doubt[0] <= 1, timing["time_offset"].determined
    if not turned:
        rotation = Rotation.from_two_vectors(axis, rotation.apply(axis)) if timed else Rotation.identity()
    parameters = {
        name: Parameter(float(x), float(s), "rad", turned)
        for name, x, s in zip(per_axis("mounting"), np.asarray(rotation.as_rotvec()), std[:3], strict=True)
    }
    parameters |= timing
    missing = "To determine the others, turn the body back and forth, irregularly, about two or more axes."
    calibration = Calibration(mounting=rotation, time_offset=timing["time_offset"].value)
    return Fit(calibration, parameters, (summary, *advice(parameters, missing)))
