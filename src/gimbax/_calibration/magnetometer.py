"""Magnetometer hard and soft iron."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from gimbax._calibration.model import Calibration
from gimbax._calibration.report import Fit, advice, judge, per_axis, values
from gimbax._calibration.signals import (
    Series,
    Signal,
    read_attitude,
    read_rows,
    read_times,
    rms,
    thin,
    white_noise,
    without_zeros,
)
from gimbax._calibration.solver import Solution, solve
from gimbax._calibration.strapdown import shape_matrix
from gimbax._numerics.algebra import add, cross, dot, hat, matvec, scale, subtract, transpose
from gimbax._numerics.packing import Parts, Rows, pack, unpack
from gimbax._objects.rotation import Rotation
from gimbax._representations import host, hub

# The parameters are the hard iron (3), in units of the typical reading, and the soft iron (5); then
# the field's strength on an ellipsoid, or else the misalignment (3) and the delay.
_SOFT_IRON = [f"soft_iron.{entry}" for entry in ("xx-yy", "zz", "xy", "xz", "yz")]
_LIMIT = 0.02  # as a share of the field
_WINDOW, _POINTS = 3.0, 32


def _soft_iron(x: Any) -> Rows:
    return tuple(map(add, shape_matrix(x[3:8]), hat(tuple(x[8:11]))))


def _off_ellipsoid(x: Array, mag: Array) -> Array:
    """The distance of each reading from the ellipsoid, to first order."""
    matrix = shape_matrix(x[3:8])
    field = matvec(matrix, subtract(unpack(mag), tuple(x[:3])))
    normal = matvec(matrix, field)
    strength = jnp.sqrt(dot(field, field) + 1e-12)
    return ((strength - x[8]) * strength / jnp.sqrt(dot(normal, normal) + 1e-12))[None]


def _undo(matrix: Rows, v: Parts) -> Parts:
    adjugate = transpose(tuple(cross(matrix[k - 2], matrix[k - 1]) for k in range(3)))
    return scale(1 / dot(matrix[0], cross(matrix[1], matrix[2])), matvec(adjugate, v))


def _off_steady_field(x: Array, mag: Array, attitude: Array, rate: Array) -> Array:
    """Each reading, less what a field that is fixed in the world throughout its window would give.

    Residuals in the sensor's own terms cannot be made smaller by shrinking the soft iron.
    """
    matrix = _soft_iron(x)
    q = hub.product(unpack(attitude), hub.from_rotvec(scale(-x[11], unpack(rate))))
    world = hub.rotate(q, matvec(matrix, subtract(unpack(mag), tuple(x[:3]))))
    change = tuple(part - part.mean() for part in world)
    return pack(_undo(matrix, hub.rotate(hub.conjugate(q), change))).ravel()


def _fit_ellipsoid(mag: np.ndarray, spread: np.ndarray, floor: float) -> tuple[Solution, np.ndarray]:
    # Chosen along the path of the reading, so that a long rest does not outvote the turning.
    stride = max(1, len(mag) // 8192)
    mag = mag[::stride]
    mag = mag[thin(np.linalg.norm(mag - np.roll(mag, 8, axis=0), axis=1) ** 2, 2048)]
    mean = mag.mean(0)
    sphere = np.linalg.lstsq(np.c_[2 * (mag - mean), np.ones(len(mag))], ((mag - mean) ** 2).sum(1), 1e-3)[0]
    centre = mean + sphere[:3]
    found = solve(
        _off_ellipsoid,
        (mag,),
        spread=np.r_[spread, 3.0],
        floor=floor,
        activity=np.zeros((len(mag), 0)),
        jitter=lambda rng, residual: (rng.normal(mag, 1.5 * residual),),
        start=np.r_[centre, np.zeros(5), rms(mag - centre)],
    )
    return found, mag


def _fit_turning(
    mag: Series, attitude: np.ndarray, cover: Series, spread: np.ndarray, floor: float
) -> tuple[Solution, np.ndarray]:
    """`attitude` is that at each reading, and can be trusted within the spans that `cover` covers."""
    length = float(np.clip(mag.duration / 8, 1.0, _WINDOW))
    length = max(length, 4 * mag.step)
    starts = mag.starts(length, length / 2, cover)
    rows = mag.nearest(np.linspace(starts, starts + length, _POINTS, axis=-1))
    # Without a real turn, the drift of the attitude would pass for one that leaves the reading unmoved.
    turned = np.linalg.norm(host.between(attitude[rows[:, :1]], attitude[rows]), axis=-1).max(1, initial=0)
    rows, turned = rows[turned > 0.25], turned[turned > 0.25]
    keep = thin(turned, 256)
    rows, turned = rows[keep], turned[keep]
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(attitude) - 1)
    rate = host.between(attitude[before], attitude[after])
    rate = rate / (mag.times[after] - mag.times[before])[..., None]
    points, q = mag.rows[rows], attitude[rows]
    found = solve(
        _off_steady_field,
        (points, q, rate),
        spread=np.r_[spread, np.full(3, 0.5 * spread[-1]), 0.03],
        floor=floor,
        activity=rms(rate)[:, None],
        jitter=lambda rng, _: (rng.normal(points, max(white_noise(mag.rows), floor)), q, rate),
        overlap=2,
    )
    return found, points.reshape(-1, 3)


def _integrate(gyr: Signal, times: np.ndarray) -> np.ndarray:
    """The attitude at `times`, relative to the gyroscope's first."""
    grid = np.union1d(gyr.times, times)
    attitude = host.accumulate(np.diff(gyr.integral(np.r_[grid[0], grid]), axis=0))
    return attitude[np.searchsorted(grid, times)]


