"""The parameters of `Kalman` and `Smoother`."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Self

import equinox as eqx

from gimbax._estimation.builtin import Builtin
from gimbax._estimation.defaults import KALMAN
from gimbax._estimation.estimator import check_number, keyword
from gimbax._numerics.checks import is_concrete

_MOST_BLOCK = 128
# Parameters that the model has no use for, and their defaults. They are kept, and can be read and saved.
RETIRED = {"acc_delay": 0.0039}


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For passing on retired parameters that the user has not just set."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* no longer has an effect", FutureWarning)
        yield


class Parameters(Builtin):
    """The fields of the two Kalman methods; `Kalman` describes them."""

    block: int = eqx.field(default=_MOST_BLOCK, kw_only=True, static=True)
    gyro_noise: float = keyword(KALMAN["gyro_noise"])
    gyro_spin_noise: float = keyword(KALMAN["gyro_spin_noise"])
    gyro_roughness: float = keyword(KALMAN["gyro_roughness"])
    gyro_bias: float = keyword(KALMAN["gyro_bias"])
    gyro_gain: float = keyword(KALMAN["gyro_gain"])
    bias_walk: float = keyword(KALMAN["bias_walk"])
    bias_motion_walk: float = keyword(KALMAN["bias_motion_walk"])
    acc_noise: float = keyword(KALMAN["acc_noise"])
    acc_bias: float = keyword(KALMAN["acc_bias"])
    acc_delay: float = keyword(RETIRED["acc_delay"])
    motion_noise: float = keyword(KALMAN["motion_noise"])
    motion_walk: float = keyword(KALMAN["motion_walk"])
    motion_memory: float = keyword(KALMAN["motion_memory"])
    mag_noise: float = keyword(KALMAN["mag_noise"])
    mag_spin_noise: float = keyword(KALMAN["mag_spin_noise"])
    hard_iron: float = keyword(KALMAN["hard_iron"])
    disturbance: float = keyword(KALMAN["disturbance"])
    disturbance_memory: float = keyword(KALMAN["disturbance_memory"])
    disturbance_growth: float = keyword(KALMAN["disturbance_growth"])
    tilt_spread: float = keyword(KALMAN["tilt_spread"])
    heading_spread: float = keyword(KALMAN["heading_spread"])

    def __check_init__(self) -> None:
        if type(self.block) is not int or not 1 <= self.block <= _MOST_BLOCK:
            raise ValueError(f"block must be a whole number from 1 to {_MOST_BLOCK}, got {self.block!r}")
        for name, default in RETIRED.items():
            if is_concrete(value := getattr(self, name)) and value != default:
                warnings.warn(
                    f"{name} no longer has an effect, and can be left out", FutureWarning, stacklevel=3
                )

    @classmethod
    def from_gyro(cls, noise: float, bias_walk: float, bias: float) -> Self:
        """The textbook multiplicative filter for a gyroscope's datasheet, with no further errors assumed.

        Args:
            noise: The angle random walk, rad/√s.
            bias_walk: The rate random walk, rad/s/√s.
            bias: The deviation of the bias at the start, rad/s.
        """
        for name, value in {"noise": noise, "bias_walk": bias_walk, "bias": bias}.items():
            check_number(name, value)
        further = dict.fromkeys(("gyro_spin_noise", "gyro_roughness", "gyro_gain", "bias_motion_walk"), 0.0)
        further |= {"tilt_spread": 1.0, "heading_spread": 1.0}
        return cls(gyro_noise=noise, bias_walk=bias_walk, gyro_bias=bias, **further)  # type: ignore[arg-type]
