"""Derivatives and optimisation in the tangent space of any pytree that mixes rotations, poses and arrays.

A tangent has the tree's own structure, with a `(..., 3)` array of body-side rotation vectors in the
place of each `Rotation`, `(..., 6)` twists for each `Pose`, an array for each float array or Python float,
and `None` for any other leaf.
"""

from gimbax._learning.solvers import least_squares, minimise, optimizer
from gimbax._learning.tangent import grad, hessian, jacobian, minus, plus, project, value_and_grad, zeros

__all__ = [
    "grad",
    "hessian",
    "jacobian",
    "least_squares",
    "minimise",
    "minus",
    "optimizer",
    "plus",
    "project",
    "value_and_grad",
    "zeros",
]
