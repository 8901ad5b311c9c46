"""Run batches across four CPU devices, and check that they stay apart.

    python -m tests.propagation.devices                  one process
    python -m tests.propagation.devices PORT RANK        one of two processes, on loopback

The number of devices is fixed when JAX starts, so this cannot run inside the test process.
"""

import functools
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from jaxlib import _jax

import gimbax as gx
from gimbax.integrators import Hold, Midpoint
from tests.propagation.motions import INERTIA

R = gx.Rotation
COLLECTIVE = re.compile(r"all-reduce|all-gather|all-to-all|reduce-scatter|collective-|ragged-all")
TIMES = np.array([0, 0.1, 0.15, 0.3])


def series(omega):
    return omega * np.cos(TIMES, dtype="float32")[:, None, None]


def sampled(q, omega):
    return gx.propagate(R(q), series(omega), TIMES).as_matrix()


def long(q, omega):
    return gx.propagate(R(q), omega * jnp.ones((1001, 1, 1)), np.arange(1001) / 1000, method=Hold()).wxyz


def timed(q, omega):
    return gx.propagate(R(q), lambda t, _: t * omega, TIMES, method=Midpoint()).wxyz


def steered(q, omega):
    return gx.propagate(R(q), lambda t, r: r.apply(omega), TIMES).wxyz


def uncertain(q, omega):
    return gx.propagate_covariance(gx.propagate_increments(R(q), series(omega)[1:]), TIMES, omega**2)


def simulated(q, omega):
    body = gx.RigidBody((1 + omega[:, :1, None] ** 2) * INERTIA)
    options = {"torque": lambda t, r, w: -w, "method": Midpoint(), "checkpoint": True}
    return gx.simulate(body, R(q), omega, TIMES, **options).rotation.wxyz


def gradient(function):
    def pulled(q, omega):
        result, pull_back = jax.vjp(function, q, omega)
        return pull_back(result + 1)[1][None]

    return pulled


def check(function, count, kind):
    """A result of shape `(T, count, ...)` is right, is sharded as its input is, and needs no collective."""
    rng = np.random.default_rng(0)
    host = rng.standard_normal((count, 4), "float32"), rng.standard_normal((count, 3), "float32")
    mesh = jax.make_mesh(
        (4,), ("bodies",), axis_types=(AxisType.Auto if kind == "auto" else AxisType.Explicit,)
    )
    rows, columns = PartitionSpec("bodies"), PartitionSpec(None, "bodies")
    arguments = [
        jax.make_array_from_callback(x.shape, NamedSharding(mesh, rows), x.__getitem__) for x in host
    ]
    with jax.set_mesh(mesh):
        spread = jax.shard_map(function, in_specs=rows, out_specs=columns) if kind == "manual" else function
        compiled = jax.jit(spread).lower(*arguments).compile()
        result = compiled(*arguments)
    assert not COLLECTIVE.findall(compiled.as_text()), (function, kind)
    assert result.sharding.is_equivalent_to(NamedSharding(mesh, columns), result.ndim), (function, kind)
    alone = jax.jit(function)
    for shard in result.addressable_shards:
        expected = alone(*(x[shard.index[1]] for x in host))
        np.testing.assert_allclose(
            shard.data, expected, rtol=1e-4, atol=1e-4 * abs(np.asarray(expected)).max()
        )


def one_process():
    jax.config.update("jax_num_cpu_devices", 4)
    # Small batches step in chunks or blocks.
    for function, count in (sampled, 8), (timed, 8), (steered, 8), (uncertain, 8):
        check(function, count, "auto")
    check(gradient(simulated), 8, "auto")
    blocks = gradient(long)
    for kind in "auto", "explicit", "manual":
        check(blocks, 4, kind)
    for kind in "explicit", "manual":
        check(simulated, 8, kind)


def one_of_two(port, rank):
    jax.config.update("jax_num_cpu_devices", 2)
    # JAX has no option for the address that the processes would exchange data on.
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, 2, int(rank), initialization_timeout=120, **options)
    assert (jax.process_count(), jax.device_count()) == (2, 4)
    check(timed, 8, "auto")
    check(simulated, 8, "auto")
    jax.distributed.shutdown()


if __name__ == "__main__":
    one_of_two(*sys.argv[1:]) if sys.argv[1:] else one_process()
    print("checked")
