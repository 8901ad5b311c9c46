"""Pictures of attitude, as matplotlib objects. Needs the `cli` extra."""

from gimbax._extras import require

require("cli", "gimbax.plot", "matplotlib")

from gimbax._plot.series import angles, error  # noqa: E402
from gimbax._plot.space import animate, frame  # noqa: E402

__all__ = ["angles", "animate", "error", "frame"]
