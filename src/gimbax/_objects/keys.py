"""The check of a random key."""

from typing import Any

import jax
import numpy as np


def check_key(key: Any) -> Any:
    """`key`, which must be one JAX key, typed or raw."""
    if not isinstance(key, jax.Array | np.ndarray):
        raise ValueError(f"key must be a JAX key such as jax.random.key(0), got {key!r}")
    return key
