"""Wigner matrices beside e3nn-jax: the time to run, and to compile."""

import e3nn_jax as e3nn
import jax
import jax.numpy as jnp
import numpy as np
from _report import compile_and_time, each_afresh, publish, side_by_side, table, versions
from scipy.spatial.transform import Rotation

import gimbax as gx


def matrices(degree):
    return (
        lambda q, _: gx.wigner.matrix(gx.Rotation(q), degree),
        lambda q, _: e3nn.Irrep(degree, 1).D_from_quaternion(q),
    )


def turned(degree):
    irreps = e3nn.Irreps.spherical_harmonics(degree)

    def theirs(q, c):
        # By way of Euler angles, which is many times faster than its `transform_by_quaternion`.
        return e3nn.IrrepsArray(irreps, c).transform_by_angles(*e3nn.quaternion_to_angles(q)).array

    return lambda q, c: gx.wigner.rotate(gx.Rotation(q)[:, None], c), jax.vmap(theirs)


def gradient(functions):
    return [jax.grad(lambda q, c, f=f: jnp.sin(f(q, c)).sum(), (0, 1)) for f in functions]


# The two functions, the degree, the number of rotations, and the channels of coefficients for each.
CASES = {
    "`matrix`, degree 2, 1,000 rotations": lambda: (matrices(2), 2, 1000, 1),
    "`matrix`, degree 8, 1,000 rotations": lambda: (matrices(8), 8, 1000, 1),
    "The gradient of that": lambda: (gradient(matrices(8)), 8, 1000, 1),
    "`matrix`, degree 32, 100 rotations": lambda: (matrices(32), 32, 100, 1),
    "`rotate`, degrees 0 to 6, 1,000 rotations of 32 channels": lambda: (turned(6), 6, 1000, 32),
    "The gradient of that, in both": lambda: (gradient(turned(6)), 6, 1000, 32),
}


def row(name):
    functions, degree, count, channels = CASES[name]()
    rng = np.random.default_rng(0)
    q = Rotation.random(count, rng=rng).as_quat(scalar_first=True).astype("f4")
    c = rng.standard_normal((count, channels, (degree + 1) ** 2), "f4")
    ours, theirs = compile_and_time(functions, q, c)
    return name, *side_by_side(ours, theirs)


if __name__ == "__main__":
    header = ["", "gimbax, ms", "e3nn-jax, ms", "speed-up", "Compiling, s"]
    note = "Jitted, float32, from quaternions. Compiling includes tracing, and is ours / theirs."
    publish("wigner", table(header, each_afresh(row, CASES)), f"{note} {versions('e3nn-jax')}")
