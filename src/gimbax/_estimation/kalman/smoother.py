"""The smoother: the filter forwards, then Rauch, Tung and Striebel's recursion backwards.

With `A = Q P⁻¹` for the predicted covariance `P`, the smoother's gain is `F⁻¹ (I - A)`. In that form
the rounding of the inverse is scaled by the small `Q`, so it holds in float32.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.builtin import Setup, Track
from gimbax._estimation.defaults import SMOOTHER
from gimbax._estimation.estimator import keyword
from gimbax._estimation.kalman import cycle, pose, process, state
from gimbax._estimation.kalman.belief import Belief, Given
from gimbax._estimation.kalman.blocks import Block, per_second
from gimbax._estimation.kalman.cycle import Prediction
from gimbax._estimation.kalman.filter import Filter, Progress, read
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.pose import Pose
from gimbax._estimation.kalman.state import State
from gimbax._estimation.samples import Samples
from gimbax._numerics.backend import loops
from gimbax._numerics.backend.matrices import (
    add_diagonal,
    diagonal,
    parts,
    product,
    transpose,
    vector,
    whitener,
)
from gimbax._numerics.scaling import epsilon
from gimbax._representations import unit_quat


def _step_back(upright: bool, note: Prediction, mean: State, covariance: Array) -> tuple[State, Array]:
    """The smoothed mean and covariance at the start of a block, from those at its end."""
    step, variances = note.step, diagonal(note.covariance)
    turn = step.effect[:, :3]
    weighted = step.turn_noise * turn
    noise = add_diagonal(product(weighted, transpose(turn)), step.noise)
    # As correlations, all states have pivots of one scale.
    scale = lax.stop_gradient(lax.rsqrt(jnp.where(variances > 1e-30, variances, 1)))
    w = whitener(note.covariance * scale[None] * scale[:, None], 8 * float(epsilon(variances))) * scale[None]
    whitened = product(product(w, weighted), transpose(turn), w * step.noise[None])
    root = transpose(whitened)
    kept = np.eye(len(w), dtype=w.dtype) - product(root, w)  # I - A
    error = product(kept, state.minus(mean, note.mean, upright))
    unexplained = noise - product(root, whitened)
    covariance = product(kept, transpose(product(kept, covariance)), unexplained)
    covariance = add_diagonal(0.5 * (covariance + covariance.T), 8 * epsilon(w) * step.noise)

    # F⁻¹ = I - (effect - effect cause effect) cause, since the causes form a chain of two.
    back = product(step.effect, process.caused(mean, step.causes, step.effect)) - step.effect
    undone = product(back, process.caused(mean, step.causes, error[:, None])[:, 0])
    # `error` may be a large turn, and the gyroscope's part must turn with it.
    mean = state.plus(state.plus(note.before, undone, upright), error, upright)
    if mean.course is not None:
        # So must `course`, which the filter may have had at zero.
        x, y = parts(mean.course - note.before.course)
        mean = mean._replace(course=mean.course + undone[2] * vector([y, -x]))
    return mean, process.transform(mean, back, step.causes, covariance)


def _step(given: Given, carry: tuple[Belief, Pose], block: Block, slots: Any) -> Any:
    b, note, scores = cycle.advance(given, carry[0], block, slots)
    return (b, carry[1]), (note, scores)


def _step_quietly(given: Given, carry: Any, block: Block, slots: Any) -> Any:
    b = cycle.advance(given, carry[0], block, slots)[0]
    return (b, read(given, b.mean, b.covariance, carry[1].heading)), None


class _Span(NamedTuple):
    """The smoothed poses at the two ends of a block."""

    earlier: Pose
    later: Pose
    miss: Array  # the turn from `earlier`, carried on over the block, to `later`
    growth: Array  # the variance of that turn


def _growth(p: Parameters, block: Block) -> Array:
    """Time alone counts a little, for a gyroscope that is taken as perfect."""
    return pose.growth(p, block) + 1e-10 * block.duration


def _estimate(p: Parameters, span: _Span, block: Block) -> Any:
    """Within a block the attitude is carried on from its start, and the miss at its end is shared out."""
    growth = _growth(p, block)
    share = jnp.where(span.growth > 0, per_second(growth, span.growth), 1)
    between = jax.tree.map(lambda a, b: a + share * (b - a), span.earlier, span.later)
    wxyz = unit_quat.turned(share * span.miss, pose.carried(span.earlier, block))
    return pose.reported(p, between._replace(wxyz=wxyz), growth * (1 - share), block)


class Smoother(Filter):
    """The most accurate method, for a log that is complete: every estimate uses all the samples.

    Its model and parameters are those of `Kalman`, with defaults of its own.
    """

    gyro_noise: float = keyword(SMOOTHER["gyro_noise"])
    gyro_spin_noise: float = keyword(SMOOTHER["gyro_spin_noise"])
    gyro_roughness: float = keyword(SMOOTHER["gyro_roughness"])
    gyro_bias: float = keyword(SMOOTHER["gyro_bias"])
    gyro_gain: float = keyword(SMOOTHER["gyro_gain"])
    bias_walk: float = keyword(SMOOTHER["bias_walk"])
    bias_motion_walk: float = keyword(SMOOTHER["bias_motion_walk"])
    acc_noise: float = keyword(SMOOTHER["acc_noise"])
    motion_noise: float = keyword(SMOOTHER["motion_noise"])
    motion_walk: float = keyword(SMOOTHER["motion_walk"])
    motion_memory: float = keyword(SMOOTHER["motion_memory"])
    mag_noise: float = keyword(SMOOTHER["mag_noise"])
    mag_spin_noise: float = keyword(SMOOTHER["mag_spin_noise"])
    hard_iron: float = keyword(SMOOTHER["hard_iron"])
    disturbance: float = keyword(SMOOTHER["disturbance"])
    disturbance_memory: float = keyword(SMOOTHER["disturbance_memory"])
    disturbance_growth: float = keyword(SMOOTHER["disturbance_growth"])
    tilt_spread: float = keyword(SMOOTHER["tilt_spread"])
    heading_spread: float = keyword(SMOOTHER["heading_spread"])

    causal: ClassVar[bool] = False

    def _run(
        self, setup: Setup, shared: Any, start: Progress, rows: Samples, valid: Array
    ) -> tuple[Any, Any]:
        integrator, sums = self._integrate(setup, start.integrator, rows, valid)
        carry, _ = self._over_blocks(_step_quietly, setup, shared, start, rows, sums)
        return Progress(integrator, *carry), None

    def _smooth(
        self, setup: Setup, shared: Any, start: Progress, end: Progress, rows: Samples, valid: Array
    ) -> tuple[Progress, Track]:
        """The smoothed state at the `start` of a stretch, and its estimates, from that at its `end`."""
        _, sums = self._integrate(setup, start.integrator, rows, valid)
        _, (notes, scores) = self._over_blocks(_step, setup, shared, start, rows, sums)

        def back(p: Parameters, later: Any, row: tuple[Prediction, Block]) -> Any:
            mean, covariance = _step_back(setup.acc, row[0], *later[:2])
            earlier = pose.read(p, setup.down, bool(shared), mean, covariance, later[2].heading)
            miss = unit_quat.between(pose.carried(earlier, row[1]), later[2].wxyz)
            return (mean, covariance, earlier), _Span(earlier, later[2], miss, _growth(p, row[1]))

        last = end.belief.mean, end.belief.covariance, end.pose
        (mean, covariance, first), spans = loops.scan(
            back, self, last, (notes, sums), sums.ended > 0, reverse=True
        )
        smoothed = end._replace(belief=end.belief._replace(mean=mean, covariance=covariance), pose=first)
        padding = _Span(first, first, 0 * first.gyro[:3], 0 * first.heading)
        return smoothed, Track(*self._over_rows(_estimate, sums, spans, padding, reverse=True), *scores)
