"""The methods of `gx.estimate`, and what it takes to score, tune and store them."""

from gimbax._estimation.complementary import Madgwick, Mahony
from gimbax._estimation.estimate import State
from gimbax._estimation.estimator import Estimate, Estimator
from gimbax._estimation.kalman.filter import Kalman
from gimbax._estimation.kalman.smoother import Smoother
from gimbax._estimation.storage import load, save
from gimbax._sensors.recording import Recording
from gimbax._tuning.scores import Errors, errors, score

__all__ = [
    "Errors",
    "Estimate",
    "Estimator",
    "Kalman",
    "Madgwick",
    "Mahony",
    "Recording",
    "Smoother",
    "State",
    "errors",
    "load",
    "save",
    "score",
]
