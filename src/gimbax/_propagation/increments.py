"""`propagate_increments`: attitudes from the angle increments of an integrating gyroscope."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, scale
from gimbax._numerics.checks import check_option, float_dtype
from gimbax._numerics.kernel import kernel
from gimbax._numerics.meshes import beside
from gimbax._numerics.packing import pack, unpack
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.inputs import align, check_initial, common_batch, coordinates, finite
from gimbax._propagation.product import extend, path, round_length
from gimbax._representations import hub, quat


def propagate_increments(
    initial: Rotation,
    increments: Float[ArrayLike, "T *batch 3"] | Vector,
    *,
    coning: bool = True,
    previous: Float[ArrayLike, "*batch 3"] | Vector | None = None,
    keep: str = "all",
) -> Rotation:
    """Attitudes from angle increments: integrals of the body rate over equal intervals.

    Args:
        initial: The attitude before the first increment. Its labels are kept.
        increments: `(T, ..., 3)` radians in body axes. A mean rate times its interval is one.
        coning: Correct for the axis moving within an interval, by turning through
            `Δₖ + Δₖ₋₁ × Δₖ / 12`. That raises the order from two to three, and the order of the drift
            under steady coning to four. Switch it off if the sensor has corrected them already.
        previous: The increment before the first, to continue a series exactly where it stopped.
        keep: `"all"`, or `"last"` for the end alone.

    Returns:
        Shape `(T + 1, ...)` starting with `initial`, or `(...)`.

    >>> gx.propagate_increments(gx.Rotation.identity(), [[0, 0, 0.25]] * 2).magnitude().round(5)
    Array([0.  , 0.25, 0.5 ], dtype=float32)
    """
    check_initial(as_rotation("initial", initial))
    check_option("coning", coning, (True, False))
    check_option("keep", keep, ("all", "last"))
    increments = coordinates("increments", increments, initial.source)
    previous = coordinates("previous", previous, initial.source)
    dtype = float_dtype(initial.wxyz, increments, previous)
    previous = beside(initial, np.zeros(3, dtype)) if previous is None else previous
    steps, before = (
        finite("increments", increments, (..., 3), dtype),
        finite("previous", previous, (3,), dtype),
    )
    rank = len(common_batch(initial=initial.shape, increments=steps.shape[1:-1], previous=before.shape[:-1]))
    return initial._like(_accumulate(initial.wxyz, align(steps, rank), before, coning, keep))


@kernel(initial=4, increments=3, previous=3)
def _accumulate(initial: Any, increments: Any, previous: Any, coning: bool, keep: str) -> Array:
    blank = jnp.zeros_like(increments.sum(0, keepdims=True) + previous)
    series = jnp.concatenate([previous + blank, increments + blank])
    zeros = jnp.zeros_like(initial[..., :1] + series[0, ..., :1])
    rows = extend(series, round_length(len(series), zeros.shape[:-1]) + 1)
    turns = unpack(rows[1:])
    if coning:
        turns = add(turns, scale(1 / 12, cross(unpack(rows[:-1]), turns)))
    attitudes = path(quat.normalize(initial) + zeros, pack(hub.from_rotvec(turns)) + zeros)
    return attitudes[: len(series)] if keep == "all" else attitudes[len(series) - 1]
