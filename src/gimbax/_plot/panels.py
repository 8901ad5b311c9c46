"""Stacked panels over time: lines that break where the data does, bands, and marks for gaps."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from gimbax._plot.inputs import Clock, describe
from gimbax._sampling import find_gaps

_MOST_BAND_POINTS = 4000
_UNKNOWN = 90  # degrees
_LEGEND: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 4,
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "fontsize": "small",
}


class Panels:
    """One panel for each name, on new axes or on the caller's."""

    def __init__(self, clock: Clock, names: Sequence[str], axes: Sequence[Axes] | None) -> None:
        self.is_new = axes is None
        if axes is None:
            size = (8, 1.0 + 1.8 * len(names))
            axes = plt.subplots(len(names), sharex=True, figsize=size, layout="constrained")[1]
        self.axes: list[Axes] = list(np.ravel(np.asarray(axes)))
        if len(self.axes) != len(names):
            raise ValueError(f"axes must hold {len(names)} matplotlib axes, got {len(self.axes)}")
        self.times, self.gaps = clock.seconds, find_gaps(clock.seconds)
        for ax, name in zip(self.axes, names, strict=True):
            ax.set_ylabel(f"{name} (°)")
            ax.grid(alpha=0.25)
            ax.set_xmargin(0)
            ax.ticklabel_format(useOffset=False)
        self.axes[-1].set_xlabel(self.axes[-1].get_xlabel() or clock.label)

    def _broken(self, degrees: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
        """Times and values, with a NaN at each gap and wherever the angle wraps."""
        breaks = np.union1d(self.gaps, np.flatnonzero(np.abs(np.diff(degrees)) > 180)) + 1
        values = [np.insert(x.astype(np.float64), breaks, np.nan) for x in (degrees, *others)]
        return [np.insert(self.times, breaks, self.times[breaks]), *values]

    def unwrapped(self, panel: int, degrees: np.ndarray) -> np.ndarray:
        """From 0 to 360 if the panel's first line stays near 180, where it would wrap all the time."""
        lines = self.axes[panel].get_lines()
        first = np.asarray(lines[0].get_ydata() if lines else degrees, np.float64)
        return degrees % 360 if (np.abs(first % 360 - 180) < 45).mean() > 0.9 else degrees

    def line(self, panel: int, degrees: np.ndarray, label: str | None, **style: Any) -> ColorType:
        """Draw an angle, and return its colour."""
        marker = "." if len(degrees) == 1 else ""
        style = {"linewidth": 1.2, "marker": marker, "label": label, **style}
        return self.axes[panel].plot(*self._broken(degrees), **style)[0].get_color()

    def band(self, panel: int, middle: np.ndarray, half: np.ndarray, color: ColorType) -> None:
        """Shade the uncertainty, but not while it is total or first settling, when it would hide the line."""
        ax = self.axes[panel]
        times, middle, half = self._broken(middle, half)
        known = np.isfinite(middle + half) & (half < _UNKNOWN)
        if not known.any():
            return
        known &= np.logical_or.accumulate(known & (half <= 4 * np.median(half[known])))
        half[~known] = np.nan
        usual = np.minimum(half, 1.5 * np.quantile(half[known], 0.75))
        limits = ax.dataLim.frozen()
        starts = np.arange(0, len(times), 1 + len(times) // _MOST_BAND_POINTS)
        low, high = np.minimum.reduceat(middle - half, starts), np.maximum.reduceat(middle + half, starts)
        ax.fill_between(times[starts], low, high, color=color, alpha=0.22, linewidth=0, label="2σ")
        ax.dataLim.set(limits)
        ax.update_datalim([(times[0], np.nanmin(middle - usual)), (times[0], np.nanmax(middle + usual))])
        ax.autoscale_view()

    def finish(self, title: str | None, subject: str, world: str | None, legends: int = 1) -> Figure:
        """Mark the gaps, put a legend above the first `legends` panels, and return the figure.

        The caller's axes get a title only if one is given.
        """
        if title or (self.is_new and title is None):
            self.axes[0].figure.suptitle(
                f"{title or subject}{describe(world)}", x=0.01, ha="left", parse_math=False
            )
        edges = self.times[self.gaps[:, None] + [0, 0, 1, 1]]
        spans = np.stack(np.broadcast_arrays(edges, [0, 1, 1, 0]), axis=-1)
        for ax in self.axes if len(spans) else []:
            marks = PolyCollection(
                list(spans), color="#f6d0d0", zorder=0, label="gap", transform=ax.get_xaxis_transform()
            )
            ax.add_collection(marks, autolim=False)
        for ax in self.axes[:legends]:
            handles, labels = ax.get_legend_handles_labels()
            if entries := dict(zip(labels, handles, strict=True)):
                ax.legend(entries.values(), entries, **_LEGEND)
        figure = self.axes[0].figure.figure
        assert isinstance(figure, Figure)
        figure.align_ylabels(self.axes)
        return figure
