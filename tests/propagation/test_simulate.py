"""`RigidBody` and `simulate`, against conservation laws, closed forms and SciPy's integrator."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gimbax as gx
from gimbax.integrators import Magnus4, Magnus6, Midpoint, RungeKutta4
from tests.propagation.motions import (
    INERTIA,
    START,
    check_derivatives,
    distance,
    reference,
    score,
    uneven,
)

R = gx.Rotation
OMEGA = np.array([1.2, 1.4, 0.8]) * 2 / np.sqrt(4.04)


def push(t, xp=np):
    return xp.stack([xp.sin(2 * t), xp.cos(t), 0.5 * t], -1)


def solution(torque, times):
    def slope(t, y):
        (w, *u), omega = y[:4], y[4:]
        alpha = np.linalg.solve(
            INERTIA, torque(t, reference(y[:4]), omega) - np.cross(omega, INERTIA @ omega)
        )
        return np.r_[-0.5 * np.dot(u, omega), 0.5 * (w * omega + np.cross(u, omega)), alpha]

    end = solve_ivp(slope, times, np.r_[START, OMEGA], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return np.r_[end, slope(times[-1], end)[4:]]


def test_a_free_tumble_keeps_momentum_and_energy():
    body = gx.RigidBody(INERTIA)
    motion = gx.simulate(body, R(START), OMEGA, 0.01 * np.arange(200_001))
    omega = np.asarray(motion.omega)
    momentum, energy = (
        reference(motion.rotation.wxyz).apply(omega @ INERTIA),
        (omega @ INERTIA * omega).sum(1) / 2,
    )
    assert abs(momentum - momentum[0]).max() < 1e-9
    assert abs(energy / energy[0] - 1).max() < 1e-7
    expected = solution(lambda *_: 0, (0, 5))
    np.testing.assert_allclose(np.r_[motion.rotation.wxyz[500], omega[500]], expected[:7], atol=1e-8)
    np.testing.assert_allclose(body.momentum(motion), momentum, atol=1e-12)
    np.testing.assert_allclose(body.energy(motion), energy, rtol=1e-13)


@pytest.mark.parametrize(
    ("method", "sampled"),
    [
        (None, True),
        (None, False),
        (Magnus4(), False),
        (Midpoint(), False),
        (Magnus6(), False),
        (RungeKutta4("rotvec"), True),
    ],
    ids=str,
)
def test_order_under_torque(method, sampled):
    def pendulum(t, rotation, omega, xp=np):
        return push(t, xp) - 2 * rotation.apply(np.array([0, 0, 1.0]), inverse=True) - 0.5 * omega

    @jax.jit
    def run(times):
        torque = push(times, jnp) if sampled else lambda *state: pendulum(*state, jnp)
        end = gx.simulate(
            gx.RigidBody(INERTIA), R(START), OMEGA, times, torque=torque, method=method, keep="last"
        )
        return jnp.concatenate(jax.tree.leaves(end))

    expected = solution((lambda t, *_: push(t)) if sampled else pendulum, (0, 2))
    coarse, fine = (abs(np.asarray(run(uneven(n, length=81))) - expected).max() for n in (20, 80))
    assert np.log2(coarse / fine) / 2 == pytest.approx(method.order if method else 4, abs=0.35)


@pytest.mark.parametrize("sampled", [True, False])
def test_held_torque_from_rest_on_a_batch_of_bodies(sampled):
    moments, times = np.array([[1, 2, 2.5], [3, 4, 5.0]]), np.array([0, 0.2, 0.2, 0.5, 1.0])
    axis = np.array([0, 0, 1.0])
    torque = (1 - times)[:, None] * axis if sampled else lambda t, rotation, omega: (1 - t) * axis

    @jax.jit
    def run(moments):
        body = gx.RigidBody.from_moments(moments)
        return gx.simulate(body, R.identity(), np.zeros(3), times, torque=torque, hold_torque=True)

    alpha = (1 - times)[:, None] / moments[:, 2]
    h = np.diff(times)[:, None]
    omega = np.cumsum(np.r_[[[0, 0]], alpha[:-1] * h], 0)
    angle = np.cumsum(np.r_[[[0, 0]], (omega[1:] + omega[:-1]) / 2 * h], 0)
    motion = run(moments)
    np.testing.assert_allclose(motion.alpha, alpha[..., None] * axis, atol=1e-15, strict=True)
    np.testing.assert_allclose(motion.omega, omega[..., None] * axis, atol=1e-15)
    np.testing.assert_allclose(
        reference(motion.rotation.wxyz).as_rotvec(), angle[..., None] * axis, atol=1e-15
    )


@pytest.mark.x32
def test_the_size_of_the_body_does_not_matter():
    sizes = np.float32([1e-18, 1, 1e18])[:, None]

    @jax.jit
    def run(sizes):
        body = gx.RigidBody(sizes[..., None] * INERTIA)
        return gx.simulate(body, R(START), OMEGA, uneven(100), torque=lambda t, *_: sizes * push(t, jnp))

    end = np.asarray(run(sizes).rotation.wxyz)[-1]
    assert distance(end, solution(lambda t, *_: push(t), (0, 2))[:4]) < 1e-5


def test_derivatives_in_everything():
    def total(inertia, q, omega, times, torque):
        return score(*jax.tree.leaves(gx.simulate(gx.RigidBody(inertia), R(q), omega, times, torque=torque)))

    times = uneven(6, 0.5)
    check_derivatives(total, INERTIA, START, OMEGA, times, push(times))


def regulated(gain, omega, times, checkpoint):
    def torque(t, rotation, omega):
        return -gain * rotation.wxyz[1:] - omega

    options = {"torque": torque, "method": Midpoint(), "checkpoint": checkpoint, "keep": "last"}
    end = gx.simulate(gx.RigidBody(INERTIA), R(START), omega, times, **options)
    return score(end.rotation.wxyz, end.omega)


def test_checkpointed_derivatives_of_feedback_from_rest():
    check_derivatives(lambda gain, omega: regulated(gain, omega, uneven(10), True), 2.0, np.zeros(3))


def test_derivatives_of_the_default_for_feedback():
    def total(gain, omega):
        torque = lambda t, rotation, omega: -gain * rotation.as_rotvec() - omega  # noqa: E731
        end = gx.simulate(gx.RigidBody(INERTIA), R(START), omega, uneven(10), torque=torque, keep="last")
        return score(end.rotation.wxyz, end.omega)

    check_derivatives(total, 2.0, OMEGA)


def test_feedback_may_jump_at_one_of_the_times():
    def torque(t, rotation, omega):
        return jnp.where(t < 0.3, jnp.array([0, 0, 1.0]), 0) - omega

    body = gx.RigidBody.from_moments([1, 1, 1])
    end = gx.simulate(body, R.identity(), np.zeros(3), np.linspace(0, 1, 21), torque=torque, keep="last")
    assert end.omega[2] == pytest.approx((1 - np.exp(-0.3)) * np.exp(-0.7), abs=1e-7)


def tumble(moments, omega, **options):
    return gx.simulate(
        gx.RigidBody.from_moments(moments), R.identity(), omega, np.linspace(0, 10, 101), **options
    )


@pytest.mark.x32
@pytest.mark.parametrize(
    "run", [tumble, jax.jit(functools.partial(tumble, warn=True))], ids=["eager", "jitted"]
)
@pytest.mark.parametrize(
    ("moments", "omega", "cause"),
    [
        ((1, 2, 100), (1, 1, 1), "body 1 is unreliable: the inertia"),
        ((1, 4, 4.5), (20, 20, 20), "body 1 is unreliable: a step turns it by 3.5 rad"),
        ((1, 2, 2.5), (10, 20, 20), "body 1 is unreliable: a step turns it by 3 rad"),
    ],
)
def test_a_step_that_is_too_long_is_named(run, moments, omega, cause):
    good = np.float32([(1, 2, 2.5)] * 2), np.float32([(3, 4, 5)] * 2)
    with warnings.catch_warnings(action="error"):
        jax.block_until_ready(run(*good))
    good[0][1], good[1][1] = moments, omega
    with pytest.warns(RuntimeWarning, match=cause):
        motion = jax.block_until_ready(run(*good))
        jax.effects_barrier()
    assert np.isnan(motion.omega).all((0, 2)).tolist() == [False, True]


@pytest.mark.x32
def test_a_steady_spin_is_right_at_any_step():
    motion = tumble(np.float32([(1, 2, 2.5)] * 2), np.float32([(0, 0, 30)] * 2), warn=False)
    assert distance(motion.rotation.wxyz[-1], [np.cos(150), 0, 0, np.sin(150)]).max() < 1e-3


def test_a_checkpoint_stores_less():
    steps, shapes = 10**6, [jax.ShapeDtypeStruct(shape, float) for shape in ((), (3,), (10**6,))]

    def stored(checkpoint):
        pull_back = jax.eval_shape(
            lambda g, w, t: jax.vjp(lambda g: regulated(g, w, t, checkpoint), g)[1], *shapes
        )
        return sum(x.size for x in jax.tree.leaves(pull_back)) / steps

    # Numbers kept for each step; one of them is its time.
    assert stored(False) > 8
    assert stored(True) < 1.1


@pytest.mark.parametrize(
    ("inertia", "message"),
    [
        (INERTIA + np.triu(np.ones((3, 3)), 2) * 0.01, "not symmetric"),
        (np.diag([1.0, -1.0, -1.0]), "not positive definite"),
        (np.diag([1.0, 1.0, 0.0]), "not positive definite"),
        (np.zeros((3, 3)), "not positive definite"),
        (np.ones((3, 3)), "not positive definite"),
        (np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]), "not positive definite"),
        (np.array([INERTIA, -INERTIA]), "inertia at index 1 is not positive definite"),
        (np.full((3, 3), np.nan), "not finite"),
        (np.ones(3), "see RigidBody.from_moments"),
        (np.eye(2), r"must have shape \(..., 3, 3\)"),
    ],
)
def test_what_is_no_inertia_is_refused(inertia, message):
    with pytest.raises(ValueError, match=message):
        gx.RigidBody(inertia)


def test_a_traced_bad_inertia_gives_nan_for_its_own_body():
    run = jax.jit(
        lambda j: gx.simulate(gx.RigidBody(j), R(START), OMEGA, [0, 0.1], method=Midpoint(), keep="last")
    )
    for leaf in jax.tree.leaves(run(np.array([INERTIA, -INERTIA, np.triu(INERTIA)]))):
        assert np.isnan(leaf).all(-1).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"body": INERTIA}, r"body must be a gx.RigidBody\(inertia\)"),
        ({"omega": [0, np.inf, 0]}, "omega is not finite"),
        ({"torque": np.ones((4, 3))}, r"torque must have shape \(2, ..., 3\)"),
        ({"torque": np.ones(3)}, r"torque must have shape \(T, ..., 3\)"),
        ({"torque": np.ones((2, 4, 3)), "omega": np.ones((5, 3))}, r"omega \(5,\) and torque \(4,\)"),
        ({"torque": lambda t, rotation, omega: omega[:2]}, "the result of torque must have shape"),
        ({"torque": lambda t, r, w: r.apply(gx.Vector(w, "body"))}, "torque must be in 'body' axes"),
        ({"times": [1, 0]}, "times at index 1 runs backwards"),
    ],
)
def test_bad_input_is_named(arguments, message):
    start = R(START, source="body", target="ned")
    good = {"body": gx.RigidBody(INERTIA), "initial": start, "omega": OMEGA, "times": [0, 1]}
    with pytest.raises(ValueError, match=message):
        gx.simulate(**good | arguments)


def test_labels_are_kept_and_checked():
    body, start = gx.RigidBody(gx.Tensor(INERTIA, "body")), R(START, source="body", target="ned")
    motion = jax.eval_shape(lambda: gx.simulate(body, start, OMEGA, [0, 1], method=Midpoint()))
    assert (motion.rotation.source, motion.rotation.target) == ("body", "ned")
    with pytest.raises(gx.FrameError, match="the inertia is in 'body'"):
        gx.simulate(body, start.inv(), OMEGA, [0, 1])
