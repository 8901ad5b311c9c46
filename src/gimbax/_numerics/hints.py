"""The names that the estimators' older model imports."""

from gimbax._numerics.storing import stored
from gimbax._numerics.xla import in_shard_map

__all__ = ["in_shard_map", "stored"]
