"""`fly` against SciPy, Basilisk and NASA's brick. The open-loop runs share one compilation."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import gimbax as gx
from gimbax.spacecraft import Wheels, fly, gravity_gradient, orbit

INERTIA = np.array([[9.0, 0.4, -0.3], [0.4, 8, 0.2], [-0.3, 0.2, 6]])
AXES = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]) / np.sqrt(2)
SPIN = np.array([0.05, 0.04, 0.06, 0.05])
START, OMEGA, SPEEDS = (
    np.array([0.5, 0.1, -0.7, 0.5]),
    np.array([0.1, -0.2, 0.15]),
    np.array([20.0, -30, 5, 0]),
)
TIMES = np.linspace(0, 60, 601)
COMMAND = 0.4 * np.sin(np.outer(TIMES, [0.1, 0.23, 0.31, 0.05]) + 1)


def wheels_of(axes=AXES, spin=SPIN, max_torque=np.inf, max_speed=np.inf):
    return Wheels(axes, spin, max_torque=max_torque, max_speed=max_speed)


def run(inertia=INERTIA, q=START, omega=OMEGA, times=TIMES, speeds=SPEEDS, command=COMMAND, **wheels):
    wheels = wheels_of(**wheels)
    return fly(
        gx.RigidBody(inertia), gx.Rotation(q), omega, times, wheels=wheels, speeds=speeds, command=command
    )


def momentum(flight):
    return flight.motion.rotation.as_scipy().apply(
        np.array(flight.motion.omega @ INERTIA + flight.speeds * SPIN @ AXES)
    )


def test_it_solves_the_coupled_equations_of_body_and_wheels():
    mass = np.block([[INERTIA, AXES.T * SPIN], [SPIN[:, None] * AXES, np.diag(SPIN)]])

    def slope(_, x):
        (w, *u), omega, speeds = x[:4], x[4:7], x[7:]
        forces = np.r_[-np.cross(omega, INERTIA @ omega + speeds * SPIN @ AXES), COMMAND[0]]
        return np.r_[-0.5 * omega @ u, 0.5 * (w * omega + np.cross(u, omega)), np.linalg.solve(mass, forces)]

    times = TIMES / 10
    exact = solve_ivp(slope, (0, 6), np.r_[START, OMEGA, SPEEDS], "DOP853", times, rtol=1e-12, atol=1e-12).y.T
    flight = run(times=times, command=COMMAND[:1].repeat(601, 0))
    assert_allclose(np.c_[flight.motion.rotation.wxyz, flight.motion.omega, flight.speeds], exact, 0, 1e-9)
    assert_allclose(flight.motion.alpha[-1], slope(6, exact[-1])[4:7], atol=1e-9)


@pytest.mark.parametrize("moving", [1, 0], ids=["tumbling", "no momentum"])
def test_momentum_is_conserved_while_wheels_saturate(moving):
    flight = run(omega=moving * OMEGA, speeds=moving * SPEEDS, max_torque=0.3, max_speed=40.0)
    assert abs(momentum(flight) - momentum(flight)[0]).max() < 1e-9
    speeds, clipped = np.array(flight.speeds), np.clip(COMMAND, -0.3, 0.3)
    fast = abs(speeds) >= 40
    assert (fast & (speeds * COMMAND > 0)).any() and (fast & (speeds * COMMAND < 0)).any()
    np.testing.assert_array_equal(flight.command, np.where(fast & (speeds * COMMAND > 0), 0, clipped))
    assert abs(speeds).max() < 41.5


def test_it_matches_basilisk_with_wheels(data):
    d = np.load(data / "reference" / "basilisk_wheels.npz")
    start = d["inertia"], d["quat"][0], d["omega"][0], d["t"], d["speeds"][0]
    flight = run(*start, d["command"], axes=d["axes"], spin=d["wheel_inertia"])
    assert abs(flight.motion.rotation.minus(gx.Rotation(d["quat"]))).max() < 1e-8
    assert_allclose(np.c_[flight.motion.omega, flight.speeds], np.c_[d["omega"], d["speeds"]], 0, 1e-8)


def test_it_matches_basilisk_under_the_gravity_gradient(data):
    d = dict(np.load(data / "reference" / "basilisk_gravity_gradient.npz"))
    body = gx.RigidBody(d["inertia"])

    def torque(t, rotation, omega):
        return gravity_gradient(body, rotation, orbit(d["position"][0], d["velocity"][0], t)[0])

    flight = fly(body, gx.Rotation(d["quat"][0]), d["omega"][0], d["t"], torque=torque)
    assert flight.speeds.shape == flight.command.shape == (1341, 0)
    assert np.linalg.norm(flight.motion.rotation.minus(gx.Rotation(d["quat"])), axis=1).max() < 1e-7
    assert_allclose(flight.motion.omega, d["omega"], 0, 1e-10)


def free(moments, omega, times):
    """A lone body with these moments: its wheels stand still in space, and so take no part."""
    spin = 0.1 * min(moments)
    inertia = np.diag(moments) + spin * AXES.T @ AXES
    return run(inertia, START, omega, times, -AXES @ omega, 0 * COMMAND, spin=spin)


def test_the_tumbling_brick_of_the_nesc_check_cases():
    flight = free([0.001894220, 0.006211019, 0.007194665], np.radians([10, 20, 30]), TIMES / 2)
    assert_allclose(np.degrees(flight.motion.omega[-1]), [12.6183908, -17.3974748, 31.1195889], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: free([1, 2, 100], np.ones(3), TIMES), "exceeds the sum"),
        (lambda: free([1, 4, 4.5], np.full(3, 20.0), TIMES), "a step turns it by"),
        (lambda: free([1, 2, 2.5], np.array([10.0, 20, 20]), TIMES), "a step turns it by"),
        (lambda: run(speeds=300 * SPEEDS), "wheels hold much momentum"),
    ],
)
def test_an_impossible_inertia_or_too_long_a_step_is_named(call, message):
    with pytest.warns(RuntimeWarning, match=message):
        call()


def tracking(k, spin, axes, limit, inertia, **options):
    """The flight of craft that follow a steadily turning target, and where that ends."""
    body, wheels = gx.RigidBody(inertia, "body"), Wheels(axes, spin, max_torque=limit)
    law, start = gx.control.MrpFeedback(k, 6), gx.Rotation(START, source="body", target="eci")

    def target(t):
        return gx.Motion(gx.Rotation.from_rotvec(0.05 * t * np.array([0, 0.6, 0.8])), [0, 0.03, 0.04])

    def command(t, rotation, omega, speeds):
        return wheels.allocate(law(body, gx.Motion(rotation, omega), target(t), wheels.momentum(speeds)))

    flight = fly(body, start, OMEGA, TIMES, wheels=wheels, command=command, **options)
    return flight, target(60.0).rotation


def test_feedback_follows_a_turning_target_and_outside_torque_adds_momentum():
    push = np.array([2e-3, 0, -1e-3])
    with warnings.catch_warnings(action="error"):
        flight, target = tracking(
            np.array([5.0, 8.0]), SPIN, AXES, 0.5, INERTIA, torque=lambda t, r, w: r.apply(push, inverse=True)
        )
    assert (flight.motion.rotation.source, flight.motion.rotation.target) == ("body", "eci")
    assert abs(flight.command).max() == 0.5
    # A steady torque leaves the error at which the gain balances it.
    error = np.linalg.norm(flight.motion.rotation[-1].minus(target), axis=-1)
    assert_allclose(error, 4 * np.linalg.norm(push) / np.array([5, 8]), rtol=0.05)
    assert_allclose(
        momentum(flight) - momentum(flight)[0], TIMES[:, None, None] * push + np.zeros((2, 3)), atol=1e-7
    )


def test_the_gradient_is_that_of_finite_differences():
    def score(point):
        flight, _ = tracking(*point, keep="last", checkpoint=True, warn=False)
        return flight.speeds[0] + 100 * flight.motion.rotation.as_rotvec()[1]

    point = [np.array(0.5), SPIN, AXES, np.array(0.1), INERTIA]
    both = jax.jit(jax.value_and_grad(score))
    for k, gradient in enumerate(both(point)[1]):
        step = 1e-8 * np.random.default_rng(k).normal(size=gradient.shape)
        ahead, behind = (both([*point[:k], point[k] + x, *point[k + 1 :]])[0] for x in (step, -step))
        assert_allclose((gradient * step).sum(), (ahead - behind) / 2, rtol=1e-4)


BODY, STILL = gx.RigidBody(INERTIA, "body"), (gx.Rotation(START), OMEGA, TIMES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(spin=20.0), "the inertia of wheels is more than body has"),
        (lambda: run(speeds=np.zeros(3)), r"speeds must have shape \(..., 4\)"),
        (lambda: run(command=COMMAND[1:]), r"command must have shape \(601, ..., 4\)"),
        (lambda: run(command=COMMAND * np.nan), "command at index 0 .* is not finite"),
        (
            lambda: run(command=lambda t, r, omega, speeds: omega),
            r"result of command must have shape \(..., 4\)",
        ),
        (lambda: run(omega=np.zeros((2, 3)), speeds=np.zeros((3, 4))), "must broadcast"),
        (lambda: fly(BODY, *STILL, command=COMMAND), "no wheels are given"),
        (lambda: fly(BODY, *STILL, wheels=AXES), "wheels must be"),
        (lambda: fly(BODY, *STILL, wheels=Wheels(gx.Vector(AXES, "panel"), 0.1)), "'panel'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
