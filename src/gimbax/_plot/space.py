"""A frame in three dimensions, still or moving."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D

from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._plot import inputs

_COLORS = ("tab:red", "tab:green", "tab:blue")
_MOST_FRAMES = 1000
# A flat body whose nose points along x.
_OUTLINE = np.array(
    [[0.6, 0, 0], [0.3, 0.3, 0], [-0.45, 0.3, 0], [-0.45, -0.3, 0], [0.3, -0.3, 0], [0.6, 0, 0]]
)


class _Triad:
    """The artists of one frame."""

    def __init__(self, ax: Axes3D, *, lettered: bool = True, faint: bool = False) -> None:
        style = {"linewidth": 1.2, "linestyle": "--"} if faint else {"linewidth": 2.5 if lettered else 1.5}
        self.lines = [ax.plot([], [], [], color=color, **style)[0] for color in _COLORS]
        self.outline = ax.plot([], [], [], color="0.35", linewidth=1, visible=lettered)[0]
        self.letters = [
            ax.text(0, 0, 0, letter, color=color, ha="center", va="center", visible=lettered)
            for letter, color in zip("xyz", _COLORS, strict=True)
        ]

    def place(self, matrix: np.ndarray, origin: np.ndarray) -> None:
        self.outline.set_data_3d(*(origin + _OUTLINE @ matrix.T).T)
        for line, letter, axis in zip(self.lines, self.letters, matrix.T, strict=True):
            line.set_data_3d(*np.stack([origin, origin + axis], axis=1))
            letter.set_position_3d(origin + 1.13 * np.nan_to_num(axis))
            letter.set_alpha(float(np.isfinite(axis).all()))


def _stage(ax: Axes3D | None, world: str | None, origins: np.ndarray) -> Axes3D:
    """Equal axes that hold unit frames at `origins`, and whatever they held before."""
    if ax is None:
        ax = plt.figure(figsize=(5.4, 5), layout="constrained").add_subplot(projection="3d")
        ax.set_title(f"The body's axes{inputs.describe(world)}", parse_math=False)
    elif not isinstance(ax, Axes3D):
        raise ValueError('ax must be three-dimensional, as from add_subplot(projection="3d")')
    corners = [origins.min(axis=0) - 1.15, origins.max(axis=0) + 1.15]
    if ax.has_data():
        corners += list(np.reshape(ax.get_w_lims(), (3, 2)).T)
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    for name, label, a, b in zip("xyz", inputs.WORLDS.get(world or "", "XYZ"), low, high, strict=True):
        # Two axes are reversed, not one, so that down is drawn downwards without a mirror image.
        ax.set(**{f"{name}label": label, f"{name}lim": (b, a) if world == "ned" and name != "x" else (a, b)})
    ax.set_box_aspect(high - low, zoom=0.9)
    ax.zaxis.labelpad = 8
    ax.locator_params(nbins=4, integer=True)
    return ax


def frame(
    rotation: Rotation,
    *,
    origin: Float[ArrayLike, "*batch 3"] = (0, 0, 0),  # type: ignore[assignment]
    label: str | None = None,
    ax: Axes3D | None = None,
) -> Figure:
    """The body's x, y and z axes in red, green and blue, drawn in the world's.

    A rotation whose target is `"enu"` or `"ned"` gets compass names, and up is drawn upwards in both.

    Args:
        rotation: One rotation, or a batch of at most 1,000.
        origin: Where each frame stands. The axes have length 1.
        label: A name beside the first x axis.
        ax: Three-dimensional axes to draw on, such as `figure.axes[0]` of an earlier call.
    """
    rotation, origins = as_rotation("rotation", rotation), np.asarray(origin, np.float64)
    if origins.shape[-1:] != (3,) or not np.isfinite(origins).all():
        raise ValueError(f"origin must be finite and have shape (..., 3), got shape {origins.shape}")
    batch = np.broadcast_shapes(rotation.shape, origins.shape[:-1])
    if not 0 < math.prod(batch) <= _MOST_FRAMES:
        raise ValueError(f"frame draws 1 to {_MOST_FRAMES:,} rotations, got shape {batch}: take a slice")
    matrices = np.broadcast_to(np.asarray(rotation.as_matrix()), (*batch, 3, 3)).reshape(-1, 3, 3)
    origins = np.broadcast_to(origins, (*batch, 3)).reshape(-1, 3)
    ax = _stage(ax, rotation.target, origins)
    for n, (matrix, place) in enumerate(zip(matrices, origins, strict=True)):
        triad = _Triad(ax, lettered=len(matrices) <= 3)
        triad.place(matrix, place)
        if label and n == 0:
            triad.letters[0].set(text=f"x ({label})", ha="left", visible=True)
    return ax.figure.figure


def animate(
    times: ArrayLike, attitude: Any, *, truth: Rotation | None = None, fps: float = 25, speed: float = 1
) -> FuncAnimation:
    """The turning frame, in real time. Each picture shows the latest sample, so a gap holds still.

    Keep the result while it plays; `.save("turn.gif")` writes it and `.to_jshtml()` embeds it.

    Args:
        times: Shape `(T,)`, seconds or `datetime64`.
        attitude: A `Rotation` of shape `(T,)`, or an `Estimate`.
        truth: Drawn dashed beside it.
        fps: Pictures a second.
        speed: Seconds of the log for each second of the film.
    """
    if not (0 < fps < math.inf and 0 < speed < math.inf):
        raise ValueError(f"fps and speed must be positive, got {fps} and {speed}")
    seconds = inputs.clock(times).seconds
    rotations = [inputs.series("attitude", attitude, len(seconds))]
    if truth is not None:
        rotations.append(inputs.series("truth", truth, len(seconds)))
    _, world = common_frames(*rotations, doing="compare")
    moments = seconds[0] + np.arange(1 + int((seconds[-1] - seconds[0]) * fps / speed + 1e-6)) * speed / fps
    rows = np.searchsorted(seconds, moments + 1e-6 * speed / fps, side="right") - 1
    matrices = [np.asarray(rotation[rows].as_matrix()) for rotation in rotations]

    ax = _stage(None, world, np.zeros((1, 3)))
    triads = [_Triad(ax, lettered=i == 0, faint=i == 1) for i in range(len(rotations))]
    caption = ax.text2D(0.02, 0.96, "", transform=ax.transAxes)

    def draw(picture: int) -> tuple[()]:
        for triad, series in zip(triads, matrices, strict=True):
            triad.place(series[picture], np.zeros(3))
        caption.set_text(f"{moments[picture]:.2f} s" + "   (dashed: truth)" * (truth is not None))
        return ()

    draw(0)
    # The layout does not change, and finding it again would double the time of each picture.
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")
    return FuncAnimation(ax.figure, draw, frames=len(moments), interval=1000 / fps)
