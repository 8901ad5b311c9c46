"""The causal Kalman filter."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation.builtin import Setup, Track
from gimbax._estimation.kalman import blocks, cycle, pose, start
from gimbax._estimation.kalman.belief import Belief, Given
from gimbax._estimation.kalman.blocks import Block, Integrator
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.pose import Pose
from gimbax._estimation.observations import Attitude, Direction, Velocity
from gimbax._estimation.samples import Samples
from gimbax._numerics.backend import loops


class Progress(NamedTuple):
    """The filter's state between samples."""

    integrator: Integrator
    belief: Belief
    pose: Pose


class Filter(Parameters):
    """What `Kalman` and `Smoother` do alike."""

    def _blank(self, setup: Setup, initial: Any = None) -> Progress:
        first = Pose() if initial is None else Pose(initial)
        return Progress(Integrator(blocks.empty(setup)), Belief.blank(setup, initial), first)

    def _integrate(
        self, setup: Setup, integrator: Integrator, rows: Samples, valid: Array
    ) -> tuple[Any, Block]:
        """The block so far at each row. One ends at each reading, and a smoother's with the last row."""
        ends = sum((slot.filled for slot in rows.slots), jnp.zeros_like(rows.dt))
        if not self.causal:
            ends = jnp.where(valid & ~jnp.append(valid[1:], False), 1, ends)
        step = functools.partial(blocks.integrate, setup, self.block)
        return loops.scan(step, None, integrator, (rows._replace(slots=()), ends), valid)

    def _over_blocks(
        self, step: Callable[..., Any], setup: Setup, shared: Any, state: Progress, rows: Samples, sums: Block
    ) -> tuple[tuple[Belief, Pose], Any]:
        """A scan of `step(given, (belief, pose), block, slots)` over the ends of the blocks."""
        up = np.array([0, 0, -1 if setup.down else 1], rows.dt.dtype)
        acc, mag = rows.acc is not None, rows.mag is not None
        # A residual of the user's may call anything.
        plain = all(type(x) in (Attitude, Direction, Velocity) for x in shared)

        def body(fixed: Any, carry: Any, row: Any) -> Any:
            return step(Given(fixed[0], fixed[1], up, acc, mag), carry, *row)

        carry = start.with_prior(Given(self, shared, up, acc, mag), state.belief), state.pose
        return loops.scan(body, (self, shared), carry, (sums, rows.slots), sums.ended > 0, plain=plain)

    def _over_rows(
        self, estimate: Callable[..., Any], sums: Block, values: Any, first: Any, reverse: bool = False
    ) -> Any:
        """`estimate(p, latest, block)` at each row, with the `values` of the latest end of a block."""

        def step(p: Parameters, latest: Any, row: tuple[Block, Any]) -> tuple[Any, Any]:
            latest = jax.tree.map(functools.partial(jnp.where, row[0].ended > 0), row[1], latest)
            return latest, estimate(p, latest, row[0])

        rows = sums._replace(force=None, field=None), values
        return loops.scan(step, self, first, rows, jnp.ones(len(sums.ended), bool), reverse)[1]


def read(given: Given, mean: Any, covariance: Array, near: Array) -> Pose:
    """The pose of a mean and its covariance."""
    return pose.read(given.p, bool(given.up[2] < 0), bool(given.observations), mean, covariance, near)


def _step(given: Given, carry: tuple[Belief, Pose], block: Block, slots: Any) -> Any:
    b, _, scores = cycle.advance(given, carry[0], block, slots)
    now = read(given, b.mean, b.covariance, carry[1].heading)
    return (b, now), (now, scores)


def _estimate(p: Parameters, latest: Pose, block: Block) -> Any:
    """The last sample of a block has the new pose, and any other is carried on from the one before."""
    wxyz = jnp.where(block.ended > 0, latest.wxyz, pose.carried(latest, block))
    return pose.reported(p, latest._replace(wxyz=wxyz), (1 - block.ended) * pose.growth(p, block), block)


class Kalman(Filter):
    """The default method: a causal Kalman filter that learns the errors of its sensors and of its place.

    It takes the body to stay about where it is, unless a `Velocity` says otherwise, and trusts that less
    the more it has moved. Parameters are standard deviations on one axis, given by keyword; magnetic ones
    are shares of the field.

    Attributes:
        gyro_noise: The gyroscope's white noise, rad/s/√Hz.
        gyro_spin_noise: More of it, as a share of the angular speed, 1/√Hz.
        gyro_roughness: The error of a step, as a share of the change in the reading times the step.
        gyro_bias: The bias at the start, rad/s.
        gyro_gain: Each entry of the error of the gain matrix: scale and misalignment.
        bias_walk: The random walk of the bias, rad/s/√s.
        bias_motion_walk: More of it while the body turns.
        acc_noise: The accelerometer's white noise, m/s²/√Hz.
        acc_bias: Its bias, m/s², which is learned where there is a `Velocity`.
        motion_noise: How loosely the velocity is held to zero, at a speed of 1 m/s; larger trusts the
            gyroscope longer.
        motion_walk: How fast a velocity becomes a lasting one, 1/√s.
        motion_memory: For how many seconds a movement is remembered.
        mag_noise: The magnetometer's white noise, 1/√Hz.
        mag_spin_noise: More of it for each rad/s.
        hard_iron: An offset of the field that turns with the body, at the start.
        disturbance: The least unevenness of the field from place to place. The rest is learned.
        disturbance_memory: In how many seconds that changes.
        disturbance_growth: How fast a lasting disturbance becomes the field, as a share of its square, 1/s.
        tilt_spread: A factor on the reported deviation of the tilt. It changes no estimate.
        heading_spread: The same for the heading.
        block: The most samples between corrections, from 1 to 128; not tuned. There is also one at
            each reading of an observation, and about four times a second.
    """

    def _run(
        self, setup: Setup, shared: Any, state: Progress, rows: Samples, valid: Array
    ) -> tuple[Any, Track]:
        integrator, sums = self._integrate(setup, state.integrator, rows, valid)
        carry, (poses, scores) = self._over_blocks(_step, setup, shared, state, rows, sums)
        estimates = self._over_rows(_estimate, sums, poses, state.pose)
        return Progress(integrator, *carry), Track(*estimates, *scores)
