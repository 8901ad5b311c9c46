"""Steps and derivatives in the tangent space of a pytree that mixes rotations, poses and arrays."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from gimbax._numerics.algebra import scale
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._objects.pose import Pose
from gimbax._objects.rotation import Rotation
from gimbax._representations import hub

Argnums = int | tuple[int, ...]


def is_element(x: Any) -> bool:
    """Whether `x` is a `Rotation` or a `Pose` whose arrays have not been filtered out."""
    if isinstance(x, Pose):
        return is_element(x.rotation) and x.translation is not None
    return isinstance(x, Rotation) and x.wxyz is not None


def _is_part(x: Any) -> bool:
    # A pose that has lost one of its arrays to a filter is a plain container of the other.
    return x is None or is_element(x) or (isinstance(x, Rotation | Pose) and not jax.tree.leaves(x))


def is_float(x: Any) -> bool:
    """Whether `x` is a leaf that has a derivative."""
    return isinstance(x, float) or eqx.is_inexact_array(x)


def over_parts(function: Callable[..., Any], tree: PyTree, *others: PyTree) -> PyTree:
    """`jax.tree.map` that takes each `Rotation` and `Pose` of `tree`, and each `None`, as one leaf."""
    return jax.tree.map(function, tree, *others, is_leaf=_is_part)


@functools.partial(jax.jit, keep_unused=True)  # so that the result is on the same device
def _no_step(x: Any) -> Array:
    if not is_element(x):
        return jnp.zeros_like(x)
    return jnp.concatenate([jnp.zeros_like(array[..., :3]) for array in x._arrays], -1)


def zeros(tree: PyTree) -> PyTree:
    """The tangent of `tree` that is no step.

    >>> gx.manifold.zeros({"mount": gx.Rotation.identity(), "gain": 2.0, "name": "left"})
    {'gain': Array(0., dtype=float32...), 'mount': Array([0., 0., 0.], dtype=float32), 'name': None}
    """
    return over_parts(lambda x: _no_step(x) if is_element(x) or is_float(x) else None, tree)


def plus(tree: PyTree, delta: PyTree) -> PyTree:
    """`tree` after the step `delta`: `plus` for rotations and poses, a sum for arrays.

    A part whose step is `None` stays as it is. Dtypes and labels are kept. This takes the place of
    `optax.apply_updates` for updates that are tangents.
    """

    def step(x: Any, d: Any) -> Any:
        if d is None:
            return x
        if isinstance(d, Rotation | Pose):
            raise ValueError(
                f"delta must have an array of steps for each {d._kind}, got a {d._kind}; "
                "take gradients with manifold.grad, or convert them with manifold.project"
            )
        if is_element(x):
            return x.plus(d).astype(x.dtype)
        return jnp.add(x, d).astype(jnp.result_type(x)) if hasattr(x, "dtype") else jnp.add(x, d)

    return over_parts(step, tree, delta)


def minus(tree: PyTree, other: PyTree) -> PyTree:
    """The shortest step `delta` for which `plus(other, delta)` is `tree`."""

    def step(x: Any, y: Any) -> Any:
        if is_element(x):
            return x.minus(y)
        return jnp.subtract(x, y) if is_float(x) else None

    return over_parts(step, tree, other)


@operation(rotation=4, gradient=4, force=3)
def _project(rotation: ArrayLike, gradient: ArrayLike, force: ArrayLike | None = None) -> Array:
    """The transpose of `δ → q ⊗ (0, δ/2)`, and for a pose that of `v → R v` too."""
    back = hub.conjugate(unpack(rotation))
    torque = scale(0.5, hub.product(back, unpack(gradient))[1:])
    return pack(torque if force is None else (*torque, *hub.rotate(back, unpack(force))))


def project(tree: PyTree, gradient: PyTree) -> PyTree:
    """The tangent gradient at `tree`, from what `jax.grad` gave. Parts that are already tangents pass."""

    def convert(x: Any, g: Any) -> Any:
        if not isinstance(g, Rotation | Pose):
            return g
        if not jax.tree.leaves(g):
            return None
        pairs = zip(x._arrays, g._arrays, strict=True)
        return _project(x._arrays[0], *(jnp.zeros_like(own) if d is None else d for own, d in pairs))

    return over_parts(convert, tree, gradient)


def _in_tangent(transform: Callable[..., Any], function: Callable[..., Any], argnums: Argnums) -> Any:
    """`transform` of `function` as a function of a step from its arguments, evaluated at no step."""
    chosen = (argnums,) if isinstance(argnums, int) else tuple(argnums)

    @functools.wraps(function)
    def at(*args: Any, **kwargs: Any) -> Any:
        if not all(-len(args) <= k < len(args) for k in chosen):
            raise ValueError(f"argnums is {argnums}, but the call has {len(args)} positional arguments")

        def after(delta: PyTree) -> Any:
            moved = list(args)
            for k, step in zip(chosen, (delta,) if isinstance(argnums, int) else delta, strict=True):
                moved[k] = plus(moved[k], step)
            return function(*moved, **kwargs)

        start = zeros(args[argnums] if isinstance(argnums, int) else tuple(args[k] for k in chosen))
        return transform(after)(start)

    return at


def grad(function: Callable[..., Any], argnums: Argnums = 0, has_aux: bool = False) -> Callable[..., Any]:
    """As `jax.grad`, but in the tangent: three numbers for a rotation, six for a pose, in body axes.

    >>> goal = gx.Rotation.from_rotvec([0.0, 0.0, 0.25])
    >>> gx.manifold.grad(gx.losses.geodesic_squared)(gx.Rotation.identity(), goal)[2].round(4)
    Array(-0.5, dtype=float32)
    """
    return _in_tangent(functools.partial(jax.grad, has_aux=has_aux), function, argnums)


def value_and_grad(
    function: Callable[..., Any], argnums: Argnums = 0, has_aux: bool = False
) -> Callable[..., Any]:
    """As `jax.value_and_grad`, with the gradient of `grad`."""
    return _in_tangent(functools.partial(jax.value_and_grad, has_aux=has_aux), function, argnums)


def hessian(function: Callable[..., Any], argnums: Argnums = 0) -> Callable[..., Any]:
    """As `jax.hessian`, in the step of `plus`. It is symmetric, and is the Riemannian Hessian."""
    return _in_tangent(jax.hessian, function, argnums)


def jacobian(function: Callable[..., Any], argnums: Argnums = 0) -> Callable[..., Any]:
    """As `jax.jacfwd`, from tangent to tangent: a `Rotation` in the result has three rows as well."""

    def transform(after: Callable[[PyTree], PyTree]) -> Callable[[PyTree], PyTree]:
        # The result is evaluated twice, and not held constant, so that it can be differentiated again.
        return lambda start: jax.jacfwd(lambda delta: minus(after(delta), after(start)))(start)

    return _in_tangent(transform, function, argnums)
