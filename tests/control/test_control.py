"""The feedback law against its formula in SciPy, and slews against their own derivatives."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.control import MrpFeedback, slew

INERTIA = np.array([[9.0, 0.4, -0.3], [0.4, 8, 0.2], [-0.3, 0.2, 6]])
START = gx.Rotation(np.array([0.5, 0.1, -0.7, 0.5]), source="body", target="eci")
AXIS = np.array([0.6, 0, -0.8])


def test_feedback_follows_its_formula():
    rng = np.random.default_rng(0)
    (q, goal), (omega, rate, alpha, momentum) = rng.normal(size=(2, 20, 4)), rng.normal(size=(4, 20, 3))
    k, error = (
        rng.uniform(1, 2, 20),
        (Rotation(goal, scalar_first=True).inv() * Rotation(q, scalar_first=True)),
    )
    body, motion, law = gx.RigidBody(INERTIA), gx.Motion(gx.Rotation(q), omega), MrpFeedback(k, 3)
    holding = -k[:, None] * error.as_mrp() - 3 * omega + np.cross(omega, omega @ INERTIA)
    assert_allclose(law(body, motion, gx.Rotation(goal)), holding, atol=1e-12)

    wanted, speeding = error.inv().apply(rate), error.inv().apply(alpha)
    tracking = (
        holding + 3 * wanted + (speeding - np.cross(omega, wanted)) @ INERTIA + np.cross(omega, momentum)
    )
    assert_allclose(
        law(body, motion, gx.Motion(gx.Rotation(goal), rate, alpha), momentum), tracking, atol=1e-12
    )


def test_plain_gains_leave_float32_alone():
    body, motion = gx.RigidBody(INERTIA.astype("f4")), gx.Motion(START.astype("f4"), [0, 0, 0])
    assert jax.eval_shape(lambda law: law(body, motion, motion), MrpFeedback(1, 2.0)).dtype == np.float32


# No turn, a triangle of rate, the least trapezoid, a long one, and one that is shorter the other way.
ANGLES, DURATIONS = np.array([0, 0.02, 0.5, 3, 4]), np.array([0, 0.4, 2, 7, 4 * np.pi - 7])


def planned(angles=ANGLES, rate=0.5):
    return slew(START, START.plus(angles[:, None] * AXIS), max_rate=rate, max_acceleration=0.5)


def test_a_slew_is_quickest_within_its_limits_and_rests_at_both_ends():
    curve, times = planned(), np.linspace(-1, 8, 9001) + 1e-4
    assert_allclose(curve.duration, DURATIONS, atol=1e-7)
    assert_allclose(planned(rate=np.inf).duration[3], 24**0.5)
    motion = curve.motion(times)
    assert (motion.rotation.source, motion.rotation.target) == ("body", "eci")
    rate, push = np.array(motion.omega) @ AXIS, np.array(motion.alpha) @ AXIS
    assert_allclose(abs(rate).max(0), [0, 0.1, 0.5, 0.5, 0.5], atol=1e-4)
    assert not rate[[0, -1]].any() and not push[[0, -1]].any()
    assert_allclose(np.cumsum(push, 0) * 1e-3, rate, atol=1e-3)
    turned = np.array(motion.rotation.minus(START))
    assert_allclose(np.cumsum(rate - 0.5e-3 * push, 0)[..., None] * 1e-3 * AXIS, turned, atol=1e-6)
    assert_allclose(turned[-1] @ AXIS, [0, 0.02, 0.5, 3, 4 - 2 * np.pi], atol=1e-14)
    assert_allclose(curve(times, 1, frame="world"), START.apply(motion.omega), atol=1e-14)


def test_a_slew_has_right_derivatives_also_where_there_is_no_turn():
    def angles_at(angles, rate):
        return planned(angles, rate)(np.array([-1, 0.15, 1.7, 6.5, 9])).minus(START) @ AXIS

    with jax.debug_nans():
        in_angles, in_rate = jax.jit(jax.grad(lambda *x: angles_at(*x).sum(), (0, 1)))(
            ANGLES, np.full(5, 0.45)
        )
    for found, step in ((in_angles, np.array([1e-6, 0])), (in_rate, np.array([0, 1e-6]))):
        ahead, behind = (angles_at(ANGLES + x[0], np.full(5, 0.45 + x[1])).sum(0) for x in (step, -step))
        assert_allclose(found, (ahead - behind) / 2e-6, atol=1e-7)


OTHER = START.with_frames("body", "ecef")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: slew(START, OTHER, max_rate=1, max_acceleration=1), "Cannot slew between"),
        (lambda: slew(START, START, max_rate=0, max_acceleration=1), "max_rate must be above zero"),
        (lambda: slew(START, START, max_rate=1, max_acceleration=np.inf), "max_acceleration is not finite"),
        (lambda: MrpFeedback(np.nan, 1), "k is not finite"),
        (lambda: MrpFeedback(1, 1)(gx.RigidBody(INERTIA), START, START), "motion must be a Motion"),
        (lambda: MrpFeedback(1, 1)(gx.RigidBody(INERTIA), gx.Motion(START, AXIS), OTHER), "'ecef'"),
        (
            lambda: MrpFeedback(1, 1)(gx.RigidBody(INERTIA, "camera"), gx.Motion(START, AXIS), START),
            "'camera'",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
