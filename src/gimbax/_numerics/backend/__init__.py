"""How formulas become programs: all that knows of XLA, or uses JAX's extension API."""
