"""Differentiable attitude for JAX.

Rotations are active and act on column vectors; quaternions are Hamilton's, `(w, x, y, z)`; angles
are radians; components come last in every shape and time comes first.
"""

import importlib as _importlib
import typing as _typing

from gimbax import (
    axis_angle,
    basis,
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
    passive,
    quat,
    rotvec,
    sensors,
    sixd,
    small,
    wahba,
)
from gimbax._estimation.estimate import estimate
from gimbax._interpolation.bspline import BSpline
from gimbax._interpolation.cubic import RotationSpline
from gimbax._interpolation.linear import Slerp, slerp
from gimbax._interpolation.quadrangle import Squad, squad
from gimbax._objects.labels import FrameError
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Tensor, Vector
from gimbax._propagation.body import RigidBody
from gimbax._propagation.covariance import propagate_covariance
from gimbax._propagation.increments import propagate_increments
from gimbax._propagation.propagate import propagate
from gimbax._propagation.simulate import simulate
from gimbax._tuning.tune import tune

__version__ = "0.1.0"

__all__ = [
    "BSpline",
    "FrameError",
    "Motion",
    "RigidBody",
    "Rotation",
    "RotationSpline",
    "Slerp",
    "Squad",
    "Tensor",
    "Vector",
    "axis_angle",
    "basis",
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
    "passive",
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
    "squad",
    "tune",
    "wahba",
]

# Modules with heavy or optional dependencies load on first use, and stay out of `import *`.
_LAZY = ("calibration", "io", "plot")


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY:
        return _importlib.import_module(f"gimbax.{name}")
    raise AttributeError(f"module 'gimbax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY, "__version__"])
