"""The vectorising elementary functions against mpmath."""

import jax
import numpy as np
import pytest

from gimbax._numerics import scaling, series, trig
from tests.oracle import exact, mp, rounded

pytestmark = pytest.mark.parametrize("dtype", ["float32", "float64"])
RNG = np.random.default_rng(0)
WIDE = 10 ** RNG.uniform(-30, 30, 500)


def epsilons(found, reference, *arguments):
    """The relative errors of `found`, in machine epsilons."""
    expected = np.array([reference(*x) for x in zip(*map(exact, arguments), strict=True)])
    return abs(rounded((exact(found) - expected) / expected)) / np.finfo(found.dtype).eps


def test_sine_and_cosine(dtype):
    near_roots = np.arange(1, 200) * np.pi / 2
    x = np.r_[np.random.default_rng(1).uniform(-1000, 1000, 2000), WIDE[WIDE < 1], near_roots].astype(dtype)
    cos, sin = jax.jit(trig.cos_sin)(x)
    assert epsilons(cos, mp.cos, x).max() < 2
    assert epsilons(sin, mp.sin, x).max() < 2


def test_a_huge_angle_loses_one_ulp_of_itself_at_most(dtype):
    x = WIDE[WIDE > 1e3].astype(dtype)
    cos, sin = map(np.asarray, jax.jit(trig.cos_sin)(x))
    assert (abs(sin - np.sin(x.astype(float))) <= np.spacing(x)).all()
    np.testing.assert_allclose(cos * cos + sin * sin, 1, atol=4 * np.finfo(dtype).eps)


def test_arctangent(dtype):
    y, x = (np.random.default_rng(2).normal(size=(2, 2000)) * np.tile(WIDE, 4)).astype(dtype)
    assert epsilons(jax.jit(trig.arctan2)(y, x), mp.atan2, y, x).max() < 2.5
    axes = np.array([[0, 0, 1, -1, 0], [1, -1, 0, 0, 0]], dtype)
    np.testing.assert_array_equal(trig.arctan2(*axes), np.arctan2(*axes))


def test_reciprocal_and_root(dtype):
    x = WIDE.astype(dtype)
    assert epsilons(jax.jit(scaling.reciprocal)(x), lambda x: 1 / x, x).max() < 1
    assert epsilons(jax.jit(scaling.rsqrt)(x), lambda x: 1 / mp.sqrt(x), x).max() < 1.5


@pytest.mark.parametrize("each", [jax.vmap, lambda f: lambda x: jax.lax.map(f, x)], ids=["batch", "singly"])
def test_functions_that_treat_a_single_number_apart(dtype, each):
    x = WIDE.astype(dtype)
    root, slope = jax.jit(each(jax.value_and_grad(scaling.root)))(np.r_[x, 0].astype(dtype))
    assert epsilons(root[:-1], mp.sqrt, x).max() < 2
    assert epsilons(slope[:-1], lambda x: 0.5 / mp.sqrt(x), x).max() < 2
    assert root[-1] == 0
    assert np.isfinite(slope[-1])

    square = np.r_[0, 1e-30, np.linspace(0.01, 12, 200), np.nan].astype(dtype)
    angle = np.sqrt(square.astype(np.longdouble))
    expected = np.cos(angle), np.sinc(angle / np.pi)
    found = jax.jit(each(series.cos_sinc))(square)
    np.testing.assert_allclose(found, np.array(expected, float), rtol=0, atol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_bessel_on_both_sides_of_its_switch(dtype, order):
    def reference(square):
        return mp.hyp0f1(order + 1.5, -square / 4) / mp.fac2(2 * order + 1)

    square = np.r_[0, 1e-30, 1e-8, np.linspace(0.1, 12, 120)].astype(dtype)
    # Just past the switch, each step of the recurrence cancels about two bits.
    assert epsilons(series.bessel(order, square), reference, square).max() < 2 * 4**order
