"""Checks of what drives a propagation: the first attitude, and samples or a function."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from gimbax._numerics.checks import (
    Core,
    as_array,
    as_float,
    check_shapes,
    is_concrete,
    on_host,
    poison,
    require,
    usual_promotion,
)
from gimbax._numerics.meshes import beside, in_mesh_of
from gimbax._objects.labels import FrameError, Label
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector


def coordinates(name: str, value: Any, frame: Label) -> Any:
    """The array of `value`, which must be in `frame` if it is a `Vector`."""
    if not isinstance(value, Vector):
        return value
    if None not in (frame, value.frame) and frame != value.frame:
        raise FrameError(
            f"{name} must be in {frame!r} axes, but it is in {value.frame!r}. "
            "Rotate it, or see the `frame` argument where there is one."
        )
    return value.xyz


@jax.jit
def _finite_rows(x: Array) -> Array:
    return jnp.isfinite(x).all(-1)


def finite(name: str, value: Any, core: Core, dtype: Any) -> Array:
    """`value` as an array that ends in `core`, refused if it is concrete and not finite."""
    array = as_array(name, value)
    check_shapes({name: array.shape}, {name: core})
    if is_concrete(array):
        rows = np.isfinite(array).all(-1) if isinstance(array, np.ndarray) else _finite_rows(array)
        require(rows, name, "is not finite")
    return jnp.asarray(array, dtype)


@jax.jit
def _are_rotations(wxyz: Array) -> Array:
    return _finite_rows(wxyz) & (wxyz != 0).any(-1)


def check_initial(initial: Rotation, name: str = "initial") -> None:
    """Refuse concrete quaternions that are no rotation."""
    if is_concrete(initial.wxyz):
        require(_are_rotations(initial.wxyz), name, "is zero or not finite, so it is no rotation")


def as_samples(name: str, value: Any, count: int, dtype: Any, size: int = 3) -> Array:
    """Finite vectors of shape `(count, ..., size)`."""
    samples = finite(name, value, (..., size), dtype)
    if len(samples) != count:
        raise ValueError(
            f"{name} must have shape ({count}, ..., {size}), one row for each of times, got {samples.shape}"
        )
    return samples


def as_deviations(name: str, value: Any, dtype: Any) -> Any:
    """Sizes of noise for each axis, `(..., 3)`, from those or from one number: NumPy, unless traced."""
    array = on_host(as_array(name, value)).astype(dtype)
    require(array >= 0, name, "must be zero or more")
    array = array * np.ones(3, dtype) if array.ndim == 0 else array
    check_shapes({name: array.shape}, {name: (3,)})
    require((array < np.inf).all(-1), name, "is not finite")
    return array if isinstance(array, np.ndarray) else poison(array >= 0, array)


def _placed(array: Any, dtype: Any, near: Any) -> Array:
    """`array` in `dtype`; from the host, it goes to the device of the arrays in `near`."""
    return jnp.asarray(beside(near, array.astype(dtype)) if isinstance(array, np.ndarray) else array, dtype)


def as_positive(name: str, value: Any, dtype: Any, near: Any, *, unbounded: bool = False) -> Array:
    """Numbers above zero, and finite unless `unbounded`. Traced ones are left for the formula to `poison`."""
    array = as_array(name, value)
    if is_concrete(array):
        host = on_host(array)
        require(host > 0, name, "must be above zero")
        require(unbounded | np.isfinite(host), name, "is not finite")
    return _placed(array, dtype, near)


def as_leading(name: str, seconds: Any, rank: int, dtype: Any, near: Any) -> Array:
    """Finite times of any shape, with axes of size 1 added so that they lead a batch of this `rank`."""
    array = as_array(name, seconds)
    if is_concrete(array):
        require(np.isfinite(on_host(array)), name, "is not finite")
    return _placed(array.reshape(array.shape + (1,) * rank), dtype, near)


def common_batch(**batches: tuple[int, ...]) -> tuple[int, ...]:
    """The batch shape that these broadcast to."""
    return check_shapes(batches, dict.fromkeys(batches, ()))


def align(series: Array, rank: int) -> Array:
    """A series of shape `(T, ..., n)`, with axes of size 1 added after time until its batch has `rank`."""
    return jnp.expand_dims(series, range(1, rank + 3 - series.ndim))


class Function(eqx.Module):
    """A user's function of time and state that returns vectors, and what one trace showed of it.

    Compiled code is reused for the same function. `fingerprint` makes that safe when a variable
    which the function reads has changed in the meantime; it is `None` if such a variable is traced.
    """

    function: Callable[..., Any]
    name: str = eqx.field(static=True)
    frame: Label = eqx.field(static=True)
    size: int = eqx.field(static=True, default=3)
    batch: tuple[int, ...] = eqx.field(static=True, default=())
    uses: tuple[bool, ...] = eqx.field(static=True, default=())
    fingerprint: Any = eqx.field(static=True, default=None)

    def __call__(self, t: Array, *state: Any) -> Array:
        value = coordinates(self.name, self.function(t, *state), self.frame)
        return as_float(f"the result of {self.name}", value, (self.size,), t.dtype)

    def traced(self, t: Any, *state: Any) -> "Function":
        """The same function, examined on arguments like these, each of which has one array."""
        arrays, rest = eqx.partition(self, eqx.is_array)
        trace = jax.make_jaxpr(lambda args, own: eqx.combine(own, rest)(*args))((t, *state), arrays)
        read = {id(x) for equation in trace.eqns for x in equation.invars} | set(map(id, trace.jaxpr.outvars))
        uses = tuple(id(x) in read for x in trace.jaxpr.invars[: 1 + len(state)])
        digest = hashlib.sha256(str(trace).encode())
        for constant in filter(is_concrete, trace.consts):
            is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
            digest.update(
                np.asarray(on_host(jax.random.key_data(constant) if is_key else constant)).tobytes()
            )
        fingerprint = digest.digest() if all(map(is_concrete, trace.consts)) else None
        batch = trace.out_avals[0].shape[:-1]
        return Function(self.function, self.name, self.frame, self.size, batch, uses, fingerprint)


@functools.cache
def _jit(function: Callable[..., Any]) -> Callable[..., Any]:
    return eqx.filter_jit(functools.partial(_trace, function))


def _trace(function: Callable[..., Any], *args: Any) -> Any:
    with usual_promotion(), in_mesh_of(args):
        return function(*args)


def compiled(function: Callable[..., Any], *sources: Any) -> Callable[..., Any]:
    """`function` under `jit`. If one of `sources` closes over a tracer, no cache may keep hold of it."""

    def call(*args: Any) -> Any:
        args = beside(args, args)
        if not any(isinstance(x, Function) and x.fingerprint is None for x in sources):
            return _jit(function)(*args)
        arrays, rest = eqx.partition(args, eqx.is_array)
        return jax.jit(lambda arrays: _trace(function, *eqx.combine(arrays, rest)))(arrays)

    return call
