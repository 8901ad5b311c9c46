"""Batches, `jit` and derivatives."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gimbax as gx
from gimbax.estimators import Kalman, Madgwick, Mahony, Smoother
from gimbax.observations import Attitude, Velocity
from tests.estimation.scenes import handheld, name, spinning


def close(found, expected, atol=1e-9):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=atol, rtol=1e-7, strict=True)


def fields(result):
    return result.rotation.wxyz, result.gyro_bias, result.covariance


def on_mesh(*arrays):
    """With the second axis split among four devices, on explicit axes."""
    mesh = jax.make_mesh((4,), ("b",))
    return mesh, jax.device_put(arrays, jax.NamedSharding(mesh, jax.P(None, "b")))


def test_a_sharded_batch_matches_a_loop():
    logs = [handheld(seed)[:600] for seed in range(4)]
    logs[1].acc[:7] = logs[2].gyr[100:200] = np.nan
    expected = jax.tree.map(lambda *x: np.stack(x, 1), *(fields(log.run(Kalman())) for log in logs))
    _, arrays = on_mesh(*(np.stack(x, 1) for x in zip(*(log.arrays[1:] for log in logs), strict=True)))
    found = jax.jit(lambda *x: fields(gx.estimate(*x)))(logs[0].times, *arrays)
    assert found[0].sharding.spec[1] == "b"
    close(found, expected)


@pytest.mark.parametrize("method", [Kalman(), Smoother()], ids=name)
def test_it_traces_in_every_mode(method):
    times = np.arange(500) / 100

    def run(gyr, acc, wxyz, fixes):
        observations = Attitude(gx.Rotation(wxyz), 0.01), Velocity(fixes, 0.1, times=np.array([0.105, 0.106]))
        result = gx.estimate(times, gyr, acc, acc, observations=observations, method=method)
        return result.covariance[..., 0, 0] + result.rotation.wxyz[..., 0] + result.log_likelihood

    mesh, arrays = on_mesh(
        *(np.ones((n, 4, k), np.float32) for n, k in ((500, 3), (500, 3), (500, 4), (2, 3)))
    )
    split = jax.P(None, "b")
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        for function in (run, jax.vmap(run, 1, 1)):
            result = jax.jit(function).trace(*arrays).jaxpr.out_avals[0]
            assert (result.shape, result.dtype, result.sharding.spec) == ((500, 4), np.float32, split)
        with jax.set_mesh(mesh):
            result = jax.jit(jax.shard_map(run, in_specs=split, out_specs=split)).eval_shape(*arrays)
            assert result.shape == (500, 4)


def test_an_eager_call_keeps_its_device_and_passes_the_transfer_guard():
    log, device = handheld()[:50], jax.devices()[1]
    arrays = jax.device_put(log.arrays, device)
    with jax.transfer_guard("disallow"):
        result = gx.estimate(*arrays, method=Mahony())
    assert {x.device for x in jax.tree.leaves(result)} == {device}
    close(fields(result), fields(log.run(Mahony())))


@pytest.mark.x32
def test_epoch_times_that_jit_has_narrowed_give_nan():
    log = spinning(np.arange(20) / 100, (0, 0, 1.3))
    run = jax.jit(lambda *x: gx.estimate(*x, method=Mahony()).rotation.wxyz)
    assert np.isnan(run(1.7e9 + log.times, log.gyr, log.acc)[1:]).all()
    assert 2 * np.arcsin(run(log.times, log.gyr, log.acc)[-1, 3]) == pytest.approx(1.3 * 0.19, abs=1e-5)
    with pytest.raises(ValueError, match="too large"):
        gx.estimate((1.7e9 + log.times).astype(np.float32), log.gyr, log.acc)


def test_state_is_carried_through_a_scan_and_methods_are_mapped():
    log, gains = handheld()[:200], [0.1, 2.0]

    def streamed(kp, *arrays):
        def step(state, chunk):
            result = gx.estimate(*chunk, method=Mahony(kp), state=state)
            return result.state, result.rotation.wxyz

        state, _ = step(None, [x[:20] for x in arrays])
        return jax.lax.scan(step, state, [x[20:].reshape(9, 20, *x.shape[1:]) for x in arrays])[1]

    found = jax.jit(jax.vmap(streamed, (0, None, None, None, None)))(jnp.array(gains), *log.arrays)
    close(found.reshape(2, 180, 4), np.stack([log.run(Mahony(kp)).rotation.wxyz for kp in gains])[:, 20:])


def test_a_log_that_jit_takes_for_a_constant():
    log = spinning([0, 0.01, 0.02])
    close(jax.jit(lambda: log.run(Mahony()).rotation.wxyz)(), log.run(Mahony()).rotation.wxyz)


def test_a_traced_time_that_runs_backwards_gives_nan():
    log = handheld()[:20]
    log.times[10] = 0
    wxyz = jax.jit(lambda *x: gx.estimate(*x, method=Mahony()).rotation.wxyz)(*log.arrays)
    assert np.isfinite(wxyz[:10]).all()
    assert np.isnan(wxyz[10:]).all()


@pytest.mark.parametrize("method", [Kalman(), Smoother(), Madgwick()], ids=name)
def test_gradients_match_differences_and_are_finite_when_nothing_happens(method):
    rng = np.random.default_rng(0)
    log = handheld()[:400]
    log.acc[5] = log.gyr[50] = log.mag[::2] = np.nan
    weights = rng.normal(size=(400, 4))

    def total(method, gyr, acc, mag):
        result = gx.estimate(log.times, gyr, acc, mag, method=method)
        spread = 0 if result.covariance is None else result.covariance[100:].sum()
        return (result.rotation.wxyz * weights).sum() + result.gyro_bias.sum() + spread

    gradient = jax.jit(jax.grad(lambda point: total(*point)))
    point = (dataclasses.replace(method, delay=0.01), *log.arrays[1:])
    slopes, (leaves, tree) = jax.tree.leaves(gradient(point)), jax.tree.flatten(point)
    for k, slope in enumerate(slopes):
        step = 1e-5 * np.nan_to_num(leaves[k]) * rng.normal(size=np.shape(slope))
        ends = [total(*tree.unflatten([*leaves[:k], leaves[k] + s, *leaves[k + 1 :]])) for s in (step, -step)]
        np.testing.assert_allclose((slope * step).sum(), (ends[0] - ends[1]) / 2, rtol=1e-3, atol=1e-11)
    still = spinning(log.times)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradient((point[0], *still.arrays[1:]))))


def test_the_kalman_filter_is_fit_for_accelerators():
    arrays = [x.astype(np.float32) for x in handheld()[:30].arrays]
    function = jax.jit(lambda *x: fields(gx.estimate(*x)))
    assert {x.dtype for x in function.eval_shape(*arrays)} == {np.dtype(np.float32)}
    text = jax.export.export(function, platforms=["cuda", "tpu"])(*arrays).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("[HIGHEST, HIGHEST]" in line for line in products)
    assert "xla_cpu_small_call" not in text
