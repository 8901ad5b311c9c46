"""Optax and Optimistix on pytrees that hold rotations and poses.

Both libraries see flat coordinates: the arrays themselves, three numbers for a rotation and six for a pose.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from gimbax._learning.tangent import is_element, is_float, over_parts, plus, project, zeros
from gimbax._numerics.algebra import scale, subtract
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import norm
from gimbax._objects.exporting import exportable
from gimbax._objects.pose import Pose
from gimbax._objects.rotation import Rotation
from gimbax._representations import group

if TYPE_CHECKING:
    import optax
    import optimistix


def _origin(tree: PyTree) -> PyTree:
    """A zero step for each rotation and pose, and `None` for all else."""
    return over_parts(lambda x: zeros(x) if is_element(x) else None, tree)


def _flatten(tree: PyTree, origin: PyTree) -> PyTree:
    """The coordinates of `tree`, where `origin` has those of its rotations."""
    return over_parts(lambda x, o: x if is_float(x) else o, tree, origin)


def _restore(tree: PyTree, origin: PyTree, flat: PyTree) -> PyTree:
    """The point near `tree` that has the coordinates `flat`."""

    def part(x: Any, o: Any, y: Any) -> Any:
        return x if y is None else plus(x, y - o) if is_element(x) else y

    return over_parts(part, tree, origin, flat)


@kernel(rotation=4, delta=3)
def _quaternion_step(rotation: Array, delta: ArrayLike) -> Array:
    """What to add to a quaternion to take this step."""
    q = unpack(rotation)
    size = norm(q)
    # Back to unit norm, unless that is so far away that the sum would round the step off.
    size = jnp.where(abs(size - 1) < 0.5, 1, size)
    return pack(subtract(scale(size, unpack(group.plus(rotation, delta))), q))


def _additive(x: Any, step: Any) -> Any:
    """The update for which `optax.apply_updates` takes this step from `x`."""
    if not is_element(x):
        return x if isinstance(x, Rotation | Pose) else step
    if isinstance(x, Rotation):
        return x._like(_quaternion_step(x.wxyz, step))
    return Pose(_additive(x.rotation, step[..., :3]), Pose.from_rotation(x.rotation).plus(step).translation)


@exportable
class _State(NamedTuple):
    travelled: PyTree
    inner: Any


def _dress(template: PyTree, flat: PyTree) -> PyTree:
    """`flat`, in the nodes of `template`: three coordinates take the place of each array of an element."""

    def part(x: Any, y: Any) -> Any:
        if not is_element(x):
            return y
        return jax.tree.unflatten(jax.tree.structure(x), jnp.split(y, len(x._arrays), -1))

    return over_parts(part, template, flat)


def _undress(tree: PyTree) -> PyTree:
    """The inverse of `_dress`."""
    return over_parts(lambda x: jnp.concatenate(x._arrays, -1) if is_element(x) else x, tree)


def optimizer(inner: "optax.GradientTransformation") -> "optax.GradientTransformationExtraArgs":
    """Make any Optax optimiser step along the rotation group, with no other change to the training loop.

    `update` takes gradients from `jax.grad` or from `manifold.grad`, and needs `params`. Its updates
    are for `optax.apply_updates`. Line searches, as in `optax.lbfgs`, take their usual `value`, `grad`
    and `value_fn`.

    `inner` sees each rotation as the sum of the body-side steps that it has taken, and keeps three
    numbers of momentum for it. Weight decay therefore pulls a rotation towards where it started. Poses
    are treated alike. A mask or a tree of labels may have one value in the place of a rotation or a
    pose, or come from `jax.tree.map`.
    """
    import optax

    inner = optax.with_extra_args_support(inner)

    def init(params: PyTree) -> _State:
        origin = _origin(params)
        flat = _flatten(params, origin)
        try:
            return _State(origin, inner.init(flat))
        except ValueError:
            # A mask that was mapped over `params` has their nodes, and fits only a tree that has them too.
            return _State(_dress(params, origin), inner.init(_dress(params, flat)))

    def update(updates: PyTree, state: _State, params: PyTree = None, **extra: Any) -> tuple[PyTree, _State]:
        if params is None:
            raise ValueError("params must be given: call update(grads, state, params)")

        travelled = _undress(state.travelled)
        for_inner = functools.partial(_dress, state.travelled)

        def on_flat(function: Callable[..., Any]) -> Callable[..., Any]:
            @functools.wraps(function)  # Optax reads the signature
            def call(flat: PyTree, *args: Any, **kwargs: Any) -> Any:
                return function(_restore(params, travelled, _undress(flat)), *args, **kwargs)

            return call

        extra |= {name: on_flat(extra[name]) for name in ("value_fn", "obj_fn") if name in extra}
        if "grad" in extra:
            extra["grad"] = for_inner(project(params, extra["grad"]))
        gradient, flat = for_inner(project(params, updates)), for_inner(_flatten(params, travelled))
        steps, inner_state = inner.update(gradient, state.inner, flat, **extra)
        steps = _undress(steps)

        def advance(x: Any, total: Any, step: Any) -> Any:
            return (total + step).astype(total.dtype) if is_element(x) else None

        travelled = for_inner(over_parts(advance, params, travelled, steps))
        return over_parts(_additive, params, steps), _State(travelled, inner_state)

    return optax.GradientTransformationExtraArgs(init, update)


class _OnFlat(eqx.Module):
    """A module, not a closure, so that a second solve does not compile again."""

    function: Callable[..., Any]
    centre: PyTree

    def restore(self, flat: PyTree) -> PyTree:
        return _restore(self.centre, _origin(self.centre), flat)

    def __call__(self, flat: PyTree, args: Any) -> Any:
        return self.function(self.restore(flat), args)


def _solve(driver: Callable[..., Any], fn: Any, solver: Any, y0: PyTree, args: Any, **options: Any) -> Any:
    # The solution does not depend on the guess.
    centre = over_parts(lambda x: lax.stop_gradient(x) if is_element(x) else x, y0)
    flat = _flatten(centre, _origin(centre))
    problem = _OnFlat(fn, over_parts(lambda x: None if is_float(x) else x, centre))
    solution = driver(problem, solver, flat, args, **options)
    return eqx.tree_at(lambda s: s.value, solution, problem.restore(solution.value))


def least_squares(
    fn: Callable[[PyTree, Any], PyTree], solver: Any, y0: PyTree, args: Any = None, **options: Any
) -> "optimistix.Solution":
    """`optimistix.least_squares`, with three unknowns for each rotation in `y0`, and six for each pose.

    `fn(y, args)` gets a pytree like `y0` and returns arrays of residuals, such as `Rotation.minus`
    gives. The solution's `value` is like `y0` too, and is differentiable in `args`. All keywords go
    to Optimistix.

    The unknowns are steps from `y0`, which reach every rotation and are regular up to a full turn.
    """
    import optimistix

    return _solve(optimistix.least_squares, fn, solver, y0, args, **options)


def minimise(
    fn: Callable[[PyTree, Any], Any], solver: Any, y0: PyTree, args: Any = None, **options: Any
) -> "optimistix.Solution":
    """`optimistix.minimise` for a scalar `fn(y, args)`. Otherwise as `least_squares`."""
    import optimistix

    return _solve(optimistix.minimise, fn, solver, y0, args, **options)
