"""Bringing arrays to one type where they are spread over devices."""

import functools
from typing import Any

import jax
from jax import lax

from gimbax._numerics.xla import in_shard_map


def _varying(x: Any) -> frozenset[Any]:
    kind = jax.typeof(x)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def varying_with(others: Any, tree: Any) -> Any:
    """`tree`, made to differ between the devices of a `shard_map` if any of `others` does."""
    if not in_shard_map():
        return tree
    axes = frozenset().union(*(_varying(x) for x in jax.tree.leaves(others)))
    cast = functools.partial(lax.pcast, to="varying") if hasattr(lax, "pcast") else getattr(lax, "pvary")  # noqa: B009
    return jax.tree.map(lambda x: cast(x, tuple(axes - _varying(x))), tree)
