"""Whole programs, each written once against a few words that both gimbax and jaxlie can say."""

import functools

import jax
import jax.numpy as jnp
import jaxlie
import numpy as np
from jax import lax
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx


class Gimbax:
    wrap = gx.Rotation
    exp = gx.Rotation.from_rotvec
    log = gx.Rotation.as_rotvec
    inverse = gx.Rotation.inv
    slerp = gx.slerp
    squared_angle = gx.losses.geodesic_squared
    from_matrix = functools.partial(gx.Rotation.from_matrix, assume_valid=True)
    from_sixd = gx.nn.from_sixd

    def from_zyx(angles):
        return gx.Rotation.from_euler("ZYX", angles)

    def to_zyx(rotation):
        return rotation.as_euler("ZYX")

    def tip_velocity(links, rates, tip):
        motions = [gx.Motion(*pair) for pair in zip(links, rates, strict=True)]
        return functools.reduce(lambda a, b: a @ b, motions).velocity(tip, jnp.zeros(3))

    def simulate(moments, start, omega, times, torque, method=None):
        body = gx.RigidBody.from_moments(moments)
        motion = gx.simulate(body, start, omega, times, torque=torque, method=method)
        return motion.rotation, motion.omega


class Jaxlie:
    wrap = jaxlie.SO3
    exp = jaxlie.SO3.exp
    log = jaxlie.SO3.log
    inverse = jaxlie.SO3.inverse
    from_matrix = jaxlie.SO3.from_matrix

    def slerp(a, b, t):
        return a @ jaxlie.SO3.exp(t[..., None] * (a.inverse() @ b).log())

    def squared_angle(a, b):
        return ((a.inverse() @ b).log() ** 2).sum(-1)

    def from_sixd(x):
        first = x[..., :3] / jnp.linalg.norm(x[..., :3], axis=-1, keepdims=True)
        second = x[..., 3:] - first * (first * x[..., 3:]).sum(-1, keepdims=True)
        second /= jnp.linalg.norm(second, axis=-1, keepdims=True)
        return jaxlie.SO3.from_matrix(jnp.stack([first, second, jnp.cross(first, second)], -1))

    def from_zyx(angles):
        return jaxlie.SO3.from_rpy_radians(angles[..., 2], angles[..., 1], angles[..., 0])

    def to_zyx(rotation):
        return jnp.stack(rotation.as_rpy_radians()[::-1], -1)

    def tip_velocity(links, rates, tip):
        rotation, omega = links[0], rates[0]
        for link, rate in zip(links[1:], rates[1:], strict=True):
            rotation, omega = rotation @ link, link.inverse().apply(omega) + rate
        return rotation.apply(jnp.cross(omega, tip))

    def simulate(moments, start, omega, times, torque):
        """The classical Runge-Kutta method on the quaternion and the rate."""

        def slope(t, q, w):
            pure = jaxlie.SO3(jnp.concatenate([jnp.zeros_like(w[..., :1]), w], -1))
            push = torque(t, jaxlie.SO3(q), w) - jnp.cross(w, moments * w)
            return 0.5 * (jaxlie.SO3(q) @ pure).wxyz, push / moments

        def step(state, row):
            t, h = row
            slopes = [slope(t, *state)]
            for part in (h / 2, h / 2, h):
                slopes.append(
                    slope(t + part, *(x + part * k for x, k in zip(state, slopes[-1], strict=True)))
                )
            q, w = jax.tree.map(lambda x, a, b, c, d: x + h / 6 * (a + 2 * (b + c) + d), state, *slopes)
            return (jaxlie.SO3(q).normalize().wxyz, w), state

        q, w = lax.scan(step, (start.wxyz, omega), (times, jnp.diff(times, append=times[-1])))[1]
        return jaxlie.SO3(q), w


def normal(*shape, seed=0, size=1.0):
    return size * np.random.default_rng(seed).standard_normal(shape, np.float32)


def quats(*shape, seed=0, size=1.0):
    return Scipy.from_rotvec(normal(*shape, 3, seed=seed, size=size)).as_quat(scalar_first=True).astype("f4")


# Each of these returns a program `(library, *arrays)`, and its arrays.


def chain(count):
    def reach(so3, joints, links):
        rotation, tip = so3.exp(joints[0]), 0
        tip += rotation.apply(links[0])
        for joint, link in zip(joints[1:], links[1:], strict=True):
            rotation = rotation @ so3.exp(joint)
            tip += rotation.apply(link)
        return (tip**2).sum()

    return jax.grad(reach, 1), normal(12, count, 3), normal(12, 3, seed=1)


def graph():
    def cost(so3, delta, nodes, measured, i, j):
        q = (so3.wrap(nodes) @ so3.exp(delta)).wxyz
        error = so3.inverse(so3.wrap(measured)) @ so3.inverse(so3.wrap(q[i])) @ so3.wrap(q[j])
        return (so3.log(error) ** 2).sum()

    edges = np.random.default_rng(0).integers(2000, size=(2, 10_000))
    nodes, measured = quats(2000, size=0.3), quats(10_000, seed=1, size=0.3)
    return jax.grad(cost, 1), normal(2000, 3, size=0.1), nodes, measured, *edges


def hessians():
    def program(so3, points, goals):
        def cost(x, goal):
            return (so3.log(so3.inverse(so3.wrap(goal)) @ so3.exp(x)) ** 2).sum()

        return jax.vmap(jax.hessian(cost))(points, goals)

    return program, normal(1000, 3, size=0.4), quats(1000, seed=1, size=0.4)


