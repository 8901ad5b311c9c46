"""What the plots take, checked and brought to NumPy."""

from typing import Any, NamedTuple

import numpy as np

from gimbax._numerics.times import as_times, seconds_between, time_steps
from gimbax._objects.rotation import Rotation, as_rotation

WORLDS = {"enu": ("east", "north", "up"), "ned": ("north", "east", "down")}


def describe(world: str | None) -> str:
    """A line for a title, if the world has a name."""
    if world not in WORLDS:
        return f"\nWorld: {world}" if world else ""
    return "\nWorld: " + ", ".join(f"{axis} {way}" for axis, way in zip("xyz", WORLDS[world], strict=True))


class Clock(NamedTuple):
    """Times for an axis, and its label."""

    seconds: np.ndarray
    label: str


def clock(times: Any) -> Clock:
    """Seconds as they are; dates and Unix times from their start, so that ticks stay readable."""
    times = as_times(times)
    time_steps(times, np.float32)
    if times.dtype.kind in "mM" or abs(times[0]) >= 1e6:
        return Clock(seconds_between(times[0], times), "time from the start (s)")
    return Clock(times.astype(np.float64), "time (s)")


def series(name: str, attitude: Any, count: int) -> Rotation:
    """One rotation for each time, from a `Rotation` or from an estimate."""
    rotation = as_rotation(name, getattr(attitude, "rotation", attitude))
    if rotation.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), one for each time, got {rotation.shape}")
    return rotation


def covariance_of(attitude: Any, covariance: Any, count: int) -> np.ndarray | None:
    """The covariance that was given, or else that of an estimate."""
    if covariance is None and not isinstance(attitude, Rotation):
        covariance = getattr(attitude, "covariance", None)
    if covariance is None:
        return None
    if np.shape(covariance) not in ((3, 3), (count, 3, 3)):
        raise ValueError(f"covariance must have shape ({count}, 3, 3) or (3, 3), got {np.shape(covariance)}")
    return np.broadcast_to(np.asarray(covariance, np.float64), (count, 3, 3))
