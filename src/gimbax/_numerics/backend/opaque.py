"""A function as one step of a program, which is traced only once its platform is known."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from gimbax._numerics.backend import xla
from gimbax._numerics.backend.primitives import lower
from gimbax._numerics.meshes import varying_with

Flat = Callable[..., Sequence[Array]]

_call = Primitive("gimbax_call")
_call.multiple_results = True


@dataclasses.dataclass(frozen=True, eq=False)
class Opaque:
    """A function from arrays to arrays. It sees no mesh: XLA carries shardings through it.

    Attributes:
        function: What is computed.
        results: Something with the shape and dtype of each result.
        on_one_cpu: An equal function for a single CPU device, which is given a batch one member at a time.
        transposed: If `function(*known, *inputs)` is linear in `inputs`: `(*known, *cotangents)` to theirs.
        known: How many arguments are `known`.
        spec: How the leading axes of the results are sharded.
    """

    function: Flat
    results: Sequence[Any]
    on_one_cpu: Flat | None = None
    transposed: Flat | None = None
    known: int | None = None
    spec: tuple[Any, ...] = ()

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        return _call.bind(*varying_with(arrays, arrays), call=self)

    def __repr__(self) -> str:
        return "loop"


def partly(function: Callable[..., Any], arrays: Sequence[Any]) -> Callable[[dict[int, Any]], Any]:
    """`function` of some of its arguments, by position, with `arrays` for the others."""
    return lambda chosen: function(*(chosen.get(k, x) for k, x in enumerate(arrays)))


def _types(*given: Any, call: Opaque) -> list[Any]:
    model = next((x for x in given if not x.sharding.mesh.empty), given[0])
    sharding = model.sharding.update(spec=jax.P(*call.spec))
    return [
        model.update(shape=x.shape, dtype=x.dtype, weak_type=False, sharding=sharding) for x in call.results
    ]


def _differentiate(arrays: Any, tangents: Any, call: Opaque) -> Any:
    moving = {k: t for k, t in enumerate(tangents) if not isinstance(t, ad.Zero)}
    return jax.jvp(partly(call.function, arrays), ({k: arrays[k] for k in moving},), (moving,))


def _transpose(cotangents: Any, *arrays: Any, call: Any) -> list[Any]:
    pulled = call.transposed(*arrays[: call.known], *map(ad.instantiate_zeros, cotangents))
    wanted = map(ad.is_undefined_primal, arrays[call.known :])
    return [None] * call.known + [x if want else None for x, want in zip(pulled, wanted, strict=True)]


def _batch(arrays: Any, axes: Any, call: Any) -> Any:
    moved = {k: jnp.moveaxis(arrays[k], axis, 0) for k, axis in enumerate(axes) if axis is not None}
    size, name = next((x.shape[0], jax.typeof(x).sharding.spec[0]) for x in moved.values())
    known = len(arrays) if call.known is None else call.known
    # What is linear needs a cotangent for each member of the batch.
    moved |= {
        k: batching.broadcast(x, size, 0, name) for k, x in enumerate(arrays) if k >= known and k not in moved
    }
    mapped, axes = list(moved), [0 if k in moved else None for k in range(len(arrays))]

    def in_turn(*arrays: Array) -> Any:
        return lax.map(partly(call.on_one_cpu, arrays), {k: arrays[k] for k in mapped})

    batched = Opaque(
        jax.vmap(call.function, tuple(axes)),
        [jax.ShapeDtypeStruct((size, *x.shape), x.dtype) for x in call.results],
        call.on_one_cpu and in_turn,
        call.transposed and jax.vmap(call.transposed, (*axes[:known], *[0] * len(call.results))),
        call.known,
        (name, *call.spec),
    )
    results = partly(batched, arrays)(moved)
    return results, [0] * len(results)


def _lower(on_cpu: bool, context: Any, *operands: Any, call: Opaque) -> Any:
    function = (on_cpu and xla.on_one_device(context) and call.on_one_cpu) or call.function
    return lower(function, context, *operands)


def _evaluate(*arrays: Array, call: Opaque) -> Any:
    with jax.disable_jit(False):
        return jax.jit(call)(*arrays)


_call.def_impl(_evaluate)
_call.def_abstract_eval(_types)
ad.primitive_jvps[_call] = _differentiate
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
mlir.register_lowering(_call, functools.partial(_lower, False))
mlir.register_lowering(_call, functools.partial(_lower, True), platform="cpu")
