"""A file of attitudes in memory."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gimbax._objects.rotation import Rotation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AttitudeLog:
    """Attitudes over time, as NumPy float64 in SI units.

    Attributes:
        times: Seconds elapsed since `epoch`, leap seconds included. They never fall.
        wxyz: Unit quaternions from the body to the world. `rotation` wraps them.
        source: The file's name for the body's frame, or `None`.
        target: Its name for the world's frame, or `None`.
        omega: Angular velocity in body axes in rad/s, or `None` if the file does not settle it.
        position: In metres in the world's axes, or `None`.
        epoch: A `datetime64` on the calendar of `time_scale`: the first time, or 1970-01-01 for a
            trajectory whose clock starts below a million seconds.
        time_scale: Such as `"UTC"` or `"TAI"`; `None` if the file does not say.
        name: The object's name, or `None`.
        comments: The comments of an ephemeris.
    """

    times: Float[np.ndarray, " T"]
    wxyz: Float[np.ndarray, "T 4"]
    epoch: np.datetime64
    source: str | None = None
    target: str | None = None
    omega: Float[np.ndarray, "T 3"] | None = None
    position: Float[np.ndarray, "T 3"] | None = None
    time_scale: str | None = None
    name: str | None = None
    comments: tuple[str, ...] = ()

    @property
    def rotation(self) -> Rotation:
        """From the body to the world, with the file's labels, in JAX's default precision."""
        return Rotation(self.wxyz, source=self.source, target=self.target)

    def __repr__(self) -> str:
        frames = f"{self.source or 'body'} to {self.target or 'world'}"
        start = (
            f"{self.epoch + np.timedelta64(round(self.times[0] * 1e9), 'ns')} {self.time_scale or ''}".strip()
        )
        span = self.times[-1] - self.times[0]
        return f"<AttitudeLog: {len(self.times):,} rows, {frames}, over {span:.6g} s from {start}>"
