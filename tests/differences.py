"""Derivatives against finite differences of an independent implementation."""

import jax
import numpy as np
from numpy.testing import assert_allclose


def checker(function, *, second=True):
    """A check of `function` against a NumPy reference along a random line. It compiles once for each shape.

    It compares the value, the slope in forward and in reverse mode, and if `second` the curvature.
    """

    @jax.jit
    def derivatives(arguments, directions, mix):
        def along(s):
            return (mix * function(*(x + s * d for x, d in zip(arguments, directions, strict=True)))).sum()

        if not second:
            return jax.value_and_grad(along)(0.0)
        (value, reverse), (forward, curvature) = jax.jvp(jax.value_and_grad(along), (0.0,), (1.0,))
        return value, reverse, forward, curvature

    def check(reference, *arguments, step=1e-3, tolerance=1e-7):
        rng = np.random.default_rng(1)
        directions = [rng.normal(size=np.shape(x)) for x in arguments]
        values = [
            reference(*(x + k * step * d for x, d in zip(arguments, directions, strict=True)))
            for k in range(-2, 3)
        ]
        mix = rng.normal(size=np.shape(values[0]))
        line = np.array([(mix * value).sum() for value in values])
        slope, curvature = (
            line @ [1, -8, 0, 8, -1] / (12 * step),
            line @ [-1, 16, -30, 16, -1] / (12 * step**2),
        )
        found = derivatives(arguments, directions, mix)
        expected = (line[2], slope, slope, curvature)[: len(found)]
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)

    return check
