"""What XLA's CPU back end is known to do, and the one place that looks at JAX's version.

Nothing here changes a result. A release that is not known gets documented means only.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

_VERSION = jax.__version_info__[:2]

# Whether a loop needs, and takes, the undocumented mark that makes it a single kernel.
_MARKS_LOOPS = (0, 8) <= _VERSION <= (0, 10)
# Whether a loop over one rotation becomes a single kernel by itself, however long its body is.
JOINS_LOOPS = _VERSION >= (0, 11)
# Up to this many single numbers are joined faster by a concatenation than by a chain of `where`.
MOST_STACKED = 8 if _VERSION >= (0, 11) else 0


def in_shard_map() -> bool:
    """Whether this is traced inside a `shard_map`."""
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def apart(function: Callable[..., Array], context: Any) -> Callable[..., Array]:
    """`function`, such that XLA fuses it with nothing before or after it. For use in a CPU lowering."""
    if _VERSION >= (0, 11):
        # `Inline.XLA_LATE` would do too, but keeps a loop round it from becoming a single kernel.
        return lambda *arrays: lax.optimization_barrier(function(*lax.optimization_barrier(arrays)))
    # Older releases drop barriers before they fuse. On their attribute 0.8 and 0.9 can abort when sharded.
    if _VERSION < (0, 10) and not on_one_device(context):
        return function
    from jax.experimental.xla_metadata import set_xla_metadata

    return lambda *arrays: set_xla_metadata(jax.jit(function)(*arrays), inlineable="false")


def on_one_device(context: Any) -> bool:
    """Whether the program that this lowering context belongs to is for a single device."""
    return getattr(context.module_context.axis_context, "num_devices", None) == 1


def one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`loop`, whose first argument is a mask, compiled as a single kernel for one CPU device.

    Newer releases do that by themselves. On older ones it takes the attribute with which XLA marks its
    own tiny loops. They abort on an argument that the kernel never reads, or that is a constant.
    """
    if not _MARKS_LOOPS:
        return loop
    from jax.experimental.xla_metadata import set_xla_metadata

    @jax.jit
    def reading_all(mask: Array, *arguments: Any) -> Any:
        total: Any = sum(
            lax.slice(x, (0,) * x.ndim, (1,) * x.ndim).reshape(()) for x in jax.tree.leaves(arguments)
        )
        return loop(mask | (abs(total) < -mask[0].astype(total.dtype)), *arguments)

    def marked(*arguments: Any) -> Any:
        wider = jax.jit(lambda tree: jax.tree.map(lambda x: lax.expand_dims(x, [0]), tree))
        hidden = set_xla_metadata(wider(lax.optimization_barrier(arguments)), inlineable="false")
        results = reading_all(*jax.tree.map(lambda x: lax.squeeze(x, [0]), hidden))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return marked
