"""Lets `jax.export` serialise functions that take or return the library's classes."""

import json
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

Class = TypeVar("Class", bound=type)


class _Bare(eqx.Module):
    """Shows how this release of Equinox marks a module that wraps no function."""


_STRUCTURE: Any = jax.tree.structure(_Bare())
_MARKS = jax.tree.leaves(_STRUCTURE.node_data()[1], is_leaf=lambda x: type(x) is not tuple)


def _encode(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_encode, value))
    if isinstance(value, np.dtype):
        return {"dtype": value.name}
    return next(({"mark": k} for k, mark in enumerate(_MARKS) if value is mark), value)


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        return np.dtype(value["dtype"]) if "dtype" in value else _MARKS[value["mark"]]
    return tuple(map(_decode, value)) if isinstance(value, list) else value


def exportable(cls: Class) -> Class:
    """Register a named tuple, or a module whose static fields are plain values, under its public name."""
    name = f"gimbax.{cls.__name__}"
    if issubclass(cls, tuple):
        jax.export.register_namedtuple_serialization(cls, serialized_name=name)
    else:
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=name,
            serialize_auxdata=lambda static: json.dumps(_encode(static)).encode(),
            deserialize_auxdata=lambda text: _decode(json.loads(text)),
        )
    return cls
