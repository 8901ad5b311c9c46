"""The checks that every public function must pass, driven by `tests/table`."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests import table
from tests.compiling import QUICKLY
from tests.surface import public_names

ENTRIES, EXEMPT = table.load()


def axes_of(entry):
    return entry.axis if isinstance(entry.axis, tuple) else (entry.axis,) * len(entry.makers)


def samples(entry, count):
    """Arguments for `count` single calls."""
    rng = np.random.default_rng(0)
    shared = [make(rng) for make in entry.makers]
    pairs = list(zip(entry.makers, axes_of(entry), shared, strict=True))
    return [[np.asarray(x if axis is None else make(rng)) for make, axis, x in pairs] for _ in range(count)]


def gather(items, axis, batch):
    """The first of `items`, as a batch of this shape at `axis`."""
    if axis is None:
        return items[0]
    chosen = np.stack(items, axis).take(np.arange(np.prod(batch)), axis)
    return chosen.reshape(chosen.shape[:axis] + batch + chosen.shape[axis + 1 :])


def floats(result):
    return [x for x in jax.tree.leaves(result) if jnp.issubdtype(x.dtype, jnp.floating)]


def with_gradient(entry):
    def total(arguments):
        result = entry.call(*arguments)
        return sum((jnp.sum(x * x) for x in floats(result)), 0 * arguments[0].sum()), result

    return lambda *arguments: jax.grad(total, has_aux=True)(arguments)


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from equations(inner)


def check_batches_and_vmap_match_a_loop(entry, shapes):
    singles = samples(entry, 9)
    one = jax.jit(entry.call, compiler_options=QUICKLY)
    loop = [jax.tree.leaves(one(*arguments)) for arguments in singles]
    batches = [(3,)] + shapes * entry.batches
    calls = [jax.vmap(entry.call, axes_of(entry), entry.out_axis)] + [entry.call] * 4
    columns = list(zip(zip(*singles, strict=True), axes_of(entry), strict=True))
    inputs = [[gather(items, axis, batch) for items, axis in columns] for batch in batches]
    together = jax.jit(lambda xs: [f(*x) for f, x in zip(calls, xs, strict=False)], compiler_options=QUICKLY)
    for batch, result in zip(batches, together(inputs), strict=True):
        for found, items in zip(jax.tree.leaves(result), zip(*loop, strict=True), strict=True):
            expected = gather(items, entry.out_axis, batch)
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10, strict=True)


def check_dtypes_come_back(entry):
    for dtype in [jnp.float32] + [jnp.float16, jnp.bfloat16] * entry.halves:
        arguments = [jax.ShapeDtypeStruct(x.shape, dtype) for x in samples(entry, 1)[0]]
        assert {x.dtype for x in floats(jax.eval_shape(entry.call, *arguments))} <= {jnp.dtype(dtype)}


def check_fit_for_accelerators(entry):
    arguments = [jnp.asarray(x, jnp.float32) for x in samples(entry, 1)[0]]
    function = jax.jit(with_gradient(entry))
    for equation in equations(function.trace(*arguments).jaxpr.jaxpr):
        if equation.primitive.name == "dot_general":
            assert set(equation.params["precision"] or [None]) == {jax.lax.Precision.HIGHEST}
    assert jax.export.export(function, platforms=["cuda", "tpu"])(*arguments).platforms == ("cuda", "tpu")


def check_no_step_makes_a_nan(entry):
    arguments = [jnp.asarray(x) for x in samples(entry, 1)[0]]
    with jax.debug_nans(True), jax.disable_jit():
        gradient, result = with_gradient(entry)(*arguments)
    assert all(np.isfinite(x).all() for x in floats((gradient, result)))


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_shared_checks(entry):
    # One test for all four, so that they run in one process and share its traces.
    check_batches_and_vmap_match_a_loop(entry, [(3,), (4,), (3, 3), (0,)])
    check_dtypes_come_back(entry)
    check_fit_for_accelerators(entry)
    check_no_step_makes_a_nan(entry)


def test_every_public_function_is_in_the_table():
    names = public_names()
    listed = {name for entry in ENTRIES for name in (entry.name.split()[0], *entry.also)} | set(EXEMPT)
    assert not {name for name in listed if "__" not in name} - set(names)
    missing = [
        name
        for name, member in names.items()
        if callable(member)
        and not any(f"{name}.".startswith(f"{other}.") for other in listed)
        and not (inspect.isclass(member) and any(other.startswith(f"{name}.") for other in listed))
    ]
    assert not missing
