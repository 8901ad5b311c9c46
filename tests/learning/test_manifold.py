"""Tangent derivatives against closed forms, and optimisers against known minima."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix as optx
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

import gimbax as gx
from gimbax import manifold

TRUE, SHIFT = Rotation.from_rotvec([1.0, -2.0, 1.5]), np.array([0.5, -1.0, 0.25])
POINTS = np.random.default_rng(0).normal(size=(8, 3))
MOVED = TRUE.apply(POINTS) + SHIFT + np.random.default_rng(1).normal(0, 0.05, (8, 3))


def ours(rotation, factor=1.0):
    return gx.Rotation(factor * rotation.as_quat(scalar_first=True), source="part", target="world")


def theirs(rotation):
    return Rotation.from_quat(np.array(rotation.wxyz), scalar_first=True)


def best(moved):
    turn = Rotation.align_vectors(moved - moved.mean(0), POINTS - POINTS.mean(0))[0]
    return turn, moved.mean(0) - turn.apply(POINTS.mean(0))


def residuals(pose, moved):
    return pose["turn"].apply(POINTS) + pose["shift"] - moved


def loss(pose, moved=MOVED):
    return (residuals(pose, moved) ** 2).mean()


def start(factor=1.0):
    return {"turn": ours(Rotation.identity(), factor), "shift": jnp.zeros(3)}


def assert_best(pose, atol):
    turn, shift = best(MOVED)
    assert (theirs(pose["turn"]) * turn.inv()).magnitude() < atol
    np.testing.assert_allclose(pose["shift"], shift, atol=atol)
    assert pose["turn"].source == "part"


class Rig(eqx.Module):
    mounts: gx.Rotation
    arm: gx.Vector
    gain: float
    count: int
    activation: object


def rig():
    return Rig(ours(Rotation.random(2, rng=0), 3), gx.Vector(SHIFT, "part"), 2.0, 7, jnp.tanh)


def test_gradient_of_a_mixed_tree_is_the_torque():
    def height(rig, up):
        return rig.gain * (rig.mounts.apply(rig.arm).xyz @ up).sum(), rig.count

    up = POINTS[0]
    (_, count), (g, g_up) = eqx.filter_jit(manifold.value_and_grad(height, (0, 1), has_aux=True))(rig(), up)
    mounts = theirs(rig().mounts)
    np.testing.assert_allclose(g.mounts, 2 * np.cross(SHIFT, mounts.inv().apply(up)), atol=1e-13)
    np.testing.assert_allclose(g.arm.xyz, 2 * mounts.inv().apply(up).sum(0), atol=1e-13)
    np.testing.assert_allclose(g.gain, mounts.apply(SHIFT).sum(0) @ up)
    np.testing.assert_allclose(g_up, 2 * mounts.apply(SHIFT).sum(0))
    assert (g.count, g.activation, count) == (None, None, 7)
    plain = eqx.filter_jit(eqx.filter_grad(height, has_aux=True))(rig(), up)[0]
    np.testing.assert_allclose(manifold.project(rig(), plain).mounts, g.mounts, atol=1e-13)


def test_minus_undoes_plus_and_other_leaves_pass():
    delta = jax.tree.map(lambda x: x + 0.25, manifold.zeros(rig()))
    moved = manifold.plus(rig(), delta)
    assert (moved.gain, moved.count, moved.activation, moved.mounts.target) == (2.25, 7, jnp.tanh, "world")
    assert theirs(moved.mounts).approx_equal(theirs(rig().mounts) * Rotation.from_rotvec([0.25] * 3)).all()
    jax.tree.map(np.testing.assert_allclose, manifold.minus(moved, rig()), delta)
    with pytest.raises(ValueError, match=r"manifold\.project"):
        manifold.plus(rig(), rig())


def test_jacobian_from_tangent_to_tangent_and_its_own_derivative():
    def of_inverse(r):
        return manifold.jacobian(gx.Rotation.inv)(r)

    first, second = jax.jit(lambda r: (of_inverse(r), manifold.jacobian(of_inverse)(r)))(ours(TRUE))
    np.testing.assert_allclose(first, -TRUE.as_matrix(), atol=1e-14)
    generators = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
    np.testing.assert_allclose(second, np.moveaxis(-TRUE.as_matrix() @ generators, 0, -1), atol=1e-13)


def test_one_plain_optax_step_leaves_a_rotation():
    @jax.jit
    def step(pose):
        updates, _ = (adam := optax.adam(0.5)).update(jax.grad(loss)(pose), adam.init(pose))
        return optax.apply_updates(pose, updates)["turn"].as_matrix()

    m = np.array(step(start()))
    np.testing.assert_allclose(m.T @ m, np.eye(3), atol=1e-14)
    assert np.linalg.det(m) > 0 and np.trace(m) < 2.9


@pytest.mark.parametrize(
    ("inner", "gradient", "steps", "factor"),
    [
        (optax.chain(optax.clip_by_global_norm(1), optax.adamw(0.1, weight_decay=1e-9)), jax.grad, 400, 1e12),
        (optax.lbfgs(), manifold.grad, 25, 1.0),
    ],
    ids=["adamw", "lbfgs"],
)
def test_optimizers_reach_the_minimum(inner, gradient, steps, factor):
    optimizer = manifold.optimizer(inner)

    def step(_, carry):
        pose, state = carry
        g = gradient(loss)(pose)
        updates, state = optimizer.update(g, state, pose, value=loss(pose), grad=g, value_fn=loss)
        return optax.apply_updates(pose, updates), state

    pose, _ = jax.jit(lambda pose: jax.lax.fori_loop(0, steps, step, (pose, optimizer.init(pose))))(
        start(factor)
    )
    assert_best(pose, 1e-6)
    np.testing.assert_allclose(np.linalg.norm(pose["turn"].wxyz), factor, rtol=1e-13)


@pytest.mark.parametrize(
    "inner",
    [
        lambda mask: optax.masked(optax.sgd(0.1, momentum=0.5), mask),
        lambda mask: optax.multi_transform({True: optax.adam(0.1), False: optax.set_to_zero()}, mask),
        lambda mask: optax.adamw(0.1, weight_decay=0.5, mask=mask),
    ],
    ids=["masked", "labels", "adamw"],
)
def test_a_mask_may_be_mapped_over_the_parameters(inner):
    def two_steps(mask):
        optimizer, pose = manifold.optimizer(inner(mask)), start()
        state = optimizer.init(pose)
        for _ in range(2):
            updates, state = optimizer.update({"turn": POINTS[0], "shift": POINTS[1]}, state, pose)
            pose = optax.apply_updates(pose, updates)
        return pose

    mapped = two_steps(jax.tree.map(lambda x: x.size == 4, start()))
    assert eqx.tree_equal(mapped, two_steps({"turn": True, "shift": False}))
    assert theirs(mapped["turn"]).magnitude() > 0.02


def test_optimizer_steps_along_the_geodesic_in_a_filtered_module():
    params = eqx.filter(rig(), eqx.is_array)
    optimizer = manifold.optimizer(optax.sgd(2.0))
    gradient = jax.tree.map(lambda x: x + 0.5, manifold.zeros(params))
    updates, _ = jax.jit(optimizer.update)(gradient, optimizer.init(params), params)
    expected = theirs(params.mounts) * Rotation.from_rotvec([-1, -1, -1])
    assert theirs(eqx.apply_updates(rig(), updates).mounts).approx_equal(expected).all()
    with pytest.raises(ValueError, match="params must be given"):
        optimizer.update(gradient, optimizer.init(params))


def test_least_squares_and_its_derivative_in_the_data():
    def fit(moved):
        solver = optx.LevenbergMarquardt(rtol=1e-11, atol=1e-11)
        return manifold.least_squares(residuals, solver, start(), moved).value

    change = np.random.default_rng(2).normal(size=MOVED.shape)
    pose, rate = jax.jit(lambda moved: jax.jvp(fit, (moved,), (change,)))(MOVED)
    assert_best(pose, 1e-8)
    expected = (best(MOVED - 1e-6 * change)[0].inv() * best(MOVED + 1e-6 * change)[0]).as_rotvec() / 2e-6
    np.testing.assert_allclose(
        gx.quat.angular_velocity(pose["turn"].wxyz, rate["turn"].wxyz), expected, atol=1e-7
    )


def test_a_pose_has_a_twist_for_its_tangent():
    pose, up = gx.Pose(ours(TRUE, 3), SHIFT), POINTS[1]

    def height(pose):
        return pose.apply(POINTS[0]) @ up

    force = TRUE.inv().apply(up)
    wrench = np.r_[np.cross(POINTS[0], force), force]
    direct, plain = jax.jit(lambda pose: (manifold.grad(height)(pose), jax.grad(height)(pose)))(pose)
    np.testing.assert_allclose([direct, manifold.project(pose, plain)], [wrench] * 2, atol=1e-14)

    def stepped(inner):
        optimizer = manifold.optimizer(inner)
        return optax.apply_updates(pose, optimizer.update(plain, optimizer.init(pose), pose)[0])

    expected = pose.as_scipy() * RigidTransform.from_exp_coords(-wrench)
    np.testing.assert_allclose(
        stepped(optax.sgd(1.0)).as_scipy().as_matrix(), expected.as_matrix(), atol=1e-14
    )
    turn_only = stepped(
        optax.selective_transform(optax.sgd(1.0), freeze_mask=jax.tree.map(lambda x: x.size == 3, pose))
    )
    np.testing.assert_array_equal(turn_only.translation, SHIFT)
    assert theirs(turn_only.rotation).approx_equal(expected.rotation)


@pytest.mark.parametrize("size", [3, 4], ids=["translation", "rotation"])
def test_a_filter_may_leave_one_part_of_a_pose(size):
    pose = gx.Pose(ours(TRUE), SHIFT)
    free = eqx.filter(pose, lambda x: x.size == size)
    optimizer = manifold.optimizer(optax.sgd(1.0))
    gradient = jax.tree.map(lambda x: x - 0.5, manifold.zeros(free))
    moved = eqx.apply_updates(pose, optimizer.update(gradient, optimizer.init(free), free)[0])
    np.testing.assert_allclose(moved.translation, SHIFT + 0.5 * (size == 3))
    assert theirs(moved.rotation).approx_equal(TRUE * Rotation.from_rotvec([0.5 * (size == 4)] * 3))


def test_minimise_keeps_leaves_that_are_no_arrays():
    # A line search compares losses, which rounding cannot tell apart within 1e-8 of their minimum.
    pose = manifold.minimise(loss, optx.BFGS(rtol=1e-7, atol=1e-7), start() | {"name": "lid"}, MOVED).value
    assert_best(pose, 1e-7)
    assert pose["name"] == "lid"
