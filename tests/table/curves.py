"""Wahba's problem, statistics and curves."""

import numpy as np

import gimbax as gx
from tests.table import Entry, normal, quat, scalar, series

R = gx.Rotation
pairs = normal(3, 3)


def weights(rng):
    return rng.uniform(0.5, 2, 3)


def cloud(rng):
    return rng.normal(size=(3, 4)) * 0.3 + [1, 0, 0, 0]


def knots(rng):
    return np.array([0, 0.16, 0.3])


def between(rng):
    return rng.uniform(0.15, 0.17, 2)


def curve(kind, keys, **options):
    def call(q, t, now):
        return kind(t, R(q), **options)(now)

    return Entry(kind.__name__, call, (series(quat, keys), knots, between), axis=(1, None, None), out_axis=1)


def statistic(name, **options):
    def call(q, w):
        return getattr(R(q), name)(w, axis=-1)

    return Entry(f"Rotation.{name}", call, (cloud, weights), **options)


def reduce(q, group):
    reduced = R(q).reduce(right=R(group))
    return reduced, reduced.approx_equal(R(q))


ENTRIES = [
    # `align_vectors` is made of the code of `solve` and `covariance`, which is slow to compile twice.
    Entry(
        "Rotation.align_vectors",
        lambda a, b, w: R.align_vectors(a, b, w, return_sensitivity=True),
        (pairs, pairs, weights),
        also=("wahba.solve", "wahba.covariance"),
    ),
    Entry("wahba.triad", gx.wahba.triad, (normal(2, 3),) * 2),
    # The median starts from the mean, and the covariance is about the geodesic mean.
    statistic("median", also=("Rotation.mean",)),
    statistic("covariance", also=("Rotation.geodesic_mean",)),
    Entry(
        "Rotation.reduce", reduce, (quat, series(quat, 3)), axis=(0, None), also=("Rotation.approx_equal",)
    ),
    Entry("Rotation.concatenate", lambda q: R.concatenate([R(q), R(q)]), (series(quat),), axis=1, out_axis=1),
    Entry("slerp", lambda a, b, t: gx.slerp(R(a), R(b), t), (quat, quat, scalar)),
    Entry("squad", lambda *x: gx.squad(*map(R, x[:4]), x[4]), (quat,) * 4 + (scalar,)),
    curve(gx.Slerp, 3),
    curve(gx.Squad, 3),
    curve(gx.RotationSpline, 3),
    curve(gx.BSpline, 4, degree=2),
    Entry(
        "BSpline.fit",
        lambda q, t: gx.BSpline.fit(t, R(q), 2, degree=1).controls,
        (cloud, knots),
        axis=(1, None),
        out_axis=1,
    ),
]

EXEMPT = {
    "Rotation.create_group": "takes no array",
    "Rotation.from_scipy": "takes a SciPy object",
    "Rotation.as_scipy": "returns a SciPy object",
}
