"""`Calibration`: the corrections to one sensor unit's readings."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import matvec, subtract
from gimbax._numerics.checks import as_array, float_dtype, is_concrete
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack, unpack, unpack_matrix
from gimbax._numerics.times import as_times
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub

SHAPES = {"gyro_bias": (3,), "gyro_matrix": (3, 3), "hard_iron": (3,), "soft_iron": (3, 3), "time_offset": ()}


def _leaf(name: str, value: Any) -> Any:
    if value is None:
        return None
    array = as_array(name, value)
    if array.shape != SHAPES[name]:
        raise ValueError(f"{name} must have shape {SHAPES[name]}, got {array.shape}")
    if is_concrete(array):
        values = np.asarray(array, np.float64)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, got {values.tolist()}")
        if values.ndim == 2 and np.linalg.matrix_rank(values) < 3:
            raise ValueError(f"{name} must be invertible, got {values.tolist()}")
    return array if isinstance(array, jax.Array) else array.astype(np.float64)


@kernel(readings=3, offset=3, matrix=(3, 3), mounting=4)
def _correct(readings: Any, offset: Any = None, matrix: Any = None, mounting: Any = None) -> Array:
    v = unpack(readings)
    v = v if offset is None else subtract(v, unpack(offset))
    v = v if matrix is None else matvec(unpack_matrix(matrix), v)
    return pack(v if mounting is None else hub.rotate(unpack(mounting), v))


class Calibration(eqx.Module):
    """Corrections to the readings of one sensor unit. A field that is `None` corrects nothing.

    It is a pytree, and its methods work under `jit`, `vmap` and `grad`. `a | b` joins two
    calibrations; where both have a field, that of `b` counts.

    Attributes:
        gyro_bias: `(3,)`, rad/s. The true rate is `gyro_matrix @ (gyr - gyro_bias)`.
        gyro_matrix: `(3, 3)`: scale on the diagonal, misalignment off it.
        hard_iron: `(3,)`, in the unit of the readings. The field is `soft_iron @ (mag - hard_iron)`.
        soft_iron: `(3, 3)`.
        mounting: Takes the unit's axes to those of a reference. It acts last, on all three sensors.
        time_offset: Seconds to add to the unit's times to get those of the reference.

    >>> calibration = gx.calibration.Calibration(gyro_bias=[0.5, 0, 0])
    >>> calibration.gyroscope([1.0, 2.0, 3.0])
    Array([0.5, 2. , 3. ], dtype=float32)
    """

    gyro_bias: Float[ArrayLike, "3"] | None
    gyro_matrix: Float[ArrayLike, "3 3"] | None
    hard_iron: Float[ArrayLike, "3"] | None
    soft_iron: Float[ArrayLike, "3 3"] | None
    mounting: Rotation | None
    time_offset: Float[ArrayLike, ""] | None

    def __init__(
        self,
        *,
        gyro_bias: Float[ArrayLike, "3"] | None = None,
        gyro_matrix: Float[ArrayLike, "3 3"] | None = None,
        hard_iron: Float[ArrayLike, "3"] | None = None,
        soft_iron: Float[ArrayLike, "3 3"] | None = None,
        mounting: Rotation | None = None,
        time_offset: Float[ArrayLike, ""] | None = None,
    ) -> None:
        if mounting is not None and not as_rotation("mounting", mounting).single:
            raise ValueError(f"mounting must be a single rotation, got a batch of shape {mounting.shape}")
        self.gyro_bias = _leaf("gyro_bias", gyro_bias)
        self.gyro_matrix = _leaf("gyro_matrix", gyro_matrix)
        self.hard_iron = _leaf("hard_iron", hard_iron)
        self.soft_iron = _leaf("soft_iron", soft_iron)
        self.mounting = mounting
        self.time_offset = _leaf("time_offset", time_offset)

    def _apply(self, name: str, readings: Any, offset: Any = None, matrix: Any = None) -> Array:
        if (shape := as_array(name, readings).shape)[-1:] != (3,):
            raise ValueError(f"{name} must have shape (..., 3), got {shape}")
        dtype = float_dtype(readings)
        mounting = None if self.mounting is None else self.mounting.wxyz
        narrow = np.promote_types(dtype, np.float32)
        parameters = [None if x is None else x.astype(narrow) for x in (offset, matrix, mounting)]
        return _correct(readings, *parameters).astype(dtype)

    def gyroscope(self, gyr: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
        """Corrected gyroscope readings. A row of NaN stays one."""
        return self._apply("gyr", gyr, self.gyro_bias, self.gyro_matrix)

    def magnetometer(self, mag: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
        """Corrected magnetometer readings, which must be in the unit that the fit saw."""
        return self._apply("mag", mag, self.hard_iron, self.soft_iron)

    def apply(
        self,
        gyr: Float[ArrayLike, "*batch 3"],
        acc: Float[ArrayLike, "*batch 3"] | None = None,
        mag: Float[ArrayLike, "*batch 3"] | None = None,
    ) -> tuple[Array, Array | None, Array | None]:
        """`(gyr, acc, mag)`, corrected and ready for `estimate`; `None` stays `None`."""
        return (
            self.gyroscope(gyr),
            None if acc is None else self._apply("acc", acc),
            None if mag is None else self.magnetometer(mag),
        )

    def shift(self, times: Any) -> Any:
        """`times`, of shape `(T,)`, on the reference's clock: NumPy float64 or `datetime64` unless traced."""
        times = as_times(times)
        if self.time_offset is None:
            return times
        if not (is_concrete(times) and is_concrete(self.time_offset)):
            return times + self.time_offset
        offset = np.asarray(self.time_offset, np.float64)
        if times.dtype.kind in "mM":
            return times + np.timedelta64(round(float(offset) * 1e9), "ns")
        return times.astype(np.float64) + offset

    def _given(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in fields.items() if value is not None}

    def __or__(self, other: "Calibration") -> "Calibration":
        if not isinstance(other, Calibration):
            return NotImplemented
        return Calibration(**self._given() | other._given())

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, np.ndarray | jax.Array) and is_concrete(value):
                text = np.array2string(np.asarray(value), precision=6, separator=", ")
                return " ".join(text.split())
            return repr(value)

        lines = "".join(f"\n  {name}={show(value)}," for name, value in self._given().items())
        return f"Calibration({lines}\n)" if lines else "Calibration()"
