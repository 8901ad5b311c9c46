"""Attitude over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation
from gimbax._plot import inputs
from gimbax._plot.panels import Panels
from gimbax._representations import euler

_NAMES = {"ZYX": ("yaw", "pitch", "roll"), "xyz": ("roll", "pitch", "yaw")}


def angles(
    times: ArrayLike,
    attitude: Any,
    *,
    truth: Rotation | None = None,
    covariance: Float[ArrayLike, "T 3 3"] | None = None,
    seq: str = "ZYX",
    label: str | None = None,
    axes: Sequence[Axes] | None = None,
    title: str | None = None,
) -> Figure:
    """Euler angles in degrees over time, with bands of two standard deviations and gaps marked.

    Lines break at gaps, at NaN rows, and where an angle wraps. The bands are first order, so those of
    the outer angles widen towards gimbal lock; there is none while an angle is unknown, or settles at the
    start.

    Args:
        times: Shape `(T,)`, seconds or `datetime64`.
        attitude: A `Rotation` of shape `(T,)`, or an `Estimate`, which brings its covariance.
        truth: Drawn dashed beside it.
        covariance: Of the attitude error in world axes, in rad².
        seq: The Euler sequence.
        label: The name in the legend.
        axes: Three axes to draw on, such as `figure.axes` of an earlier call.
        title: In place of the usual one, above the name of the world; `""` for none.
    """
    clock = inputs.clock(times)
    count = len(clock.seconds)
    rotation = inputs.series("attitude", attitude, count)
    spread = inputs.covariance_of(attitude, covariance, count)
    radians = rotation.as_euler(seq)
    degrees = np.degrees(np.asarray(radians, np.float64))
    if truth is not None:
        truth = inputs.series("truth", truth, count)
        common_frames(rotation, truth, doing="compare")
        true_degrees = np.asarray(truth.as_euler(seq, degrees=True))
    if spread is not None:
        # Entry [t, j, i] is the change of angle i for a small turn about world axis j.
        slopes = np.asarray(euler.rate(radians[:, None], np.eye(3, dtype=radians.dtype), seq, frame="world"))
        with np.errstate(invalid="ignore", over="ignore"):
            widths = np.fmin(
                2 * np.degrees(np.sqrt(np.einsum("tji,tjk,tki->ti", slopes, spread, slopes))), 180
            )

    letters = seq.translate(str.maketrans("123", "XYZ"))
    names = _NAMES.get(letters) or [f"angle {n} about {axis}" for n, axis in enumerate(letters, 1)]
    panels = Panels(clock, names, axes)
    for i in range(3):
        angle = panels.unwrapped(i, degrees[:, i])
        color = panels.line(i, angle, label or (None if truth is None else "estimate"))
        if truth is not None:
            true_angle = panels.unwrapped(i, true_degrees[:, i])
            panels.line(i, true_angle, "truth", color="0.15", linestyle="--", linewidth=0.8)
        if spread is not None:
            panels.band(i, angle, widths[:, i], color)
    subject = f"Attitude of {rotation.source}" if rotation.source else "Attitude"
    return panels.finish(
        title, f"{subject}, as {letters} angles", rotation.target or (None if truth is None else truth.target)
    )


def error(
    times: ArrayLike,
    attitude: Any,
    truth: Rotation,
    *,
    covariance: Float[ArrayLike, "T 3 3"] | None = None,
    label: str | None = None,
    axes: Sequence[Axes] | None = None,
    title: str | None = None,
) -> Figure:
    """The error against truth in degrees, split into tilt and a turn about the world's z axis.

    The legend gives the root mean square of each. The bands show twice the error that the covariance
    expects, so an honest estimate stays inside them about 95% of the time. Rows of NaN are left blank.

    Args:
        times: Shape `(T,)`, seconds or `datetime64`.
        attitude: A `Rotation` of shape `(T,)`, or an `Estimate`, which brings its covariance.
        truth: Shape `(T,)`, between the same frames.
        covariance: Of the attitude error in world axes, in rad².
        label: The name in the legend.
        axes: Two axes to draw on, such as `figure.axes` of an earlier call.
        title: In place of the usual one, above the name of the world; `""` for none.
    """
    clock = inputs.clock(times)
    count = len(clock.seconds)
    rotation, truth = inputs.series("attitude", attitude, count), inputs.series("truth", truth, count)
    spread = inputs.covariance_of(attitude, covariance, count)
    common_frames(rotation, truth, doing="compare")
    w, x, y, z = np.asarray((rotation @ truth.inv()).wxyz, np.float64).T
    tilt = np.degrees(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)))
    heading = np.degrees(2 * np.arctan2(np.where(w < 0, -z, z), np.abs(w)))
    if np.isnan(tilt).all():
        raise ValueError("attitude and truth have no row in which both are known")

    panels = Panels(clock, ("tilt error", "heading error"), axes)
    for i, (part, world_axes) in enumerate([(tilt, [0, 1]), (heading, [2])]):
        size = f"RMS {np.sqrt(np.nanmean(part**2)):.3g}°"
        color = panels.line(i, part, f"{label}, {size}" if label else size)
        if spread is not None:
            width = 2 * np.degrees(np.sqrt(spread[:, world_axes, world_axes].sum(axis=1)))
            panels.band(i, np.zeros(count), np.minimum(width, 180), color)
    panels.axes[0].set_ylim(bottom=0, auto=None)
    return panels.finish(title, "Error against the truth", rotation.target or truth.target, legends=2)
