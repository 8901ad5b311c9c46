"""Comparing batches of quaternions."""

import math
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._numerics.kernel import kernel
from gimbax._numerics.meshes import beside
from gimbax._representations import group


@kernel(a=4, b=4, atol=())
def _within(a: Array, b: Array, atol: Any, degrees: bool) -> Array:
    return group.distance(a, b) < (atol * (math.pi / 180) if degrees else atol)


def approx_equal(a: Array, b: Array, atol: Any, degrees: bool) -> Array:
    """Whether the angle between `a` and `b` is below `atol`, by default what the narrower type resolves."""
    if atol is not None:
        return _within(a, b, atol, degrees)
    if degrees:
        warnings.warn("degrees has no effect unless atol is given", stacklevel=3)
    least = max(1e-8, *(8 * float(jnp.finfo(q.dtype).eps) for q in (a, b)))
    return _within(a, b, beside(a, np.asarray(least, a.dtype)), False)
