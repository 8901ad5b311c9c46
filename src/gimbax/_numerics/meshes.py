"""Keeping arrays on their devices, and bringing them to one type where they are spread over several."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jax import lax

from gimbax._numerics.backend.xla import in_shard_map


def beside(others: Any, tree: Any) -> Any:
    """`tree`, with its NumPy arrays moved to the device of `others`: explicitly, as a transfer guard asks.

    Under `jit` they stay on the host, and become constants.
    """
    arrays = [x for x in jax.tree.leaves(others) if isinstance(x, jax.Array)]
    if any(isinstance(x, jax.core.Tracer) for x in arrays):
        return tree
    homes = [x.devices() for x in arrays if x.committed]
    device = next(iter(homes[0])) if homes and all(len(home) == 1 for home in homes) else None
    return jax.tree.map(lambda x: jax.device_put(x, device) if isinstance(x, np.ndarray) else x, tree)


def in_mesh_of(tree: Any) -> AbstractContextManager[Any]:
    """Trace as under `jax.set_mesh`, if arrays in `tree` have explicit axes: without, new ones lose them."""
    meshes = [jax.typeof(x).sharding.mesh for x in jax.tree.leaves(tree) if isinstance(x, jax.Array)]
    explicit = [mesh for mesh in meshes if mesh.explicit_axes]
    unset = jax.sharding.get_abstract_mesh().empty
    return jax.sharding.use_abstract_mesh(explicit[0]) if explicit and unset else nullcontext()


def each_apart(function: Callable[..., Any], specs: Sequence[Sequence[Any]]) -> Callable[..., Any]:
    """`function`, which treats the members of a batch apart, with XLA left to shard its steps.

    With explicit axes JAX refuses scatters and the like. `specs` has the axes of each result.
    """

    def call(*arrays: Any) -> Any:
        with in_mesh_of(arrays):
            if not any(map(any, specs)):
                return function(*arrays)
            return jax.sharding.auto_axes(function, out_sharding=tuple(jax.P(*x) for x in specs))(*arrays)

    return call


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
