"""The checks that every public function must pass, driven by `tests/table`."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

from tests import table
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


def with_gradient(function):
    def total(arguments):
        result = function(*arguments)
        return sum((jnp.sum(x * x) for x in floats(result)), 0 * arguments[0].sum()), result

    return lambda *arguments: jax.grad(total, has_aux=True)(arguments)


def batch_of(entry, singles, batch):
    columns = zip(zip(*singles, strict=True), axes_of(entry), strict=True)
    return [gather(items, axis, batch) for items, axis in columns]


def batched(entry):
    return entry.call if entry.batches else jax.vmap(entry.call, axes_of(entry), entry.out_axis)


def spec(axis):
    return jax.P() if axis is None else jax.P(*[None] * axis, "b")


def assert_like_a_loop(entry, result, loop, batch):
    for found, items in zip(jax.tree.leaves(result), zip(*loop, strict=True), strict=True):
        expected = gather(items, entry.out_axis, batch)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10, strict=True)


def eager_loop(entry, singles):
    """The results of single calls, which must stay on their device and move no data unasked."""
    device = jax.devices()[1]
    results = []
    for arguments in jax.device_put(singles, device):
        with jax.transfer_guard("disallow" if entry.guarded else "allow"):
            results.append(jax.tree.leaves(entry.call(*arguments)))
    assert all(x.devices() == {device} for x in floats(results[0]))
    return jax.device_get(results)


def check_batches_and_vmap(entry, singles, loop):
    calls = {(3,): jax.vmap(entry.call, axes_of(entry), entry.out_axis)}
    calls |= dict.fromkeys([(3, 3), (0,)] * entry.batches, entry.call)
    inputs = {batch: batch_of(entry, singles, batch) for batch in calls}
    for batch, result in jax.jit(lambda xs: {k: calls[k](*x) for k, x in xs.items()})(inputs).items():
        assert_like_a_loop(entry, result, loop, batch)


def check_sharding(entry, singles, loop):
    mesh, specs = jax.make_mesh((4,), ("b",)), tuple(map(spec, axes_of(entry)))
    inputs = jax.device_put(batch_of(entry, singles, (4,)), [jax.NamedSharding(mesh, s) for s in specs])
    assert_like_a_loop(entry, jax.jit(batched(entry))(*inputs), loop, (4,))
    with jax.set_mesh(mesh):
        manual = jax.shard_map(batched(entry), in_specs=specs, out_specs=spec(entry.out_axis))
        for function in batched(entry), manual:
            jax.jit(with_gradient(function)).trace(*inputs)


def check_one_sharded_among_shared(entry, singles):
    mesh, batch, axes = jax.make_mesh((4,), ("b",)), batch_of(entry, singles, (4,)), axes_of(entry)
    for k in (k for k, axis in enumerate(axes) if axis is not None and entry.batches):
        arguments = list(singles[0])
        arguments[k] = batch[k]
        try:
            jax.eval_shape(entry.call, *arguments)
        except ValueError:
            continue  # the others cannot be shared
        arguments[k] = jax.device_put(batch[k], jax.NamedSharding(mesh, spec(axes[k])))
        with jax.set_mesh(mesh):
            jax.jit(with_gradient(entry.call)).trace(*arguments)


def check_export(entry, singles):
    (size,) = jax.export.symbolic_shape("b")
    types = [
        jax.ShapeDtypeStruct(x.shape if k is None else (*x.shape[:k], size, *x.shape[k:]), x.dtype)
        for x, k in zip(singles[0], axes_of(entry), strict=True)
    ]
    exported = jax.export.export(jax.jit(batched(entry)))(*types)
    assert jax.export.deserialize(exported.serialize()).out_tree == exported.out_tree


def check_dtypes_come_back(entry):
    for dtype in [jnp.float32] + [jnp.float16, jnp.bfloat16] * entry.halves:
        arguments = [jax.ShapeDtypeStruct(x.shape, dtype) for x in samples(entry, 1)[0]]
        assert {x.dtype for x in floats(jax.eval_shape(entry.call, *arguments))} <= {jnp.dtype(dtype)}


def check_fit_for_accelerators(entry):
    arguments = [jnp.asarray(x, jnp.float32) for x in samples(entry, 1)[0]]
    exported = jax.export.export(jax.jit(with_gradient(entry.call)), platforms=["cuda", "tpu"])(*arguments)
    assert all("HIGHEST" in line for line in exported.mlir_module().splitlines() if ".dot_general" in line)


def check_no_step_makes_a_nan(entry, singles):
    checked = checkify.checkify(with_gradient(entry.call), checkify.nan_checks)
    error, results = jax.jit(checked)(*singles[0])
    error.throw()
    assert all(np.isfinite(x).all() for x in floats(results))


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_shared_checks(entry):
    # One test for all, so that they run in one process and share its traces.
    singles = samples(entry, 9)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        loop = eager_loop(entry, singles)
        check_batches_and_vmap(entry, singles, loop)
        check_sharding(entry, singles, loop)
        check_one_sharded_among_shared(entry, singles)
        check_export(entry, singles)
        check_dtypes_come_back(entry)
        check_fit_for_accelerators(entry)
    check_no_step_makes_a_nan(entry, singles)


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