def fit_magnetometer(
    mag: Float[ArrayLike, "T 3"],
    *,
    times: Any = None,
    gyr: Float[ArrayLike, "T 3"] | None = None,
    attitude: Rotation | None = None,
    soft_iron: bool = True,
) -> Fit:
    """Fit a magnetometer's hard and soft iron.

    From `mag` alone the readings are put on a sphere, which needs a uniform field and turns in all
    directions. With `times` and either `gyr` or `attitude`, the field need only be steady for seconds
    at a time, less turning is enough, and `soft_iron` also aligns the magnetometer with the other sensor.

    Args:
        mag: Readings in any one unit. A row of NaN or of zeros is no reading.
        times: `(T,)` seconds or `datetime64`.
        gyr: A calibrated gyroscope's readings in rad/s, in about the same axes.
        attitude: The sensor's attitude, of shape `(T,)`. It may drift slowly.
        soft_iron: `False` assumes that there is none, which lets a vehicle that turns about one axis
            alone find its hard iron across that axis.

    Returns:
        `hard_iron`, and `soft_iron` with determinant 1, since the field's true strength is unknown. A
        parameter that the motion does not determine is listed in `undetermined`, and corrects nothing.
    """
    aided = gyr is not None or attitude is not None
    if gyr is not None and attitude is not None:
        raise ValueError("give gyr or attitude, not both")
    if aided and times is None:
        raise ValueError("times must be given with gyr or attitude")
    times = None if times is None else read_times(times)
    mag = without_zeros(read_rows("mag", mag, None if times is None else len(times)))
    valid = np.flatnonzero(~np.isnan(mag[:, 0]))
    if len(valid) < 10:
        raise ValueError(f"mag must have at least 10 readings, got {len(valid)}")
    size = np.median(np.linalg.norm(mag[valid], axis=1))
    mag /= size
    changes = abs(np.diff(mag[valid], axis=0))
    floor = max(1e-3, 0.3 * changes[changes > 0].min(initial=1))  # no finer than the sensor's last digit
    fresh = valid[np.r_[True, changes.any(1)]]  # a slow sensor's reading is often logged again and again
    spread = np.repeat([3.0, 0.1 if soft_iron else 1e-7], [3, 5])

    if attitude is not None:
        q = read_attitude("attitude", attitude, len(times))
        cover = Series("attitude", times, q)
        fresh = fresh[~np.isnan(q[fresh, 0])]
    elif gyr is not None:
        cover = Signal("gyr", times, read_rows("gyr", gyr, len(times)))
    if len(fresh) < 10:
        found, points = Solution(np.zeros(12), np.full(12, np.inf), np.nan), mag[:0]
    elif aided:
        series = Series("mag", times[fresh], mag[fresh])
        q = (
            _integrate(cover, series.times)
            if isinstance(cover, Signal)
            else cover.rows[cover.nearest(series.times)]
        )
        found, points = _fit_turning(series, q, cover, spread, floor)
    else:
        found, points = _fit_ellipsoid(mag[fresh], spread, floor)
    return _report(found, points, size, floor, aided, soft_iron)


def _report(found: Solution, points: np.ndarray, size: float, floor: float, aided: bool, soft: bool) -> Fit:
    x, std, field = found.value, found.std, 1.0
    if np.isnan(found.residual):
        summary = "Magnetometer: it turned too little to be fitted."
    else:
        field = float(np.median(np.linalg.norm(points - x[:3], axis=1)))
        summary = (
            f"Magnetometer: field {size * field:.4g}, typical residual {found.residual / field:.1%} of it."
        )
        # A cloud of noise is a small sphere too, and iron does not halve a field.
        if max(found.residual, floor) > 0.1 * field or abs(x[3 : 11 if aided else 8]).max() > 0.6:
            std = np.full_like(std, np.inf)
            summary = "Magnetometer: its readings do not turn as a steady field would. It was hardly turned, "
            summary += "or the field is disturbed" + (
                ", or its axes are not the other sensor's." if aided else "."
            )
    parameters = judge(per_axis("hard_iron"), size * x[:3], size * std[:3], _LIMIT * size * field, "reading")
    if soft:
        parameters |= judge(_SOFT_IRON, x[3:8], std[3:8], _LIMIT, "1")
    if soft and aided:
        parameters |= judge(per_axis("mag_misalignment"), x[8:11], std[8:11], _LIMIT / 2, "rad")
    used = np.r_[values(parameters), np.zeros(8)]
    matrix: np.ndarray = np.array(_soft_iron(used))
    calibration = Calibration(hard_iron=used[:3], soft_iron=matrix / np.cbrt(np.linalg.det(matrix)))
    missing = "To determine the others, turn the sensor to face every direction, away from iron and magnets."
    missing += " If it can turn about one axis alone, set soft_iron=False." if soft else ""
    return Fit(calibration, parameters, (summary, *advice(parameters, missing)))
