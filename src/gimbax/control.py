"""Attitude control: a feedback law, and the quickest slew for it to follow."""

from gimbax._control.feedback import MrpFeedback
from gimbax._control.slew import Slew, slew

__all__ = ["MrpFeedback", "Slew", "slew"]