def closed_loop(batch, gradient=False, steps=500, **options):
    def fly(so3, gains, start, omega):
        def torque(t, rotation, omega):
            return -gains[0] * so3.log(rotation) - gains[1] * omega

        times = jnp.linspace(0, 10, steps + 1)
        chosen = options if so3 is Gimbax else {}
        rotation, omega = so3.simulate(
            jnp.array([2.0, 3, 4]), so3.wrap(start), omega, times, torque, **chosen
        )
        return rotation.wxyz, omega

    def cost(*args):
        q, omega = fly(*args)
        return (q[..., 1:] ** 2).mean() + (omega**2).mean()

    start, omega = quats(*batch, size=0.5), normal(*batch, 3, seed=1, size=0.3)
    return jax.grad(cost, 1) if gradient else fly, np.float32([4, 3]), start, omega


def gimbal():
    def cost(so3, aircraft, camera):
        return (so3.to_zyx(so3.from_zyx(aircraft) @ so3.from_zyx(camera)) ** 2).sum()

    return jax.grad(cost, (1, 2)), normal(3000, 3, size=0.2), normal(3000, 3, seed=1, size=0.2)


def reprojection():
    def cost(so3, delta, matrices, points):
        cameras = (so3.from_matrix(matrices) @ so3.exp(delta)).as_matrix()
        seen = jnp.einsum("cij,pj->cpi", cameras, points)
        return ((seen[..., :2] / (10 + seen[..., 2:])) ** 2).sum()

    matrices = Scipy.from_rotvec(normal(500, 3)).as_matrix().astype("f4")
    return jax.grad(cost, 1), normal(500, 3, size=0.1), matrices, normal(8, 3, seed=1)


def animation():
    def cost(so3, keys, wanted, t):
        keys = so3.exp(keys).wxyz
        between = so3.slerp(so3.wrap(keys[:-1, None]), so3.wrap(keys[1:, None]), t)
        return so3.squared_angle(between, so3.wrap(wanted)).sum()

    fractions = np.linspace(0, 1, 30, dtype="f4")
    return jax.grad(cost, 1), normal(101, 3, size=0.3), quats(100, 30, seed=1, size=0.3), fractions


def network():
    def loss(so3, weights, features, wanted):
        return so3.squared_angle(so3.from_sixd(features @ weights), so3.wrap(wanted)).mean()

    return jax.grad(loss, 1), normal(16, 6), normal(512, 16, seed=1), quats(512, seed=2)


def moving_frames():
    def program(so3, joints, rates, tip):
        return so3.tip_velocity([so3.exp(joint) for joint in joints], list(rates), tip)

    return program, normal(6, 777, 3), normal(6, 777, 3, seed=1), normal(3, seed=2)


def filtering(batch, gradient=False):
    def run(so3, gain, gyr, acc):
        def step(rotation, row):
            up = so3.inverse(rotation).apply(jnp.array([0.0, 0, 1]))
            return rotation @ so3.exp(0.01 * (row[0] + gain * jnp.cross(row[1], up))), rotation.wxyz

        return lax.scan(step, so3.wrap(jnp.tile(jnp.array([1.0, 0, 0, 0]), (*batch, 1))), (gyr, acc))[1]

    def cost(*args):
        return (run(*args)[..., 1:] ** 2).mean()

    acc = normal(2000, *batch, 3, seed=1, size=0.1) + np.float32([0, 0, 1])
    return jax.grad(cost, 1) if gradient else run, np.float32(1), normal(2000, *batch, 3), acc


def inverse_kinematics():
    def program(so3, joints, links):
        def tip(joints):
            rotation, point = so3.exp(joints[0]), links[0]
            for joint, link in zip(joints[1:], links[1:], strict=True):
                rotation = rotation @ so3.exp(joint)
                point += rotation.apply(link)
            return point

        return jax.vmap(jax.jacfwd(tip))(joints)

    return program, normal(200, 4, 3), normal(4, 3, seed=1)


PROGRAMS = {
    "Chain of 12 joints, gradient, 64 chains": lambda: chain(64),
    "The same, 4,097 chains": lambda: chain(4097),
    "Graph of 10,000 edges, gradient": graph,
    "Hessians of a squared angle, 1,000 points": hessians,
    "Closed loop, 500 steps, one body": lambda: closed_loop(()),
    "Closed loop, one body, gradient": lambda: closed_loop((), gradient=True),
    "Closed loop, 2,048 bodies": lambda: closed_loop((2048,)),
    "Closed loop, 2,048 bodies, gradient": lambda: closed_loop((2048,), gradient=True),
    "Euler angles of a gimbal, gradient, 3,000": gimbal,
    "Reprojection by matrices, gradient, 500 cameras": reprojection,
    "Slerp between 101 keys, gradient": animation,
    "6D head and geodesic loss, gradient, 512": network,
    "`Motion` through 6 frames, 777": moving_frames,
    "Filter in a scan, one rotation": lambda: filtering(()),
    "Filter in a scan, one rotation, gradient": lambda: filtering((), gradient=True),
    "Filter in a scan, 100 rotations": lambda: filtering((100,)),
    "`jacfwd` of a 4-joint arm, 200 poses": inverse_kinematics,
}
