"""A scan over some of its rows, which XLA's CPU back end compiles into a single kernel.

Run operation by operation, a large body spends several times its arithmetic on dispatch. To be one
kernel it must call no library routine, so it uses `matrices.product` for `matmul` and `sum`.
Derivatives are loops of the same kind. The reverse one repeats each step from its saved carry.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from gimbax._numerics.backend import xla
from gimbax._numerics.backend.opaque import Opaque, partly
from gimbax._numerics.backend.primitives import plainly
from gimbax._numerics.checks import usual_promotion
from gimbax._numerics.meshes import varying_with

Step = Callable[[Any, Any, Any], tuple[Any, Any]]


def scan(
    step: Step, fixed: Any, carry: Any, rows: Any, where: Array, reverse: bool = False, plain: bool = True
) -> tuple[Any, Any]:
    """`lax.scan` of `step(fixed, carry, row)` over the rows `where` marks. The others' results are zero.

    All leaves are floats, and `step` must close over no traced value. It is traced with no mesh.
    A step that may call a library is not `plain`.
    """
    leaves, structure = jax.tree.flatten((fixed, carry, rows))
    body = jax.jit(step)
    with plainly():
        last, result = body.eval_shape(_like(fixed), _like(carry), _like(rows, lambda shape: shape[1:]))
    results, result_tree = jax.tree.flatten((last, _like(result, lambda shape: (len(where), *shape))))

    def loop(alone: bool, where: Array, *leaves: Array) -> list[Array]:
        function: Any = functools.partial(_loop, body, reverse, alone)
        function = xla.one_kernel(function) if alone and plain else function
        found = function(where, *jax.tree.unflatten(structure, leaves), _room(result, len(where)))
        return _shaped(found, results)

    @jax.custom_jvp
    def run(*arrays: Array) -> Any:
        call = Opaque(functools.partial(loop, False), results, functools.partial(loop, True))
        return jax.tree.unflatten(result_tree, call(*arrays))

    run.defjvp(functools.partial(_differentiate, body, structure, reverse, plain), symbolic_zeros=True)
    return run(*varying_with((where, leaves), (where, *leaves)))


def once(step: Step, fixed: Any, carry: Any, row: Any) -> tuple[Any, Any]:
    """`step(fixed, carry, row)`, as a loop of one turn where that makes it a single kernel."""
    if not xla.JOINS_LOOPS:
        return step(fixed, carry, row)
    leaves, structure = jax.tree.flatten((fixed, carry, row))
    body = jax.jit(step)
    with plainly():
        last, result = body.eval_shape(*_like((fixed, carry, row)))
    results, result_tree = jax.tree.flatten((last, result))

    def direct(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(body(*jax.tree.unflatten(structure, leaves)))

    def looped(*leaves: Array) -> list[Array]:
        fixed, carry, row = jax.tree.unflatten(structure, leaves)
        rows = jax.tree.map(lambda x: x[None], row)
        return _shaped(
            _loop(body, False, True, jnp.ones(1, bool), fixed, carry, rows, _room(result, 1)), results
        )

    return jax.tree.unflatten(result_tree, Opaque(direct, results, looped)(*leaves))


def _room(result: Any, length: int) -> Any:
    """Zeros for `length` results. They are flat, since XLA takes several times as long to clear matrices."""
    return jax.tree.map(lambda x: jnp.zeros(length * x.size, x.dtype), result)


def _shaped(tree: Any, like: list[Any]) -> list[Array]:
    return [x.reshape(y.shape) for x, y in zip(jax.tree.leaves(tree), like, strict=True)]


def _like(tree: Any, shape: Callable[[Any], Any] = tuple) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(shape(x.shape), x.dtype), tree)


@custom_vmap
def _in_any_member(where: Array) -> Array:
    return where


_in_any_member.def_vmap(lambda _, batched, where: (_in_any_member(where.any(0)), False))


def _loop(
    body: Any, reverse: bool, alone: bool, where: Array, fixed: Any, carry: Any, rows: Any, room: Any
) -> Any:
    # The members of a batch go through the rows together, so that no index differs between them.
    length, visited = len(where), where if alone else _in_any_member(where)

    def place(k: Array) -> Array:
        return (length - 1 - k if reverse else k).astype(jnp.uint32)

    def pick(x: Array, k: Array) -> Array:
        return lax.dynamic_index_in_dim(x, place(k), 0, False)

    def store(k: Array, room: Array, x: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(room, x.ravel(), place(k) * x.size, 0)

    def next_marked(k: Array) -> Array:
        return lax.while_loop(lambda k: (k < length) & ~pick(visited, k), lambda k: k + 1, k)

    def one(state: Any) -> Any:
        k, carry, room = state
        both = body(fixed, carry, jax.tree.map(lambda x: pick(x, k), rows))
        if not alone:
            skipped = carry, jax.tree.map(jnp.zeros_like, both[1])
            both = jax.tree.map(functools.partial(jnp.where, pick(where, k)), both, skipped)
        return next_marked(k + 1), both[0], jax.tree.map(functools.partial(store, k), room, both[1])

    return lax.while_loop(lambda state: state[0] < length, one, (next_marked(jnp.int32(0)), carry, room))[1:]


@usual_promotion()
def _differentiate(body: Any, structure: Any, reverse: bool, plain: bool, primals: Any, tangents: Any) -> Any:
    where, (fixed, carry, rows) = primals[0], jax.tree.unflatten(structure, primals[1:])
    d_fixed, d_carry, d_rows = jax.tree.unflatten(structure, tangents[1:])
    d_fixed, d_rows = (
        {k: t for k, t in enumerate(jax.tree.leaves(x)) if not isinstance(t, SymbolicZero)}
        for x in (d_fixed, d_rows)
    )
    d_carry = jax.tree.map(
        lambda x, t: jnp.zeros_like(x) if isinstance(t, SymbolicZero) else t, carry, d_carry
    )
    moving_fixed, moving_rows = list(d_fixed), list(d_rows)

    def saving(fixed: Any, carry: Any, row: Any) -> Any:
        after, result = body(fixed, carry, row)
        return after, (result, carry)

    last, (results, carries) = scan(saving, fixed, carry, rows, where, reverse, plain)
    known, known_tree = jax.tree.flatten((where, fixed, rows, carries))
    inputs, input_tree = jax.tree.flatten((d_fixed, d_carry, d_rows))
    outputs, output_tree = jax.tree.flatten((last, results))
    count = len(known)

    def opened(fixed: Any, carry: Any, row: Any) -> tuple[Any, Any]:
        """The step as a function of what moves, and where that stands."""
        (a, a_tree), (b, b_tree) = jax.tree.flatten(fixed), jax.tree.flatten(row)
        with_a, with_b = (
            partly(lambda *x: jax.tree.unflatten(a_tree, x), a),
            partly(lambda *x: jax.tree.unflatten(b_tree, x), b),
        )
        point = {k: a[k] for k in moving_fixed}, carry, {k: b[k] for k in moving_rows}
        return lambda some_a, carry, some_b: body(with_a(some_a), carry, with_b(some_b)), point

    def push(both: Any, d_carry: Any, item: Any) -> Any:
        (fixed, d_fixed), (row, carry, d_row) = both, item
        return jax.jvp(*opened(fixed, carry, row), (d_fixed, d_carry, d_row))[1]

    def pull(fixed: Any, both: Any, item: Any) -> Any:
        row, carry, d_result = item
        function, point = opened(fixed, carry, row)
        more, d_carry, d_row = jax.vjp(function, *point)[1]((both[1], d_result))
        return (jax.tree.map(jnp.add, both[0], more), d_carry), d_row

    def forwards(*arrays: Array) -> list[Array]:
        where, fixed, rows, carries = jax.tree.unflatten(known_tree, arrays[:count])
        d_fixed, d_carry, d_rows = jax.tree.unflatten(input_tree, arrays[count:])
        return jax.tree.leaves(
            scan(push, (fixed, d_fixed), d_carry, (rows, carries, d_rows), where, reverse, plain)
        )

    def backwards(*arrays: Array) -> list[Array]:
        where, fixed, rows, carries = jax.tree.unflatten(known_tree, arrays[:count])
        d_last, d_results = jax.tree.unflatten(output_tree, arrays[count:])
        zeros = {k: jnp.zeros_like(jax.tree.leaves(fixed)[k]) for k in moving_fixed}
        return jax.tree.leaves(
            scan(pull, fixed, (zeros, d_last), (rows, carries, d_results), where, not reverse, plain)
        )

    linear = Opaque(forwards, _like(outputs), transposed=backwards, known=count)
    return (last, results), jax.tree.unflatten(output_tree, linear(*known, *inputs))
