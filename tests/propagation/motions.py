"""Exact motions, and what else the tests of propagation share."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.transform import Rotation as Reference

import gimbax as gx

HALF_ANGLE, SPIN = 0.7, 3.0
INERTIA = np.array([[2.0, 0.3, -0.1], [0.3, 3.0, 0.4], [-0.1, 0.4, 4.5]])
START = Reference.from_rotvec([0.3, 0.5, -1.0]).as_quat(scalar_first=True)


def coning(t, xp=np):
    """Coning after a half turn about x. Its angle keeps crossing π, so forms must wrap and switch."""
    sin, cos = np.sin(HALF_ANGLE / 2), np.cos(HALF_ANGLE / 2)
    return xp.stack([-sin * xp.cos(SPIN * t), cos + 0 * t, 0 * t, sin * xp.sin(SPIN * t)], -1)


def coning_rate(t, xp=np):
    sin, cos = np.sin(HALF_ANGLE), np.cos(HALF_ANGLE)
    return SPIN * xp.stack([-sin * xp.sin(SPIN * t), sin * xp.cos(SPIN * t), cos - 1 + 0 * t], -1)


def steered_rate(t, rotation):
    """The rate of coning on its exact path, and something else off it."""
    exact = gx.Rotation(coning(t, jnp))
    return rotation.apply(exact.apply(coning_rate(t, jnp)), inverse=True)


def uneven(steps, end=2.0, length=None):
    """Times whose steps vary fourfold. Repeats of the last fill them up, so one program serves all."""
    times = np.r_[0, np.cumsum(np.resize([0.5, 1.6, 1.0, 0.4, 1.5], steps))]
    return np.pad(times * end / times[-1], (0, (length or steps + 1) - steps - 1), "edge")


def reference(wxyz):
    return Reference.from_quat(np.array(wxyz, float), scalar_first=True)


def distance(a, b):
    """The largest angle between two arrays of quaternions."""
    return np.max((reference(a).inv() * reference(b)).magnitude())


def check_derivatives(function, *point, rtol=1e-6):
    """Compare both modes, along a random direction for each argument, with central differences."""
    rng = np.random.default_rng(1)
    point = [np.asarray(x, float) for x in point]

    @jax.jit
    def everything(point, direction):
        value, slope = jax.jvp(function, tuple(point), tuple(direction))
        return value, slope, jax.grad(lambda p: function(*p))(point)

    for k, x in enumerate(point):
        change = rng.normal(size=x.shape)
        change = change + change.T if x.shape == (3, 3) else change
        direction = [change if j == k else np.zeros_like(y) for j, y in enumerate(point)]
        ahead, behind = (
            everything([y + h * d for y, d in zip(point, direction, strict=True)], direction)[0]
            for h in (1e-6, -1e-6)
        )
        _, slope, gradient = everything(point, direction)
        expected = (float(ahead) - float(behind)) / 2e-6
        assert abs(expected) > 1e-3
        np.testing.assert_allclose([slope, np.vdot(gradient[k], change)], expected, rtol=rtol)


def score(*arrays):
    """One number that depends on every element, in a way that is not linear."""
    return sum(jnp.sin(x.ravel() + np.arange(x.size) % 7).sum() for x in arrays)
