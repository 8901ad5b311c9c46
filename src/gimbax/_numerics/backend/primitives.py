"""Operations that JAX treats as single steps, with their own derivative and per-platform code.

A primitive keeps jaxprs short, keeps its exact derivative under every transformation, and lets
the CPU run different code from an accelerator.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from gimbax._numerics.checks import usual_promotion

Rule = Callable[..., Sequence[Any]]


@contextmanager
def plainly() -> Iterator[None]:
    """Trace with no mesh and with JAX's usual promotion, whatever the caller has set."""
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())), usual_promotion():
        yield


def lower(function: Rule, context: Any, *operands: Any, **params: Any) -> Any:
    """Lower a primitive as `function`, which sees no shardings: XLA carries those through by itself."""
    with plainly():
        types = [jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in]
        rule = mlir.lower_fun(function, multiple_results=True)
        return rule(context.replace(avals_in=types), *operands, **params)


def _alike(first: Any, *_: Any, **__: Any) -> list[Any]:
    return [first]


def define(name: str, native: Rule, *, cpu: Rule | None = None, jvp: Rule, types: Rule = _alike) -> Primitive:
    """A primitive from arrays of one type to a sequence of arrays, batched over leading axes.

    Args:
        name: What a jaxpr calls it.
        native: The implementation, `(*arrays, **params) -> arrays`.
        cpu: An implementation of the same function that replaces it on the CPU.
        jvp: `(arrays, results, tangents, **params) -> result tangents`, with `None` for zero.
        types: `(*types, **params) -> result types`. By default there is one result, like the arrays.
    """
    primitive = Primitive(f"gimbax_{name}")
    primitive.multiple_results = True

    @functools.cache
    def compiled(**params: Any) -> Rule:
        return jax.jit(functools.partial(primitive.bind, **params))

    def evaluate(*arrays: Array, **params: Any) -> Sequence[Array]:
        with jax.disable_jit(False):
            return compiled(**params)(*arrays)

    @usual_promotion()
    def differentiate(arrays: Sequence[Array], tangents: Sequence[Any], **params: Any) -> tuple[Any, Any]:
        results = primitive.bind(*arrays, **params)
        changes = jvp(arrays, results, [ad.instantiate_zeros(t) for t in tangents], **params)
        pairs = zip(results, changes, strict=True)
        return results, [ad.Zero(jax.typeof(x).to_tangent_aval()) if d is None else d for x, d in pairs]

    def batch(arrays: Sequence[Array], axes: Sequence[int | None], **params: Any) -> tuple[Any, Any]:
        leading = [
            x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(arrays, axes, strict=True)
        ]
        results = apply(primitive, *leading, **params)
        return results, [0] * len(results)

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(types)
    ad.primitive_jvps[primitive] = differentiate
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, functools.partial(lower, native))
    if cpu is not None:
        mlir.register_lowering(primitive, functools.partial(lower, cpu), platform="cpu")
    return primitive


def define_linear(name: str, native: Rule, *, transpose: Rule, **rules: Rule) -> Primitive:
    """As `define`, for a linear map; `transpose` takes the results' cotangents to the arguments'."""

    def jvp(arrays: Any, results: Any, tangents: Sequence[Array], **params: Any) -> Sequence[Array]:
        return apply(primitive, *tangents, **params)

    def pull_back(cotangents: Sequence[Any], *arrays: Any, **params: Any) -> list[Array | None]:
        pulled = transpose(*map(ad.instantiate_zeros, cotangents), **params)
        return [c if ad.is_undefined_primal(x) else None for c, x in zip(pulled, arrays, strict=True)]

    primitive = define(name, native, jvp=jvp, **rules)
    ad.primitive_transposes[primitive] = pull_back
    return primitive


def apply(primitive: Primitive, *values: Any, **params: Any) -> tuple[Array, ...]:
    """Call a primitive on arrays and Python numbers, after bringing them to one type."""
    if all(isinstance(x, jax.Array) for x in values):
        kind, *others = map(jax.typeof, values)
        if kind.dtype.kind == "f" and not kind.weak_type and all(x == kind for x in others):
            return tuple(primitive.bind(*values, **params))
    return tuple(primitive.bind(*_unified(values), **params))


@usual_promotion()
def _unified(values: Sequence[Any]) -> list[Array]:
    dtype = jnp.result_type(*values, float)
    arrays = [jnp.asarray(value, dtype) for value in values]
    examples = {jax.typeof(x): x for x in arrays}
    if len(examples) == 1:
        return arrays
    # Unlike plain broadcasting, this also unifies shardings and the axes of a shard_map.
    zeros = functools.reduce(jnp.add, map(jnp.zeros_like, examples.values()))
    return [x if jax.typeof(x) == jax.typeof(zeros) else x - zeros for x in arrays]
