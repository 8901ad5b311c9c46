"""A sensor's log with its ground truth."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from gimbax._numerics.checks import check_option
from gimbax._numerics.times import as_times
from gimbax._objects.rotation import Rotation


class Recording(eqx.Module):
    """A sensor's log with the true attitude, for `gx.tune` and `score`.

    Attributes:
        times: `(T,)`; this and the readings are as for `gx.estimate`.
        gyr: `(T, ..., 3)`, rad/s.
        acc: `(T, ..., 3)`, m/s².
        mag: `(T, ..., 3)`, or `None`. Without it the heading is arbitrary, and only inclination is tuned for.
        truth: The attitude `(T, ...)`. `gx.Rotation(wxyz)` takes NaN rows, for where it is not known.
        scored: Which samples count, `(T,)` or `(T, ...)`; by default, all.
        world: `"enu"` or `"ned"`, the world of `truth`.
    """

    times: Any
    gyr: Float[ArrayLike, "T *batch 3"]
    acc: Float[ArrayLike, "T *batch 3"]
    mag: Float[ArrayLike, "T *batch 3"] | None = None
    truth: Rotation = eqx.field(kw_only=True)
    scored: Bool[ArrayLike, "T ..."] | None = eqx.field(default=None, kw_only=True)
    world: str = eqx.field(default="enu", static=True, kw_only=True)

    def __check_init__(self) -> None:
        check_option("world", self.world, ("enu", "ned"))
        check_rotation("truth", self.truth)
        length, shape = len(as_times(self.times)), self.truth.wxyz.shape[:-1]
        if shape[:1] != (length,):
            raise ValueError(f"truth must have shape ({length}, ...), one for each time, got {shape}")
        for name in ("gyr", "acc", "mag")[: 2 if self.mag is None else 3]:
            if (found := np.shape(getattr(self, name))) != (*shape, 3):
                raise ValueError(f"{name} must have shape {(*shape, 3)} to match truth, got {found}")
        if self.scored is not None and (found := np.shape(self.scored)) not in ((length,), shape):
            raise ValueError(f"scored must have shape {shape}, got {found}")


def check_rotation(name: str, value: Any) -> None:
    """Check that `value` is a `Rotation`, since a bare array would leave its order in doubt."""
    if not isinstance(value, Rotation):
        raise ValueError(f"{name} must be a gx.Rotation, got {type(value).__name__}")
