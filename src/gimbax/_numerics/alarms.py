"""Warnings about values that are known only once a program has run."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from gimbax._numerics import xla
from gimbax._numerics.checks import is_concrete, on_host

Explain = Callable[[np.ndarray], str]

_alarm = Primitive("gimbax_alarm")
_alarm.multiple_results = True


def warn_above_one(levels: Array, explain: Explain, results: Any) -> Any:
    """`results`, with the warning `explain(levels)` if any of `levels` exceeds 1 or is NaN.

    Under `jit` that takes a call back to Python, which is made only in a program for one CPU device:
    elsewhere it would stall the device or gather the batch, and an exported program cannot hold it.
    """
    leaves, structure = jax.tree.flatten(results)
    return structure.unflatten(_alarm.bind(lax.stop_gradient(levels), *leaves, explain=explain))


def _warn(levels: Any, explain: Explain) -> None:
    if is_concrete(levels) and not ((levels := np.asarray(on_host(levels))) <= 1).all():
        warnings.warn(explain(levels), RuntimeWarning, stacklevel=2)


def _evaluate(levels: Array, *results: Array, explain: Explain) -> Sequence[Array]:
    _warn(levels, explain)
    return results


def _differentiate(arrays: Sequence[Array], tangents: Sequence[Any], explain: Explain) -> tuple[Any, Any]:
    return _alarm.bind(*arrays, explain=explain), tangents[1:]


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], explain: Explain) -> tuple[Any, Any]:
    levels = arrays[0] if axes[0] is None else jnp.moveaxis(arrays[0], axes[0], 0)
    return _alarm.bind(levels, *arrays[1:], explain=explain), axes[1:]


def _lower_for_cpu(context: Any, levels: Any, *results: Any, explain: Explain) -> Any:
    def check(levels: Array) -> list[Array]:
        call = functools.partial(jax.debug.callback, functools.partial(_warn, explain=explain), levels)
        lax.cond((levels <= 1).all(), lambda: None, call)
        return []

    if xla.on_one_device(context) and not context.module_context.lowering_parameters.for_export:
        mlir.lower_fun(check, multiple_results=True)(context.replace(avals_in=context.avals_in[:1]), levels)
    return results


_alarm.def_impl(_evaluate)
_alarm.def_abstract_eval(lambda levels, *results, explain: list(results))
ad.primitive_jvps[_alarm] = _differentiate
batching.primitive_batchers[_alarm] = _batch
mlir.register_lowering(_alarm, lambda context, levels, *results, explain: results)
mlir.register_lowering(_alarm, _lower_for_cpu, platform="cpu")
