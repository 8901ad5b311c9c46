"""Batches, `jit` and derivatives."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gimbax as gx
from gimbax._estimation import driver, loops, stacks
from gimbax.estimators import Kalman, Madgwick, Mahony
from tests.estimation.scenes import handheld, name, spinning


def close(found, expected, atol=1e-9):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=atol, rtol=1e-7, strict=True)


def fields(result):
    return result.rotation.wxyz, result.gyro_bias, result.covariance


def test_a_batch_of_several_chunks_under_jit_matches_a_loop(monkeypatch):
    method = Kalman()
    logs = [handheld(seed)[:200] for seed in (0, 1)]
    expected = jax.tree.map(lambda *x: np.stack(x, 1), *(fields(log.run(method)) for log in logs))
    monkeypatch.setattr(driver, "CHUNK", 72)
    arrays = [np.stack(x, 1) for x in zip(*(log.arrays[1:] for log in logs), strict=True)]
    close(jax.jit(lambda *x: fields(gx.estimate(*x, method=method)))(logs[0].times, *arrays), expected)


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


@pytest.mark.parametrize("method", [Kalman(), Madgwick()], ids=name)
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


def test_the_loop_and_its_derivatives_match_scan():
    def step(ours, matrix, carry, row):
        spread = jnp.eye(3) + row[:, None] * row * (1 + carry[0] ** 2)
        w = stacks.whitener(spread) if ours else jnp.linalg.inv(jnp.linalg.cholesky(spread))
        product = stacks.product if ours else jnp.matmul
        carry = jnp.sin(product(product(matrix, w), carry))
        return carry, carry[0] * row

    def ours(x):
        last, rows = loops.scan(functools.partial(step, True), x[:3], x[3], x[4:], 3, reverse=True)
        return last.sum() + (rows**2).sum()

    def plain(x):
        last, rows = jax.lax.scan(functools.partial(step, False, x[:3]), x[3], x[4:7], reverse=True)
        return last.sum() + (rows**2).sum()

    def derivatives(f):
        x = np.random.default_rng(0).normal(size=(2, 8, 3))
        return jax.jit(
            lambda x: (jax.jacfwd(f)(x[0]), jax.hessian(f)(x[0]), jax.grad(lambda x: jax.vmap(f)(x).sum())(x))
        )(x)

    close(derivatives(ours), derivatives(plain))
