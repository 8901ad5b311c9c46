"""The loop over marked rows, and the small products in it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gimbax._numerics.backend import loops, matrices

MARKED = np.array([True, False, True, True, False])


def step(ours, matrix, carry, row):
    spread = jnp.eye(3) + row[:, None] * row * (1 + carry[0] ** 2)
    w = matrices.whitener(spread, 0.5) if ours else jnp.linalg.inv(jnp.linalg.cholesky(spread))
    product = matrices.product if ours else jnp.matmul
    carry = jnp.sin(product(product(matrix, w), carry))
    return carry, carry[0] * row


def ours(x, marked=MARKED):
    last, rows = loops.scan(
        functools.partial(step, True), x[:3], x[3], x[4:], jnp.asarray(marked), reverse=True
    )
    return last.sum() + (rows**2).sum()


def plain(x, marked=MARKED):
    last, rows = jax.lax.scan(functools.partial(step, False, x[:3]), x[3], x[4:][marked], reverse=True)
    return last.sum() + (rows**2).sum()


def test_the_loop_and_its_derivatives_match_scan():
    x = np.random.default_rng(0).normal(size=(2, 9, 3))

    def derivatives(f):
        return jax.jit(lambda x: (jax.hessian(f)(x[0]), jax.grad(lambda x: jax.vmap(f)(x).sum())(x)))(x)

    for found, expected in zip(derivatives(ours), derivatives(plain), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_members_on_several_devices_keep_their_own_rows():
    x, marked = np.random.default_rng(0).normal(size=(2, 9, 3)), np.stack([MARKED, ~MARKED])
    sharding = jax.NamedSharding(jax.make_mesh((2,), ("b",)), jax.P("b"))
    found = jax.jit(jax.vmap(ours))(*jax.device_put((x, marked), sharding))
    np.testing.assert_allclose(found, [plain(*pair) for pair in zip(x, marked, strict=True)], atol=1e-12)


def test_a_single_turn_matches_a_plain_call_when_mapped_and_differentiated():
    x = np.random.default_rng(0).normal(size=(2, 5, 3))

    def results(call):
        def f(x):
            carry, row = call(x[:3], x[3], x[4])
            return carry + row

        return jax.jit(lambda x: (f(x[0]), jax.vmap(f)(x), jax.vmap(jax.jacrev(f))(x)))(x)

    found = results(functools.partial(loops.once, functools.partial(step, True)))
    for a, b in zip(found, results(functools.partial(step, False)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-12)


@pytest.mark.parametrize("size", [1, 8, 21, 33])
def test_the_whitener_inverts_choleskys_factor(size):
    root = np.random.default_rng(size).normal(size=(size, size))
    spread = np.eye(size) + root @ root.T
    found = jax.jit(matrices.whitener, static_argnums=1)(spread, 0.5)
    np.testing.assert_allclose(found, np.linalg.inv(np.linalg.cholesky(spread)), atol=1e-12)
