"""A formula over a batch, as one step of a program.

Left to itself, XLA's CPU back end fuses each formula into the next, and then computes it again for
every component and every user; and autodiff keeps each of its intermediate values as an array. An
operation is one loop that stores its result. Its derivatives, of any order and in either mode, are
operations too, which keep nothing but the arguments and the result.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from gimbax._numerics.backend import primitives, schedule
from gimbax._numerics.backend.formulas import Formula
from gimbax._numerics.meshes import varying_with

# The batches of its operands have one rank, and broadcast together.
_operation = Primitive("gimbax_operation")


def run(formula: Formula, *arrays: Array) -> Array:
    """`formula` for each element of a batch, given all the arguments that it was traced with."""
    return _bind(formula, [x for x, used in zip(arrays, formula.used, strict=True) if used])


def _bind(formula: Formula, arrays: Sequence[Array]) -> Array:
    ranks = [x.ndim - core.ndim for x, core in zip(arrays, formula.arguments, strict=True)]
    arrays = [
        x if rank == max(ranks) else lax.expand_dims(x, range(max(ranks) - rank))
        for x, rank in zip(arrays, ranks, strict=True)
    ]
    return _operation.bind(*varying_with(arrays, arrays), formula=formula)


def _batch_of(formula: Formula, arrays: Sequence[Any]) -> tuple[Any, ...]:
    pairs = zip(arrays, formula.arguments, strict=True)
    return jnp.broadcast_shapes(*(x.shape[: x.ndim - core.ndim] for x, core in pairs))


def _result_type(*types: Any, formula: Formula) -> Any:
    batch, result = _batch_of(formula, types), formula.result
    sharded = [x for x in types if any(x.sharding.spec[: len(batch)])]
    model = (sharded or types or [jax.core.ShapedArray((), result.dtype)])[0]
    axes = [{x.sharding.spec[k] for x in sharded} - {None} for k in range(len(batch))]
    if any(len(names) > 1 for names in axes):
        raise ValueError(f"the batches must be sharded alike, got {' and '.join(map(str, types))}")
    sharding = model.sharding.update(spec=jax.P(*(next(iter(names), None) for names in axes)))
    return model.update(shape=batch + result.shape, dtype=result.dtype, weak_type=False, sharding=sharding)


@functools.cache
def _compiled(formula: Formula) -> Callable[..., Array]:
    return jax.jit(functools.partial(_operation.bind, formula=formula))


def _evaluate(*arrays: Array, formula: Formula) -> Array:
    with jax.disable_jit(False):
        return _compiled(formula)(*arrays)


def _differentiate(
    arrays: Sequence[Array], tangents: Sequence[Any], *, formula: Formula
) -> tuple[Array, Any]:
    result = _operation.bind(*arrays, formula=formula)
    if not jnp.issubdtype(result.dtype, jnp.floating):
        return result, ad.Zero(jax.typeof(result).to_tangent_aval())
    moving = tuple(k for k, t in enumerate(tangents) if not isinstance(t, ad.Zero))
    tangent = formula.tangent(moving)
    if not any(tangent.used[-len(moving) :]):
        return result, ad.Zero(jax.typeof(result).to_tangent_aval())
    change = run(tangent, result, *arrays, *(tangents[k] for k in moving))
    return result, _as_type(change, jax.typeof(result))


def _transpose(cotangent: Any, *arrays: Any, formula: Formula) -> list[Any]:
    pulled: list[Any] = [None] * len(arrays)
    if not isinstance(cotangent, ad.Zero):
        linear = tuple(k for k, x in enumerate(arrays) if ad.is_undefined_primal(x))
        known = [x for x in arrays if not ad.is_undefined_primal(x)]
        for k, transposed in zip(linear, formula.transposes(linear), strict=True):
            if transposed.used[0]:
                pulled[k] = _as_type(run(transposed, cotangent, *known), arrays[k].aval)
    return pulled


def _as_type(x: Array, wanted: Any) -> Array:
    """`x`, summed over the axes that `wanted` broadcasts and spread over those that it has."""
    if x.shape != wanted.shape:
        x = x.sum([k for k in range(x.ndim) if wanted.shape[k] == 1 != x.shape[k]], keepdims=True)
        x = jnp.broadcast_to(x, wanted.shape)
    if jax.typeof(x).sharding.spec != wanted.sharding.spec:
        x = jax.sharding.reshard(x, wanted.sharding)
    return x


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], *, formula: Formula) -> tuple[Array, int]:
    # The new axis stays where it is if it can, so that nothing has to be transposed.
    ranks = [x.ndim - core.ndim for x, core in zip(arrays, formula.arguments, strict=True)]
    place = min(min(axis, rank - 1) for axis, rank in zip(axes, ranks, strict=True) if axis is not None)
    moved = [
        lax.expand_dims(x, [place]) if axis is None else jnp.moveaxis(x, axis, place)
        for x, axis in zip(arrays, axes, strict=True)
    ]
    return _bind(formula, moved), place


def _lower(on_cpu: bool, context: Any, *operands: Any, formula: Formula) -> Any:
    batch = _batch_of(formula, context.avals_in)
    function = functools.partial(schedule.on_cpu, context) if on_cpu else schedule.fused
    return primitives.lower(lambda *arrays: [function(formula, batch, *arrays)], context, *operands)


_operation.def_impl(_evaluate)
_operation.def_abstract_eval(_result_type)
ad.primitive_jvps[_operation] = _differentiate
ad.primitive_transposes[_operation] = _transpose
batching.primitive_batchers[_operation] = _batch
mlir.register_lowering(_operation, functools.partial(_lower, False))
mlir.register_lowering(_operation, functools.partial(_lower, True), platform="cpu")
