"""`stored`, for arrays that are not the result of an operation."""

from typing import Any

from jax import Array, lax
from jax.interpreters import mlir

from gimbax._numerics.backend import primitives, xla

_stored: Any = primitives.define_linear("stored", lambda x: [x], transpose=lambda x: [stored(x)])


def _lower(context: Any, operand: Any) -> Any:
    # A reshape moves no data, and unlike an empty call it is not taken out.
    widen = xla.apart(lambda x: lax.expand_dims(x, [0]), context)
    return primitives.lower(lambda x: [lax.squeeze(widen(x), [0])], context, operand)


mlir.register_lowering(_stored, _lower, platform="cpu")


def stored(x: Array) -> Array:
    """`x`, computed once and written to memory here. XLA would otherwise fuse it into each of its users."""
    return _stored.bind(x)[0]
