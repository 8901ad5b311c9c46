"""The private primitives under JAX's transformations, and in their form for accelerators."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from gimbax._numerics.sequences import sums_before

Q = np.random.default_rng(0).normal(size=(2, 5, 4))


def test_vmap_over_any_axis_and_over_some_arguments():
    expected = gx.quat.rotate(Q, [1.0, 2.0, 3.0])
    mapped = jax.vmap(gx.quat.rotate, in_axes=(2, None), out_axes=1)
    assert_allclose(mapped(np.swapaxes(Q, 1, 2), jnp.array([1.0, 2.0, 3.0])), expected, atol=1e-14)


def test_linearize_and_checkpoint():
    def total(q):
        return gx.euler.from_quat(q, "ZYX").sum()

    _, linear = jax.linearize(total, Q[0])
    assert_allclose((jax.grad(jax.checkpoint(total))(Q[0]) * Q[1]).sum(), linear(Q[1]))


def test_export_with_a_symbolic_batch():
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 4"), np.float64)
    exported = jax.export.export(jax.jit(gx.quat.to_matrix))(shape)
    assert_allclose(exported.call(Q[0]), gx.quat.to_matrix(Q[0]), atol=1e-15)


@pytest.mark.parametrize("name", ["as_matrix", "as_rotvec", "as_euler"])
def test_the_code_for_accelerators_gives_the_same_values(name):
    """Lowered for CUDA, the module is plain StableHLO, which the CPU can run when told not to check."""
    options = ["ZYX"] * (name == "as_euler")

    def convert(rotvec):
        return getattr(gx.Rotation.from_rotvec(rotvec), name)(*options)

    rotvec = np.r_[Q[0, :, :3], np.zeros((1, 3))]
    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(jax.jit(convert), platforms=["cuda"], disabled_checks=unchecked)(rotvec)
    assert "stablehlo.sine" in exported.mlir_module()
    assert_allclose(exported.call(rotvec), getattr(Scipy.from_rotvec(rotvec), name)(*options), atol=1e-14)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_running_sums_and_their_transpose(platform):
    def both(x):
        sums, pull_back = jax.vjp(jax.vmap(sums_before), x)
        return sums, pull_back(x)[0]

    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    before, after = jax.export.export(jax.jit(both), platforms=[platform], disabled_checks=unchecked)(Q).call(
        Q
    )
    assert_allclose(before, Q.cumsum(1) - Q, atol=1e-14)
    assert_allclose(after, Q.sum(1, keepdims=True) - Q.cumsum(1), atol=1e-14)


SHARDED = """
import re
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
import gimbax as gx
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P

def work(q):
    r = gx.Rotation(q) @ gx.Rotation.from_euler("ZYX", [0.1, 0.2, 0.3])
    return gx.rotvec.from_matrix(r.as_matrix())

def both(q):
    return work(q), jax.grad(lambda q: (work(q) ** 2).sum())(q)

q = np.random.default_rng(0).normal(size=(2048, 4)).astype("float32")
expected = jax.jit(both)(q)
for kind, manual in ((AxisType.Auto, False), (AxisType.Explicit, False), (AxisType.Auto, True)):
    mesh = jax.make_mesh((4,), ("bodies",), axis_types=(kind,))
    x = jax.device_put(q, NamedSharding(mesh, P("bodies")))
    with jax.set_mesh(mesh):
        f = jax.shard_map(both, in_specs=P("bodies"), out_specs=P("bodies")) if manual else both
        compiled = jax.jit(f).lower(x).compile()
        assert not re.search("all-gather|all-reduce|all-to-all|collective-permute", compiled.as_text())
        for found, wanted in zip(compiled(x), expected):
            assert found.addressable_shards[0].data.shape[0] == 512
            np.testing.assert_allclose(found, wanted, atol=1e-4)
"""


def test_a_sharded_batch_stays_sharded():
    done = subprocess.run([sys.executable, "-c", SHARDED], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
