"""Robust least squares over windows of a log, with an uncertainty that knows poor motion when it sees it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array, lax

# From the parameters and one window's part of each array, to a vector of residuals.
Model = Callable[..., Array]
Data = tuple[np.ndarray, ...]

FEWEST_WINDOWS = 6
_DEGREES = 4  # of freedom, of the Student distribution of a window's residual
_GROUPS = 16


class Solution(NamedTuple):
    """The parameters, their standard uncertainties, and the median over windows of the RMS residual.

    An uncertainty is infinite where the data add next to nothing to the prior.
    """

    value: np.ndarray
    std: np.ndarray
    residual: float
    high_residual: float = np.nan  # what one window in ten exceeds


@functools.partial(jax.jit, static_argnums=0)
def _minimise(
    model: Model, data: Any, weights: Array, start: Array, centre: Array, spread: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The minimum, and the plain residuals and their Jacobian there. Variables are in units of `spread`."""

    def of_window(y: Array, window: Any) -> tuple[Array, Array]:
        def twice(y: Array) -> tuple[Array, Array]:
            return (residuals := model(centre + spread * y, *window)), residuals

        few = jax.eval_shape(twice, y)[0].size < len(y) / 2
        return (jax.jacrev if few else jax.jacfwd)(twice, has_aux=True)(y)

    def weighted(y: Array, _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        # The solver applies the Jacobian several times a step; as a matrix it is compiled and run once.
        fixed = lax.stop_gradient(y)
        jacobian, residuals = jax.vmap(of_window, (None, 0))(fixed, data)
        return (weights[:, None] * (residuals + jacobian @ (y - fixed)), y), (residuals, jacobian)

    with jax.default_matmul_precision("highest"):
        # Few steps, since the weights are about to change; `solve` judges convergence.
        solver: Any = optx.LevenbergMarquardt(rtol=0.01, atol=0.3)
        fn: Callable[..., Any] = weighted
        found: Any = optx.least_squares(fn, solver, start, has_aux=True, max_steps=5, throw=False)
    return found.value, found.aux


def _weigh(power: np.ndarray, activity: np.ndarray, floor: float) -> np.ndarray:
    """Inverse variances for windows with this mean square residual, lowered for outliers.

    The variance is `floor²` plus a constant plus a multiple of each `activity²`, fitted by maximum
    likelihood, so that quiet windows do not make outliers of all the lively ones.
    """
    basis = np.c_[np.ones(len(power)), activity**2 / (np.mean(activity**2, axis=0) + 1e-300)]
    terms = np.full(basis.shape[1], np.median(power) + floor**2)
    for _ in range(30):
        variance = floor**2 + basis @ terms
        trust = (_DEGREES + 3) / (_DEGREES + 3 * power / variance)
        terms *= (trust * power / variance**2) @ basis / (1 / variance @ basis + 1e-300)
    return np.minimum(trust, 1) / variance


def solve(
    model: Model,
    data: Data,
    *,
    spread: np.ndarray,
    floor: float,
    activity: np.ndarray,
    jitter: Callable[[np.random.Generator, float], Data],
    overlap: float = 1,
    centre: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> Solution:
    """Fit `model` to `data` by iteratively reweighted Levenberg-Marquardt.

    Args:
        model: The residuals.
        data: Its arguments, in order of time.
        spread: How far from `centre` each parameter can plausibly lie: a normal prior.
        floor: The least noise that a residual is believed to have.
        activity: `(windows, m)` quantities with which that noise may grow.
        jitter: Given the typical residual, `data` with its own noise added once more.
        overlap: How many residuals tell the same thing.
        centre: The prior's mean; zero by default.
        start: The first guess; `centre` by default.
    """
    centre = np.zeros_like(spread) if centre is None else centre
    count = len(activity)
    if count < FEWEST_WINDOWS:
        return Solution(centre, np.full_like(spread, np.inf), np.nan)
    # Few sizes, so that logs of similar length share one compilation.
    padding = np.minimum(np.arange(count + -count % max(64, 1 << (count.bit_length() - 2))), count - 1)

    def run(data: Data, weights: np.ndarray, x: np.ndarray, centre: np.ndarray) -> list[np.ndarray]:
        padded = [np.where(np.arange(len(padding)) < count, np.sqrt(weights)[padding], 0)]
        arguments = (tuple(a[padding] for a in data), *padded, (x - centre) / spread, centre, spread)
        y, aux = _minimise(model, *jax.tree.map(lambda a: jnp.asarray(a, float), arguments))
        return [centre + spread * np.asarray(y), *(np.asarray(a, np.float64)[:count] for a in aux)]

    x = centre if start is None else start
    _, residuals, jacobian = run(data, np.zeros(count), x, x)  # with no weight it only evaluates
    inflation, identity = 1.0, np.eye(len(spread))
    for _ in range(12):
        # Weights and parameters settle together on the linearised model, where a round costs little.
        step = np.zeros_like(x)
        grams = np.einsum("wki,wkj->wij", jacobian, jacobian)
        pulls = np.einsum("wki,wk->wi", jacobian, residuals)
        for _ in range(10):
            power = ((residuals + jacobian @ step) ** 2).mean(1)
            weights = _weigh(inflation * power, activity, floor) / overlap
            covariance = np.linalg.inv(np.tensordot(weights, grams, 1) + identity)
            step = -covariance @ (weights @ pulls + (x - centre) / spread)
            # Each parameter that the data fix has absorbed some of the residual.
            fitted, independent = len(spread) - np.trace(covariance), residuals.size / overlap
            inflation = independent / max(independent - fitted, 0.1 * independent)
        slight = 0.3 * np.sqrt(np.diag(covariance))
        if settled := np.all(abs(step) < slight):
            x, residuals = x + spread * step, residuals + jacobian @ step
            break
        before, nearby = x, abs(step).max() < 1
        x, residuals, jacobian = run(data, weights, x + nearby * spread * step, centre)
        if np.all(abs(x - before) < spread * slight):  # the linear step overshot, and was taken back
            break
    information = np.einsum("w,wki,wkj->wij", weights, jacobian, jacobian)
    covariance = np.linalg.inv(information.sum(0) + identity)

    # Real errors last for seconds. Leaving out one stretch of the log at a time shows what they do.
    pulls = np.einsum("w,wki,wk->wi", weights, jacobian, residuals)
    moves = [
        np.linalg.solve(np.delete(information, part, 0).sum(0) + identity, pulls[part].sum(0))
        for part in np.array_split(np.arange(count), min(_GROUPS, max(count // 4, 3)))
    ]
    variance = np.maximum(np.diag(covariance), np.sum(np.square(moves), axis=0)) + step**2 * (not settled)

    # Noise in the readings looks like motion, and biases the fit by at most this much (Cauchy-Schwarz).
    typical, high = np.quantile(np.sqrt((residuals**2).mean(1)), [0.5, 0.9]).tolist()
    _, _, shaken = run(jitter(np.random.default_rng(0), max(typical, floor)), np.zeros(count), x, x)
    leverage = np.einsum("w,wki->i", weights, ((shaken - jacobian) @ covariance) ** 2)
    variance += leverage * (weights @ (residuals**2).sum(1))
    return Solution(x, np.where(variance < 0.8, spread * np.sqrt(variance), np.inf), typical, high)
