"""Operations in each layout of their loop, and their derivatives under broadcasting."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker

R = gx.Rotation


@pytest.mark.parametrize("batch", [(1, 1), (127,), (3, 67), (8192,), (8209,)], ids=str)
def test_every_size_of_batch_gives_the_same_values(batch):
    rng = np.random.default_rng(0)
    many, one = rng.normal(size=(*batch, 4)), rng.normal(size=4)
    a, b = (Scipy.from_quat(q, scalar_first=True) for q in (many, one))
    assert_allclose(
        jax.jit(lambda a, b: (R(a) @ R(b)).as_matrix())(many, one), (a * b).as_matrix(), atol=1e-14
    )


def test_derivatives_sum_over_what_was_broadcast():
    rng = np.random.default_rng(0)
    check = checker(lambda a, b, v: (R.from_rotvec(a) @ R(b)).apply(v))

    def reference(a, b, v):
        return Scipy.from_rotvec(a).as_matrix() @ Scipy.from_quat(b, scalar_first=True).as_matrix() @ v

    check(reference, rng.normal(size=(2, 1, 3)), rng.normal(size=(5, 4)), rng.normal(size=3))


def test_a_derivative_can_be_transposed_twice_and_differentiated_again():
    x, d = np.array([0.3, -0.2, 0.9]), np.array([1.0, 2.0, 3.0])

    @jax.jit
    def both(x):
        push = jax.linearize(gx.rotvec.to_quat, x)[1]
        pull = jax.linear_transpose(push, d)
        (again,) = jax.linear_transpose(lambda c: pull(c)[0], jnp.ones(4))(d)
        third = jax.grad(jax.grad(jax.grad(lambda s: gx.rotvec.to_quat(s * x)[0])))(1.0)
        return push(d), again, third

    pushed, again, third = both(x)
    half = np.linalg.norm(x) / 2
    assert_allclose(again, pushed, atol=1e-15)
    assert_allclose(third, half**3 * np.sin(half), rtol=1e-12)


def test_a_gradient_keeps_only_arguments_and_results():
    q = jax.ShapeDtypeStruct((1000, 4), float)
    pull_back = jax.eval_shape(lambda q: jax.vjp(lambda q: gx.euler.from_quat(q, "ZYX"), q)[1], q)
    assert sum(x.size for x in jax.tree.leaves(pull_back)) == q.size


def test_checkify_sees_a_nan_that_an_operation_makes():
    checked = jax.jit(checkify.checkify(gx.quat.normalize, checkify.float_checks))
    assert checked(np.ones(4))[0].get() is None
    assert "nan" in checked(np.zeros(4))[0].get()


def test_checkify_adds_a_check_for_each_operation_and_not_for_each_step():
    matrices, checked = np.zeros((8, 3, 3)), checkify.checkify(R.from_matrix, checkify.float_checks)
    plain, full = (jax.jit(f).lower(matrices).as_text().count("\n") for f in (R.from_matrix, checked))
    assert full < 1.2 * plain


def test_an_exported_function_keeps_labels():
    r = R.from_rotvec([0.1, 0.2, 0.3]).with_frames("body", "ned")
    back = jax.export.deserialize(jax.export.export(jax.jit(R.inv))(r).serialize()).call(r)
    assert (back.source, back.target) == ("ned", "body")
    assert_allclose(back.as_rotvec(), [-0.1, -0.2, -0.3])
