"""A sensor log in memory."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImuLog:
    """The readings of a log, one row for each gyroscope sample, as NumPy float64 in SI units.

    A NaN row means that the sensor has no reading then. `print(log)` shows how the file was understood.

    Attributes:
        times: Seconds on the log's own clock, less `time_offset`. They never fall.
        gyr: Angular velocity in rad/s.
        acc: Specific force in m/s². `None` only if it was left out with `acc="none"`.
        mag: The magnetic field in tesla, or as the file has it if no unit is known; `None` without one.
        velocity: A receiver's velocity in m/s: east, north and up, at the rows nearest to its fixes. Up
            alone is NaN if the log has only speed and course. `None` without a receiver.
        velocity_noise: The accuracy that the receiver usually states, in m/s, or `None`.
        attitude: The attitude that the log holds, which is usually the device's own estimate: `(w, x, y, z)`
            from the sensor's axes to a world with z up, whose heading is the device's. `None` without one.
        time_offset: Whole seconds taken off the times. It is zero unless the clock starts at a million
            seconds or more, as Unix time does, where float64 would lose the nanoseconds.
        summary: Columns, units, rate, gaps and skipped rows, as text for people.
        warnings: What was left out, or assumed without evidence.
    """

    times: Float[np.ndarray, " T"]
    gyr: Float[np.ndarray, "T 3"]
    acc: Float[np.ndarray, "T 3"] | None
    mag: Float[np.ndarray, "T 3"] | None = None
    velocity: Float[np.ndarray, "T 3"] | None = None
    velocity_noise: float | None = None
    attitude: Float[np.ndarray, "T 4"] | None = None
    time_offset: int = 0
    summary: str = ""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        names = ("gyr", "acc", "mag", "velocity", "attitude")
        sensors = ", ".join(name for name in names if getattr(self, name) is not None)
        return f"<ImuLog: {len(self.times):,} rows of {sensors} over {self.times[-1] - self.times[0]:.6g} s>"

    def __str__(self) -> str:
        return "\n".join([self.summary or repr(self), *(f"warning: {text}" for text in self.warnings)])
