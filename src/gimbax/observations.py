"""Star trackers, sun sensors, GNSS and your own sensors, for `gx.estimate(observations=...)`."""

from gimbax._estimation.observations import Attitude, Direction, Moment, Observation, Velocity

__all__ = ["Attitude", "Direction", "Moment", "Observation", "Velocity"]
