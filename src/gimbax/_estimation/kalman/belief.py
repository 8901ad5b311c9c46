"""What the filter carries from block to block, and what is fixed for a run."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation.builtin import Setup
from gimbax._estimation.kalman import state
from gimbax._estimation.kalman.accelerometer import Movement
from gimbax._estimation.kalman.magnetometer import Place
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.receiver import Receiver
from gimbax._estimation.kalman.rest import Rest
from gimbax._estimation.kalman.state import State
from gimbax._estimation.observations import Observation
from gimbax._estimation.samples import Number


class Belief(NamedTuple):
    """All that the filter knows at the end of a block. What belongs to an absent sensor is `None`."""

    mean: State
    covariance: Float[Any, "errors errors"]
    rest: Rest | None
    movement: Movement | None
    place: Place | None
    receiver: Receiver | None
    refused: Float[Any, "observations"]  # for each, how many readings in a row
    placed: Number  # 1 once the attitude is more than a placeholder
    started: Number = 0.0  # 1 once the covariance has the prior
    upright: Number = 0.0  # 1 once there is an accelerometer
    observed: Number = 0.0  # 1 once an observation has shown the attitude
    elapsed: Number = 0.0  # seconds since the tilt was last taken from the force, up to a minute

    @staticmethod
    def blank(setup: Setup, initial: Float[Any, "4"] | None) -> "Belief":
        """Before any data."""
        mean = state.blank(setup, np.array([1.0, 0, 0, 0]) if initial is None else initial)
        size = sum(map(len, state.spans(mean).values()))
        return Belief(
            mean,
            np.zeros((size, size)),
            Rest() if setup.acc else None,
            Movement() if setup.acc else None,
            Place() if setup.mag else None,
            Receiver() if setup.velocity else None,
            np.zeros(setup.observations),
            float(initial is not None),
        )

    @property
    def tilt_variance(self) -> Array:
        """Summed over the two level axes, rad²."""
        return self.covariance[0, 0] + self.covariance[1, 1]


class Given(NamedTuple):
    """What is fixed for a run."""

    p: Parameters
    observations: tuple[Observation, ...]  # what the readings of each share
    up: np.ndarray
    acc: bool  # whether there is this sensor; the state may have room for one that is not there
    mag: bool
