"""Losses, heads, the tangent space, distributions and calibration."""

import equinox as eqx
import jax
import numpy as np

import gimbax as gx
from tests.table import Entry, normal, quat, series, vector

R, D = gx.Rotation, gx.distributions
square = normal(3, 3)


def positive(rng):
    return rng.uniform(0.2, 2)


def covariance(rng):
    root = square(rng)
    return root @ root.T + 0.1 * np.eye(3)


def key():
    return jax.random.key(0)


def plain_losses(a, b):
    return [f(R(a), R(b)) for f in (gx.losses.geodesic_squared, gx.losses.chordal, gx.losses.chordal_squared)]


def head(kind):
    layer = eqx.filter_eval_shape(lambda: kind(2, key=key()))

    def call(features, weight, bias):
        return eqx.tree_at(lambda x: (x.weight, x.bias), layer, (weight, bias))(features)

    return {
        "call": call,
        "makers": (normal(2), normal(*layer.weight.shape), normal(*layer.bias.shape)),
        "axis": (0, None, None),
    }


def steps(q, v):
    tree = {"turn": R(q), "shift": v}
    moved = gx.manifold.plus(tree, {"turn": v, "shift": v})
    return gx.manifold.minus(moved, tree), gx.manifold.project(tree, moved), gx.manifold.zeros(tree)


def like_arrays(a, b):
    pair = R.stack([R(a), R(b)], -1).at[..., 0].set(R.where(a[..., 0] > 0, R(a), R(b)))
    return pair.broadcast_to(pair.shape)


def pose_group(q, t, twist, n):
    a, b = gx.Pose(R(q), t), gx.Pose.from_exp_coords(twist)
    return (a @ b.inv()).minus(a**n), b.apply(t)


def pose_forms(q, t):
    a = gx.Pose(R(q), t)
    b = gx.Pose.from_dual_quat(a.as_dual_quat(scalar_first=False), scalar_first=False)
    parts = gx.Pose.from_rotation(b.rotation), gx.Pose.from_translation(b.translation)
    return gx.Pose.from_matrix(a.as_matrix(), assume_valid=True), a.adjoint(), parts


def fisher(m, q):
    distribution = D.MatrixFisher.from_bingham(D.MatrixFisher(m).as_bingham())
    return distribution.log_prob(R(q)), distribution


def draws(q, scale, m):
    family = D.TangentNormal(R(q), scale=scale), D.IsotropicGaussian(R(q), scale)
    return [
        distribution.sample(key()) for distribution in (*family, D.MatrixFisher(jax.lax.stop_gradient(m)))
    ]


def calibrated(readings, bias, matrix, q):
    fields = {"gyro_bias": bias, "gyro_matrix": matrix, "hard_iron": bias, "soft_iron": matrix}
    return gx.calibration.Calibration(**fields, mounting=R(q)).apply(readings, readings, readings)


ENTRIES = [
    Entry(
        "losses.geodesic",
        lambda a, b, s, axis: gx.losses.geodesic(R(a), R(b), symmetry=R(s), axis=axis),
        (quat, quat, series(quat, 2), vector),
    ),
    Entry(
        "losses.geodesic_squared",
        plain_losses,
        (quat, quat),
        also=("losses.chordal", "losses.chordal_squared"),
    ),
    Entry("nn.QuatHead", **head(gx.nn.QuatHead), also=("nn.from_quat",)),
    Entry("nn.SixDHead", **head(gx.nn.SixDHead), also=("nn.from_sixd",)),
    Entry("nn.NineDHead", **head(gx.nn.NineDHead), also=("nn.from_nined",)),
    Entry(
        "manifold.plus", steps, (quat, vector), also=("manifold.minus", "manifold.project", "manifold.zeros")
    ),
    Entry(
        "distributions.Uniform",
        lambda q: D.Uniform().prob(R(q)),
        (quat,),
        also=("distributions.Distribution",),
    ),
    Entry(
        "distributions.TangentNormal",
        lambda mean, c, q: D.TangentNormal(R(mean), c).log_prob(R(q)),
        (quat, covariance, quat),
    ),
    Entry(
        "distributions.MatrixFisher.from_mode",
        lambda q, size: (D.MatrixFisher.from_mode(R(q), size), D.TangentNormal(R(q), scale=size)),
        (quat, positive),
    ),
    Entry("distributions.MatrixFisher", fisher, (square, quat)),
    Entry(
        "distributions.IsotropicGaussian",
        lambda mean, scale, q: D.IsotropicGaussian(R(mean), scale).score(R(q)),
        (quat, positive, quat),
    ),
    Entry("wigner.matrix", lambda q: gx.wigner.matrix(R(q), 5), (quat,)),
    Entry("wigner.rotate", lambda q, c: gx.wigner.rotate(R(q), c), (quat, normal(4))),
    Entry(
        "Rotation.stack",
        like_arrays,
        (quat, quat),
        guarded=False,
        also=("Rotation.where", "Rotation.broadcast_to"),
    ),
    Entry("Pose", pose_group, (quat, vector, normal(6), positive)),
    Entry("Pose.as_matrix", pose_forms, (quat, vector)),
    Entry(
        "Pose.mean", lambda q, t: gx.Pose(R(q), t).mean(axis=0), (series(quat, 3), series(vector, 3)), axis=1
    ),
    # A batch draws other numbers than a loop would.
    Entry("distributions.Distribution.sample", draws, (quat, positive, square), batches=False, guarded=False),
    Entry("calibration.Calibration", calibrated, (vector, vector, square, quat), axis=(0, None, None, None)),
]

EXEMPT = {
    "distributions.grid": "takes no array",
    "numpyro": "runs inside another library's handlers; its densities are those of the distributions",
    "manifold": "the rest transform functions, or run another library's solver",
    "calibration": "the rest fit one log outside jit, report on it, or read and write files",
}
