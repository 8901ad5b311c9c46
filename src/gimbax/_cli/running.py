"""Estimating and propagating a whole log, chunk by chunk.

A compilation serves one shape only. With fixed shapes, the cache that one log leaves serves the next.
"""

from dataclasses import dataclass

import jax
import numpy as np

from gimbax._cli.output import progress, working
from gimbax._estimation import driver
from gimbax._estimation.estimate import Estimate, estimate
from gimbax._estimation.estimator import Estimator
from gimbax._estimation.observations import Velocity
from gimbax._io.log import ImuLog
from gimbax._objects.rotation import Rotation
from gimbax._propagation.increments import propagate_increments
from gimbax.estimators import Kalman, Smoother

CHUNK = 4 * driver.CHUNK
# In m/s. Receivers state less than their delay and their smoothing cause in a turn.
_USUAL_NOISE, _LEAST_NOISE = 0.3, 0.1
_UNKNOWN_CLIMB = 10.0


def padded(rows: np.ndarray, size: int, value: float = np.nan) -> np.ndarray:
    """`rows`, followed by as many of `value` as make up `size`."""
    return np.concatenate([rows, np.full((size - len(rows), *rows.shape[1:]), value)])


@dataclass(frozen=True)
class Receiver:
    """What the user has said about the GNSS receiver."""

    noise: float | None = None
    delay: float = 0.0
    lever_arm: np.ndarray | None = None

    def noise_in(self, log: ImuLog) -> float:
        return self.noise or max(log.velocity_noise or _USUAL_NOISE, _LEAST_NOISE)

    def observations(
        self, log: ImuLog, method: Estimator, world: str, rows: slice = slice(None)
    ) -> list[Velocity]:
        """The log's velocity, if it has one and the method can use it."""
        if log.velocity is None or not isinstance(method, Kalman | Smoother):
            return []
        velocity = log.velocity[rows].copy()
        noise = np.full_like(velocity, self.noise_in(log))
        level = np.isnan(velocity[:, 2])
        velocity[level, 2], noise[level, 2] = 0, _UNKNOWN_CLIMB
        if world == "ned":
            velocity = velocity[:, [1, 0, 2]] * [1, 1, -1]
        # With zeros in place of no lever arm, one compilation serves both.
        lever_arm = np.zeros(3) if self.lever_arm is None else self.lever_arm
        return [Velocity(velocity, noise, lever_arm=lever_arm, delay=self.delay)]


def estimate_log(log: ImuLog, method: Estimator, world: str, receiver: Receiver | None = None) -> Estimate:
    """As `gx.estimate`, with the log's velocity, and with NumPy arrays in the result."""
    count, receiver = len(log.times), receiver or Receiver()
    size = CHUNK if method.causal else count
    parts, state = [], None
    for start in progress(range(0, count, size), "Estimating"):
        rows = slice(start, start + size)
        acc, mag = (x if x is None else x[rows] for x in (log.acc, log.mag))
        observations = receiver.observations(log, method, world, rows)
        part = estimate(
            log.times[rows],
            log.gyr[rows],
            acc,
            mag,
            method=method,
            world=world,
            state=state,
            observations=observations,
        )
        parts.append(jax.device_get((part.rotation.wxyz, part.gyro_bias, part.covariance, part.rejected)))
        state = part.state
    wxyz, bias, covariance, rejected = jax.tree.map(lambda *chunks: np.concatenate(chunks), *parts)
    _check_finite(log, wxyz)
    return Estimate(Rotation(wxyz, source="body", target=world), bias, covariance, rejected=rejected)


def propagate_log(log: ImuLog, initial: Rotation) -> Rotation:
    """The integral of the gyroscope. Each reading is the mean rate since the one before it."""
    present = np.flatnonzero(~np.isnan(log.gyr[:, 0]))
    following = present[np.searchsorted(present, np.arange(len(log.times))).clip(max=len(present) - 1)]
    increments = log.gyr[following] * np.diff(log.times, prepend=log.times[0])[:, None]
    parts, previous = [], np.zeros(3)
    with working("Propagating"):
        for start in range(0, len(increments), CHUNK):
            chunk = padded(increments[start : start + CHUNK], CHUNK, 0)
            parts.append(np.asarray(propagate_increments(initial, chunk, previous=previous).wxyz)[1:])
            initial, previous = Rotation(parts[-1][-1]), chunk[-1]
    wxyz = np.concatenate(parts)[: len(increments)]
    _check_finite(log, wxyz)
    return Rotation(wxyz)


def _check_finite(log: ImuLog, wxyz: np.ndarray) -> None:
    if (lost := ~np.isfinite(wxyz[:, 0])).any():
        raise ValueError(
            f"the attitude is lost at {log.time_offset + log.times[lost.argmax()]:.3f} s: "
            "look for absurd readings there, and check any --params"
        )
