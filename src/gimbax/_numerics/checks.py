"""Checks of shapes, dtypes, options and values, with errors that name the argument."""

import functools
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._numerics.meshes import beside

# The trailing axes of an argument: sizes, or names that must agree between arguments. A leading
# `...` stands for a first axis of time, before the batch.
Core: TypeAlias = tuple[Any, ...]


@contextmanager
def usual_promotion() -> Iterator[None]:
    """JAX's default promotion of ranks and dtypes, which the library means, whatever the caller has set.

    It is a decorator too. A derivative rule is traced later than its function, and needs its own.
    """
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def is_concrete(x: Any) -> bool:
    """Whether the values of `x` can be read here and now."""
    return not isinstance(x, jax.core.Tracer) and getattr(x, "is_fully_addressable", True)


def on_host(x: Any) -> Any:
    """`x` as a NumPy array if it is a JAX array that can be read, so that checking it moves nothing else."""
    return jax.device_get(x) if isinstance(x, jax.Array) and is_concrete(x) else x


def as_array(name: str, value: Any) -> Any:
    """`value` as a JAX or NumPy array of real numbers, in its own dtype."""
    if not isinstance(value, jax.Array | np.ndarray):
        traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(value))
        try:
            array = jnp.asarray(value) if traced else np.asarray(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    else:
        array = value
    if not (array.dtype.kind in "fiub" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise ValueError(
            f"{name} must be an array of real numbers, got {type(value).__name__} of {array.dtype}"
        )
    return array


def float_dtype(*values: Any) -> np.dtype:
    """The dtype of a result: that of the float arrays among `values`, or else JAX's default float."""
    dtypes = [
        jax.dtypes.canonicalize_dtype(x.dtype)
        for x in jax.tree.leaves(values)
        if hasattr(x, "dtype")
        and jnp.issubdtype(x.dtype, jnp.floating)
        and not getattr(x, "weak_type", False)
    ]
    if len(set(dtypes)) == 1:
        return dtypes[0]
    with usual_promotion():
        return jnp.result_type(*dtypes, float)


def working_dtype(dtype: Any) -> np.dtype:
    """The dtype to compute in: float32 for anything narrower."""
    return np.dtype(dtype if jnp.finfo(dtype).bits >= 32 else np.float32)


def default_tolerance(x: Any, atol: float | None) -> Any:
    """`atol`, or by default the square root of the machine epsilon of `x`."""
    dtype = float_dtype(x)
    return beside(x, np.asarray(float(jnp.finfo(dtype).eps) ** 0.5, dtype)) if atol is None else atol


def as_float(name: str, value: Any, core: Core = (), dtype: Any = None) -> Array:
    """`value` as a JAX float array whose last axes are `core`."""
    array = as_array(name, value)
    check_shapes({name: array.shape}, {name: core})
    return jnp.asarray(array, dtype or float_dtype(value))


def check_shapes(shapes: Mapping[str, tuple[int, ...]], cores: Mapping[str, Core]) -> tuple[int, ...]:
    """Check that each shape ends in its core and that the batches broadcast; return the batch."""
    named: dict[str, int] = {}
    batches = {}
    for name, shape in shapes.items():
        timed = cores[name][:1] == (...,)
        core = cores[name][timed:]
        expected = ", ".join(["T"] * timed + ["..."] + [str(named.get(size, size)) for size in core])
        split = len(shape) - len(core)
        if split < timed or any(
            found != (named.setdefault(size, found) if isinstance(size, str) else size)
            for size, found in zip(core, shape[split:], strict=True)
        ):
            raise ValueError(f"{name} must have shape ({expected}), got {shape}")
        batches[name] = shape[:split]
    try:
        return jnp.broadcast_shapes(*batches.values())
    except ValueError:
        found = " and ".join(f"{name} {batch}" for name, batch in batches.items())
        raise ValueError(f"the batch shapes must broadcast together, got {found}") from None


def as_shape(name: str, shape: Any) -> tuple[int, ...]:
    """A batch shape, from a size or a sequence of sizes."""
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    fixed = [size for size in sizes if not jax.export.is_symbolic_dim(size)]
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in fixed):
        raise ValueError(f"{name} must be a size or a tuple of sizes, none negative, got {shape!r}")
    return tuple(int(size) if isinstance(size, int | np.integer) else size for size in sizes)


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Check that `value` is one of `options`."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def frame_sign(frame: str) -> int:
    """1 for body axes and -1 for world axes: the ± of the kinematic equations."""
    check_option("frame", frame, ("body", "world"))
    return 1 if frame == "body" else -1


def require(ok: Any, name: str, problem: str) -> None:
    """Raise, naming the first bad index, if `ok` is concrete and not true everywhere.

    Under a transformation nothing can be raised, so callers also `poison` the result.
    """
    if not is_concrete(ok):
        return
    ok = np.asarray(on_host(ok))
    if not ok.all():
        bad = np.argwhere(~ok)
        index = ", ".join(map(str, bad[0]))
        place = f"{name} at index {index if ok.ndim == 1 else f'({index})'}" if ok.ndim else name
        others = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
        raise ValueError(f"{place}{others} {problem}")


@functools.partial(jax.jit, static_argnums=2, inline=True)
@usual_promotion()
def poison(ok: Any, x: Array, axes: int = 0) -> Array:
    """`x` with NaN wherever `ok` is false; `ok` lacks the last `axes` axes of `x`."""
    # Zero times infinity, since a NaN constant would trip jax_debug_nans on valid input too.
    ok = jnp.asarray(ok)[(..., *(None,) * axes)]
    return x * jnp.where(ok, 1, 0).astype(x.dtype) * jnp.where(ok, 1, jnp.inf).astype(x.dtype)
