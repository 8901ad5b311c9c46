"""Orbits against numerical integration and Basilisk; the Hill frame against derivatives of the orbit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import gimbax as gx
from gimbax.spacecraft import EARTH, gravity_gradient, hill, orbit

START = np.array([0.6, 0.0, 0.8])
# Speeds in units of the circular one: from a narrow ellipse, through the parabola, to a fast flyby.
SPEEDS = np.array([0.3, 1, 1.3, 2**0.5 - 1e-9, 2**0.5, 2**0.5 + 1e-9, 1.6, 12])
VELOCITIES = SPEEDS[:, None] * [-0.48, 0.8, 0.36]
TIMES = np.array([0, 1e-9, 0.4, -3, 9])


def integrated(velocity, t):
    def pull(_, x):
        return np.r_[x[3:], -x[:3] / np.linalg.norm(x[:3]) ** 3]

    return solve_ivp(pull, (0, t), np.r_[START, velocity], "DOP853", rtol=3e-14, atol=1e-16).y[:, -1]


def test_every_conic_follows_the_equation_of_motion():
    expected = [[integrated(v, t) for v in VELOCITIES] for t in TIMES]
    assert_allclose(np.concatenate(orbit(START, VELOCITIES, TIMES, mu=1.0), -1), expected, 1e-8, 1e-8)


def test_hard_orbits_come_back_to_where_they_started():
    rng = np.random.default_rng(0)
    velocity = rng.normal(size=(20_000, 3)) * 10 ** rng.uniform(-2, 1, (20_000, 1))
    for t in (1e-3, 1.0, 300.0):
        there = orbit(START + 0 * velocity, velocity, t, mu=1.0)
        assert np.isfinite(there).all()
        miss = np.linalg.norm(orbit(*there, -t, mu=1.0)[0] - START, axis=-1)
        assert miss.max() < 1e-8, (t, np.median(miss))


def test_derivatives_are_right_to_second_order_on_every_conic():
    def position(t, scale):
        return orbit(START, scale * VELOCITIES, t, mu=1.0)[0]

    @jax.jit
    def derivatives(t):
        def first(t):
            return jax.jvp(lambda t: position(t, 1.0), (t,), (1 + 0 * t,))[1]

        return *jax.jvp(first, (t,), (1 + 0 * t,)), jax.grad(lambda s: position(t, s).sum())(np.ones((8, 1)))

    velocity, acceleration, gradient = derivatives(TIMES)
    r, v = orbit(START, VELOCITIES, TIMES, mu=1.0)
    assert_allclose(velocity, v, atol=1e-10)
    assert_allclose(acceleration, -r / np.linalg.norm(r, axis=-1, keepdims=True) ** 3, 1e-9, 1e-10)
    differences = (position(TIMES, 1 + 1e-6) - position(TIMES, 1 - 1e-6)).sum((0, 2)) / 2e-6
    assert_allclose(gradient[:, 0], differences, rtol=1e-6)


@pytest.mark.x32
def test_float32_spans_the_solar_system():
    distance, sun = 4.5e12, 1.327e20
    speed, year = (sun / distance) ** 0.5, 2 * np.pi * (distance**3 / sun) ** 0.5
    position, velocity = orbit(gx.Vector([distance, 0, 0], "icrf"), [0, speed, 0], 2.25 * year, mu=sun)
    assert_allclose(position.xyz / distance, [0, 1, 0], atol=2e-5)
    frame = hill(position, velocity)
    assert (velocity.frame, frame.rotation.target) == ("icrf", "icrf")
    assert_allclose(frame.omega, [0, 0, 2 * np.pi / year], rtol=1e-5)


def test_a_flyby_from_far_out_keeps_its_digits_in_float32():
    start = np.float32([-1e9, 2e7, 0]), np.float32([6000, 0, 0])
    narrow, wide = (orbit(*(x.astype(dtype) for x in start), 3.3e5)[0] for dtype in (np.float32, np.float64))
    assert np.linalg.norm(narrow - wide) < 1e-5 * 1e9


def test_the_hill_frame_has_the_rates_of_its_own_attitude():
    position, velocity = orbit(START, VELOCITIES, 0.4 + 1e-4 * np.arange(-2, 3), mu=1.0)
    frame = hill(position, velocity)
    axes = np.array(frame.rotation.as_matrix())
    for column, along in ((0, position), (2, np.cross(position, velocity))):
        assert_allclose(axes[..., column], along / np.linalg.norm(along, axis=-1, keepdims=True), atol=1e-14)
    spin = axes[2].mT @ (axes[3] - axes[1]) / 2e-4
    assert_allclose(frame.omega[2], spin[:, [2, 0, 1], [1, 2, 0]], 1e-6, 1e-10)
    assert_allclose(frame.alpha[2], (frame.omega[3] - frame.omega[1]) / 2e-4, 1e-6, 1e-10)


def test_the_gravity_gradient_is_the_torque_on_point_masses():
    points = np.random.default_rng(0).normal(size=(4, 3))
    points = np.r_[points, -points]
    body = gx.RigidBody((points**2).sum() * np.eye(3) - points.T @ points)
    rotation, position = gx.Rotation(np.array([0.5, 0.1, -0.7, 0.5])), 1e4 * START
    places = rotation.as_scipy().inv().apply(position) + points
    pulls = -EARTH * places / np.linalg.norm(places, axis=1, keepdims=True) ** 3
    assert_allclose(gravity_gradient(body, rotation, position), np.cross(points, pulls).sum(0), rtol=1e-6)


def test_they_match_basilisk(data):
    d = np.load(data / "reference" / "basilisk_gravity_gradient.npz")
    position, velocity = orbit(d["position"][0], d["velocity"][0], d["t"], mu=d["mu"])
    assert_allclose(position, d["position"], 0, 1e-4)
    assert_allclose(velocity, d["velocity"], 0, 1e-7)
    frame = hill(d["position"], d["velocity"])
    assert abs(frame.rotation.minus(gx.Rotation(d["hill_quat"]))).max() < 1e-14
    assert_allclose(frame.omega, d["hill_omega"], 0, 1e-17)
    assert_allclose(frame.alpha, d["hill_alpha"], 0, 1e-20)
    torque = gravity_gradient(gx.RigidBody(d["inertia"]), gx.Rotation(d["quat"]), d["position"], mu=d["mu"])
    assert_allclose(torque, d["torque"], 0, 1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: orbit([[1, 0, 0], [0, 0, 0]], START, 1.0), "position at index 1 is zero"),
        (lambda: orbit(START, START, [0, np.nan]), "t at index 1 is not finite"),
        (lambda: orbit(START, START, 1.0, mu=-1), "mu must be above zero"),
        (lambda: orbit(gx.Vector(START, "eci"), gx.Vector(START, "ecef"), 1.0), "across frames"),
        (lambda: hill(START, 3 * START), "no plane"),
        (lambda: gravity_gradient(np.eye(3), gx.Rotation.identity(), START), "gx.RigidBody"),
        (
            lambda: gravity_gradient(
                gx.RigidBody(np.eye(3)), gx.Rotation([1, 0, 0, 0], target="eci"), gx.Vector(START, "body")
            ),
            "position must be in 'eci'",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
