"""A sensor's log with its ground truth."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from gimbax._estimation.builtin import check_sensors
from gimbax._estimation.estimator import check_rotation
from gimbax._estimation.observations import Observation, as_observations
from gimbax._numerics.times import as_times
from gimbax._objects.rotation import Rotation


class Recording(eqx.Module):
    """A sensor's log with the true attitude, for `gx.tune` and `score`.

    Attributes:
        times: `(T,)`; this and the readings are as for `gx.estimate`.
        gyr: `(T, ..., 3)`, rad/s.
        acc: `(T, ..., 3)`, m/s², or `None`.
        mag: `(T, ..., 3)`, or `None`. With neither it nor an observation the heading is arbitrary, and
            only inclination is tuned for.
        truth: The attitude `(T, ...)`. `gx.Rotation(wxyz)` takes NaN rows, for where it is not known.
        scored: Which samples count, `(T,)` or `(T, ...)`; by default, all.
        world: That of `truth`: `"enu"` or `"ned"`, or without `acc` any name.
        observations: Any of `gx.observations`.
    """

    times: Any
    gyr: Float[ArrayLike, "T *batch 3"]
    acc: Float[ArrayLike, "T *batch 3"] | None = None
    mag: Float[ArrayLike, "T *batch 3"] | None = None
    truth: Rotation = eqx.field(kw_only=True)
    scored: Bool[ArrayLike, "T ..."] | None = eqx.field(default=None, kw_only=True)
    world: str = eqx.field(default="enu", static=True, kw_only=True)
    observations: tuple[Observation, ...] = eqx.field(default=(), converter=as_observations, kw_only=True)

    def __check_init__(self) -> None:
        check_sensors(self.world, self.acc, self.mag, self.observations)
        check_rotation("truth", self.truth)
        length, shape = len(as_times(self.times)), self.truth.wxyz.shape[:-1]
        if shape[:1] != (length,):
            raise ValueError(f"truth must have shape ({length}, ...), one for each time, got {shape}")
        for name in ("gyr", *(name for name in ("acc", "mag") if getattr(self, name) is not None)):
            if (found := np.shape(getattr(self, name))) != (*shape, 3):
                raise ValueError(f"{name} must have shape {(*shape, 3)} to match truth, got {found}")
        if self.scored is not None and (found := np.shape(self.scored)) not in ((length,), shape):
            raise ValueError(f"scored must have shape {shape}, got {found}")
