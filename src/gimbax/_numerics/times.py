"""Sample times of any kind, differenced before they are narrowed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gimbax._numerics.checks import as_array, on_host, poison, require


def as_times(times: Any, name: str = "times") -> Any:
    """A one-dimensional array of times: NumPy, in its own dtype, unless it is traced."""
    if not isinstance(times, jax.Array) and not any(isinstance(t, jax.Array) for t in _items(times)):
        times = np.asarray(times)
    if getattr(times, "dtype", np.dtype(float)).kind not in "mM":
        times = as_array(name, times)
    if times.ndim != 1 or len(times) == 0:
        raise ValueError(f"{name} must have shape (T,) with T at least 1, got {times.shape}")
    return times if isinstance(times, jax.core.Tracer) else np.asarray(on_host(times))


def _items(times: Any) -> Any:
    return times if isinstance(times, list | tuple) else ()


def seconds_between(start: Any, end: Any) -> Any:
    """`end - start` in seconds, taken exactly: NumPy float64, unless either is traced."""
    if isinstance(start, jax.core.Tracer) or isinstance(end, jax.core.Tracer):
        return (end - start) * 1.0
    start, end = np.asarray(start), np.asarray(end)
    if start.dtype.kind in "mM" or end.dtype.kind in "mM":
        return (end - start) / np.timedelta64(1, "s")
    wide = np.int64 if start.dtype.kind in "iu" and end.dtype.kind in "iu" else np.float64
    return (end.astype(wide) - start.astype(wide)).astype(np.float64)


def time_steps(times: Any, dtype: Any, *, repeats: bool = True, name: str = "times") -> Any:
    """The `T - 1` steps between `times`, in seconds: NumPy, unless they are traced.

    A step that is not finite, runs backwards, or is zero when `repeats` are not allowed, raises
    `ValueError`; if the times are traced it is NaN.
    """
    times = as_times(times, name)
    steps = seconds_between(times[:-1], times[1:])
    ok = ((steps >= 0) if repeats else (steps > 0)) & (steps < np.inf)
    if isinstance(times, jax.core.Tracer):
        return poison(ok, jnp.asarray(steps, dtype))
    require(np.isfinite(times), name, "is not finite")
    require(np.r_[True, ok], name, "runs backwards" if repeats else "is not later than the one before")
    return np.asarray(steps, dtype)
