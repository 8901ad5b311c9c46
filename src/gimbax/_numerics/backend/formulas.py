"""Formulas for one element of a batch, traced once, and the formulas of their derivatives."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr

from gimbax._numerics.backend.opaque import partly
from gimbax._numerics.backend.primitives import plainly

# The change of a result: `(change of one argument, result, *arguments) -> change`, linear in the first.
Partial = Callable[..., Array]

_SERIALS = itertools.count()


class Formula:
    """One array as a function of others, none of which has a batch.

    Attributes:
        name: What a jaxpr calls it.
        used: For each argument that it was traced with, whether it reads it. It takes only those.
        arguments: The types of what it takes.
        result: The type of what it returns.
    """

    def __init__(self, name: str, trace: Any, index: int, partials: Sequence[Partial] | None) -> None:
        wanted = [k == index for k in range(len(trace.out_avals))]
        self.name, self._constants, self._partials = name, trace.consts, partials
        # Closed-form derivatives are written for all the arguments.
        self._jaxpr, self.used = dce_jaxpr(trace.jaxpr, wanted, instantiate=partials is not None)
        self.arguments = [_type(x.aval) for x in self._jaxpr.invars]
        self.result = _type(trace.out_avals[index])
        self._serial = next(_SERIALS)
        self.tangent = functools.cache(self._tangent)
        self.transposes = functools.cache(self._transposes)

    def __repr__(self) -> str:
        # Two jaxprs that print alike are taken to be alike, and one name has many options.
        return f"{self.name}#{self._serial}"

    def __call__(self, *arrays: Array) -> Array:
        return jax.core.eval_jaxpr(self._jaxpr, self._constants, *arrays)[0]

    def _tangent(self, moving: tuple[int, ...]) -> "Formula":
        """The change of the result, from the result, the arguments, and the changes of those in `moving`."""
        count = len(self.arguments)

        def change(result: Array, *arrays: Array) -> Array:
            point, changes = arrays[:count], arrays[count:]
            if self._partials is None:
                free = {k: point[k] for k in moving}
                return jax.jvp(partly(self, point), [free], [dict(zip(moving, changes, strict=True))])[1]
            terms = [self._partials[k](d, result, *point) for k, d in zip(moving, changes, strict=True)]
            return functools.reduce(jnp.add, terms)

        types = [self.result, *self.arguments, *(self.arguments[k] for k in moving)]
        return formulas(f"d_{self.name}", change, types)

    def _transposes(self, linear: tuple[int, ...]) -> tuple["Formula", ...]:
        """For each argument in `linear`, its cotangent, from the result's and the other arguments."""
        known = [k for k in range(len(self.arguments)) if k not in linear]

        def pull(cotangent: Array, *arrays: Array) -> Any:
            fixed = dict(zip(known, arrays, strict=True))
            function = partly(self, [fixed.get(k) for k in range(len(self.arguments))])
            (pulled,) = jax.linear_transpose(function, {k: self.arguments[k] for k in linear})(cotangent)
            return tuple(pulled[k] for k in linear)

        return formulas(f"{self.name}_T", pull, [self.result, *(self.arguments[k] for k in known)])


def _type(x: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape, x.dtype)


def formulas(
    name: str, function: Callable[..., Any], types: Sequence[Any], partials: Sequence[Partial] | None = None
) -> Any:
    """What `function` returns, with a formula in place of each array."""
    with plainly():
        trace, results = jax.make_jaxpr(function, return_shape=True)(*types)
    each = [Formula(name, trace, k, partials) for k in range(len(trace.out_avals))]
    return jax.tree.unflatten(jax.tree.structure(results), each)
