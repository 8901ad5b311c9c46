"""The names that `import gimbax` offers."""

from gimbax import (
    axis_angle,
    basis,
    control,
    davenport,
    distributions,
    estimators,
    euler,
    frames,
    gibbs,
    integrators,
    losses,
    manifold,
    matrix,
    mrp,
    nn,
    observations,
    passive,
    quat,
    rotvec,
    sensors,
    sixd,
    small,
    spacecraft,
    wahba,
    wigner,
)
from gimbax._estimation.estimate import estimate
from gimbax._interpolation.bspline import BSpline
from gimbax._interpolation.cubic import RotationSpline
from gimbax._interpolation.linear import Slerp, slerp
from gimbax._interpolation.quadrangle import Squad, squad
from gimbax._learning.adapters.flax import register_with_flax
from gimbax._objects.labels import FrameError
from gimbax._objects.motion import Motion
from gimbax._objects.pose import Pose
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Tensor, Vector
from gimbax._propagation.bodies.body import RigidBody
from gimbax._propagation.bodies.simulate import simulate
from gimbax._propagation.covariance import propagate_covariance
from gimbax._propagation.increments import propagate_increments
from gimbax._propagation.preintegrate import preintegrate
from gimbax._propagation.preintegrated import Preintegrated
from gimbax._propagation.propagate import propagate
from gimbax._tuning.tune import tune

__all__ = [
    "BSpline",
    "FrameError",
    "Motion",
    "Pose",
    "Preintegrated",
    "RigidBody",
    "Rotation",
    "RotationSpline",
    "Slerp",
    "Squad",
    "Tensor",
    "Vector",
    "axis_angle",
    "basis",
    "control",
    "davenport",
    "distributions",
    "estimate",
    "estimators",
    "euler",
    "frames",
    "gibbs",
    "integrators",
    "losses",
    "manifold",
    "matrix",
    "mrp",
    "nn",
    "observations",
    "passive",
    "preintegrate",
    "propagate",
    "propagate_covariance",
    "propagate_increments",
    "quat",
    "rotvec",
    "sensors",
    "simulate",
    "sixd",
    "slerp",
    "small",
    "spacecraft",
    "squad",
    "tune",
    "wahba",
    "wigner",
]

register_with_flax()
