"""Sharing a torque among wheels."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gimbax as gx
from gimbax.spacecraft import Wheels

PYRAMID = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]) * [1, 1, 0.5**0.5]  # equal singular values
TORQUE = np.array([0.3, -0.2, 0.5])


def least_norm(axes):
    return -np.linalg.pinv((axes / np.linalg.norm(axes, axis=-1, keepdims=True)).mT, rcond=1e-10) @ TORQUE


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 5e-3)])
def test_axes_of_any_rank_give_the_least_squares_torques(dtype, tolerance):
    rng = np.random.default_rng(0)
    axes = np.concatenate(
        [rng.normal(size=(200, 4, k)) @ np.linalg.qr(rng.normal(size=(200, 3, k))).Q.mT for k in (1, 2, 3)]
    )
    found = Wheels(axes.astype(dtype), 0.1).allocate(TORQUE.astype(dtype))
    assert_allclose(found, least_norm(axes), tolerance, tolerance)


def test_the_gradient_in_symmetric_axes_is_right():
    gradient = jax.jit(jax.grad(lambda axes: Wheels(axes, 0.1).allocate(TORQUE)[0]))(PYRAMID)
    steps = 1e-6 * np.eye(12).reshape(12, 4, 3)
    assert_allclose(
        gradient.ravel(), (least_norm(PYRAMID + steps) - least_norm(PYRAMID - steps))[:, 0] / 2e-6, atol=1e-8
    )


def test_momentum_is_along_the_unit_axes():
    wheels = Wheels([[2, 0, 0], [0, 3, 4]], [0.1, 0.5])
    assert_allclose(wheels.momentum([10, -2]), [1, -0.6, -0.8])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Wheels([1, 0, 0], 0.1), r"axes must have shape \(..., n, 3\)"),
        (lambda: Wheels([[1, 0, 0], [0, 0, 0]], 0.1), "axes at index 1 is zero"),
        (lambda: Wheels(PYRAMID, [0.1] * 3), r"inertia must be a number or have shape \(..., 4\)"),
        (lambda: Wheels(PYRAMID, 0.0), "inertia must be above zero"),
        (lambda: Wheels(PYRAMID, 0.1, max_speed=[1, 1, -1, 1]), "max_speed at index 2 must be above zero"),
        (lambda: Wheels(PYRAMID, np.ones((2, 4)), max_torque=np.ones((3, 4))), "must broadcast"),
        (
            lambda: Wheels(gx.Vector(PYRAMID, "body"), 0.1).allocate(gx.Vector(TORQUE, "eci")),
            "in 'body' axes",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
