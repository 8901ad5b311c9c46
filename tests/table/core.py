"""Representations, geometry and objects."""

from functools import partial

import numpy as np

import gimbax as gx
from tests.table import Entry, matrix, normal, quat, scalar, series, times, vector

R = gx.Rotation
AXES = [[0.0, 0.6, 0.8], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
square, sixd = normal(3, 3), normal(6)


def entry(name, *makers, **options):
    module, function = name.split(".")
    return Entry(name, partial(getattr(getattr(gx, module), function), **options), makers)


def representation(module, maker, **options):
    """The functions that all representations have."""
    makers = {
        "to_quat": [maker],
        "from_quat": [quat],
        "to_matrix": [maker],
        "from_matrix": [matrix],
        "rate": [maker, vector],
        "angular_velocity": [maker, maker],
    }
    return [entry(f"{module}.{f}", *m, **options) for f, m in makers.items() if not f.endswith(f"_{module}")]


def axes(rng):
    return np.array(AXES)


def with_axes(entry):
    return Entry(entry.name, lambda *x: entry.call(*x[:-1], axes=x[-1]), (*entry.makers, axes))


def methods(makers, call, *names):
    """One entry for several thin methods; `call` takes the name and the arrays."""
    return Entry(names[0], lambda *x: [call(n.split(".")[1], *x) for n in names], makers, also=names[1:])


def motion(q, omega, alpha):
    return gx.Motion(R(q), omega, alpha)


MOTION = quat, vector, vector


def vectors(a, b, c):
    a, b = gx.Vector(a, "body"), gx.Vector(b, "body")
    return a.dot(b), a.cross(b), a.norm(), (a + b) * c, (a - b) / c


def spinning(t):
    return R.from_euler("Z", t) @ R.from_euler("X", t * t)


ENTRIES = [
    *representation("quat", quat),
    *representation("matrix", matrix),
    *(e for module in ("rotvec", "gibbs", "mrp") for e in representation(module, vector)),
    *representation("sixd", sixd),
    *representation("euler", vector, seq="ZYX"),
    *map(with_axes, representation("davenport", vector, order="extrinsic")),
    Entry("axis_angle.to_quat", lambda n, a: gx.axis_angle.to_quat((n, a)), (vector, scalar)),
    Entry("axis_angle.to_matrix", lambda n, a: gx.axis_angle.to_matrix((n, a)), (vector, scalar)),
    entry("axis_angle.from_quat", quat),
    entry("axis_angle.from_matrix", matrix),
    Entry("axis_angle.rate", lambda n, a, w: gx.axis_angle.rate((n, a), w), (vector, scalar, vector)),
    Entry(
        "axis_angle.angular_velocity",
        lambda n, a, dn, da: gx.axis_angle.angular_velocity((n, a), (dn, da)),
        (vector, scalar) * 2,
    ),
    *(entry(f"quat.{f}", quat) for f in ("conjugate", "inverse", "norm", "normalize", "exp", "log")),
    *(entry(f"quat.{f}", quat) for f in ("left_matrix", "right_matrix", "canonical")),
    entry("quat.multiply", quat, quat),
    entry("quat.power", quat, scalar),
    entry("quat.rotate", quat, vector),
    entry("quat.between", vector, vector),
    Entry("quat.unflip", gx.quat.unflip, (series(quat),), axis=1, out_axis=1),
    entry("matrix.hat", vector),
    entry("matrix.rotate", matrix, vector),
    *(entry(f"matrix.{f}", square) for f in ("vee", "nearest", "renormalize")),
    entry("matrix.is_rotation", matrix),
    entry("rotvec.rotate", vector, vector),
    entry("rotvec.wrap", lambda rng: 3 * vector(rng)),
    *(entry(f"rotvec.{side}_jacobian{i}", vector) for side in ("left", "right") for i in ("", "_inverse")),
    entry("euler.gimbal_margin", vector, seq="ZYX"),
    Entry("euler.unwrap", partial(gx.euler.unwrap, seq="ZYX"), (series(vector),), axis=1, out_axis=1),
    entry("mrp.shadow", vector),
    entry("mrp.switch", vector),
    *(entry(f"passive.rot{k}", *[scalar] * len(k)) for k in ("1", "2", "3", "321", "313")),
    Entry("passive.sequence", partial(gx.passive.sequence, "231"), (scalar,) * 3),
    entry("basis.change_matrix", square, square),
    entry("basis.change", normal(2), normal(2, 2), normal(2, 2)),
    entry("basis.change_operator", square, square, square),
    *(entry(f"basis.{f}", square) for f in ("gram", "orthonormalize", "is_orthogonal", "is_right_handed")),
    entry("small.to_matrix", vector),
    entry("small.to_quat", vector),
    entry("small.from_matrix", matrix),
    entry("small.from_quat", quat),
    entry("small.compose", vector, vector),
    entry("Rotation.from_quat", quat, scalar_first=False),
    entry("Rotation.from_matrix", matrix),
    *(entry(f"Rotation.from_{form}", vector) for form in ("rotvec", "mrp", "gibbs")),
    entry("Rotation.from_sixd", sixd),
    entry("Rotation.from_axis_angle", vector, scalar),
    entry("Rotation.from_two_vectors", vector, vector),
    Entry("Rotation.from_euler", partial(R.from_euler, "zx", degrees=True), (normal(2),)),
    Entry("Rotation.from_davenport", lambda a, n: R.from_davenport(n, "i", a), (vector, axes)),
    methods(
        (quat,),
        lambda name, q: getattr(R(q), name)(),
        *(f"Rotation.as_{form}" for form in ("matrix", "rotvec", "axis_angle", "mrp", "gibbs", "sixd")),
    ),
    methods(
        (quat,),
        lambda name, q: getattr(R(q), name)(),
        *(f"Rotation.{name}" for name in ("magnitude", "inv", "with_frames")),
    ),
    Entry("Rotation.as_quat", lambda q: R(q).as_quat(True, scalar_first=False), (quat,)),
    Entry("Rotation.as_euler", lambda q: R(q).as_euler("zxz", degrees=True), (quat,)),
    Entry("Rotation.as_davenport", lambda q, n: R(q).as_davenport(n, "i"), (quat, axes)),
    Entry("Rotation.__matmul__", lambda a, b: R(a) @ R(b), (quat, quat)),
    Entry("Rotation.__pow__", lambda q, n: R(q) ** n, (quat, scalar)),
    Entry("Rotation.apply", lambda q, v: R(q).apply(v, inverse=True), (quat, vector)),
    Entry("Rotation.plus", lambda q, v: R(q).plus(v), (quat, vector)),
    Entry("Rotation.minus", lambda a, b: R(a).minus(R(b)), (quat, quat)),
    Entry("Vector", vectors, (vector, vector, scalar)),
    Entry("Tensor", lambda q, m, v: R(q).apply(gx.Tensor(m)) @ v, (quat, square, vector)),
    Entry("Motion.inv", lambda *m: motion(*m) @ motion(*m).inv(), MOTION),
    Entry("Motion.velocity", lambda x, *m: motion(*m).velocity(x, -x), (vector, *MOTION)),
    Entry("Motion.acceleration", lambda x, *m: motion(*m).acceleration(x, -x, x + x), (vector, *MOTION)),
    Entry("Motion.of", partial(gx.Motion.of, spinning), (scalar,)),
    Entry(
        "Motion.from_samples",
        lambda q, t: gx.Motion.from_samples(R(q), t),
        (series(quat), times()),
        axis=(1, None),
        out_axis=1,
    ),
    Entry(
        "Rotation.reshape",
        lambda q: R(q).reshape(-1).reshape(np.shape(q)[:-1]).astype(q.dtype),
        (quat,),
        also=("Rotation.astype",),
    ),
]

EXEMPT = {
    "FrameError": "an exception",
    "axis_angle.AxisAngle": "a named tuple",
    "Rotation.identity": "takes no array",
    "Rotation.random": "takes no float array",
    "frames": "take no array",
    "io": "reads files",
    "plot": "draws pictures",
}
