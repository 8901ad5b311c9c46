"""Gradients of programs on poses, beside jaxlie's `SE3`. Both libraries run the same program text."""

import functools

import jax
import jax.numpy as jnp
import jaxlie
import numpy as np
from _programs import normal, quats
from _report import compile_and_time, each_afresh, publish, side_by_side, table, versions

import gimbax as gx


class Gimbax:
    exp, log, inverse = gx.Pose.from_exp_coords, gx.Pose.as_exp_coords, gx.Pose.inv

    def wrap(wxyz, translation):
        return gx.Pose(gx.Rotation(wxyz), translation)

    def turn(rotvec):
        return gx.Pose.from_rotation(gx.Rotation.from_rotvec(rotvec))

    def twist(omega, v):
        return jnp.concatenate([omega, v], -1)


class Jaxlie:
    exp, log, inverse = jaxlie.SE3.exp, jaxlie.SE3.log, jaxlie.SE3.inverse

    def wrap(wxyz, translation):
        return jaxlie.SE3.from_rotation_and_translation(jaxlie.SO3(wxyz), translation)

    def turn(rotvec):
        return jaxlie.SE3.from_rotation(jaxlie.SO3.exp(rotvec))

    def twist(omega, v):
        return jnp.concatenate([v, omega], -1)


# Each of these returns a program `(library, *arrays)`, and its arrays.


def arm_of_links(count):
    def reach(se3, angles, axes, mounts, offsets):
        tip = se3.wrap(mounts[0], offsets[0])
        for k in range(12):
            tip = tip @ se3.turn(angles[k, :, None] * axes[k]) @ se3.wrap(mounts[k + 1], offsets[k + 1])
        return (tip.apply(offsets[0]) ** 2).sum()

    return jax.grad(reach, 1), normal(12, count), normal(12, 3, seed=1), quats(13), normal(13, 3, seed=2)


def arm_of_screws(count):
    def reach(se3, angles, omegas, vs):
        screws = se3.twist(omegas, vs)
        joints = [se3.exp(angles[k, :, None] * screws[k]) for k in range(12)]
        return (functools.reduce(lambda a, b: a @ b, joints).apply(vs[0]) ** 2).sum()

    return jax.grad(reach, 1), normal(12, count), normal(12, 3, seed=1), normal(12, 3, seed=2)


def graph():
    def cost(se3, delta, nodes, measured, i, j):
        moved = se3.wrap(*nodes) @ se3.exp(se3.twist(*delta))
        first, second = (jax.tree.map(lambda x, k=k: x[k], moved) for k in (i, j))
        return (se3.log(se3.inverse(se3.wrap(*measured)) @ se3.inverse(first) @ second) ** 2).sum()

    nodes = quats(2000, size=0.3), normal(2000, 3, seed=1)
    measured = quats(10_000, seed=2, size=0.3), normal(10_000, 3, seed=3)
    edges = np.random.default_rng(0).integers(2000, size=(2, 10_000))
    return jax.grad(cost, 1), normal(2, 2000, 3, size=0.1), nodes, measured, *edges


PROGRAMS = {
    "Arm of 12 joints and links, 64 arms": lambda: arm_of_links(64),
    "The same, 4,097 arms": lambda: arm_of_links(4097),
    "Arm as a product of 12 exponentials, 64 arms": lambda: arm_of_screws(64),
    "As exponentials, 4,097 arms": lambda: arm_of_screws(4097),
    "Graph of 2,000 poses and 10,000 edges": graph,
}


def row(name):
    program, *arrays = PROGRAMS[name]()
    ours, theirs = compile_and_time([functools.partial(program, se3) for se3 in (Gimbax, Jaxlie)], *arrays)
    np.testing.assert_allclose(ours.result, theirs.result, atol=1e-3 * abs(theirs.result).max())
    return name, *side_by_side(ours, theirs)


if __name__ == "__main__":
    header = ["Gradient of", "gimbax, ms", "jaxlie, ms", "speed-up", "Compiling, s"]
    note = "Jitted, float32. Compiling includes tracing, and is ours / theirs."
    publish("poses", table(header, each_afresh(row, PROGRAMS)), f"{note} {versions('jaxlie')}")
