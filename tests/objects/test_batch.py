"""Batches handled like arrays, against NumPy on the components."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gimbax as gx

A, B = np.random.default_rng(0).normal(size=(2, 2, 3, 4))


def rotation(q, **labels):
    return gx.Rotation(q, **labels)


def pose(q, **labels):
    return gx.Pose(gx.Rotation(q, **labels), 2 * q[..., 1:])


pytestmark = pytest.mark.parametrize("make", [rotation, pose])


def same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda x, y: assert_array_equal(x, y, strict=True), found, expected)


def test_at_sets_and_gets(make):
    a = make(A, source="body")
    for index in (1, (slice(None), [2, 0]), A[..., 0] > 0):
        expected = A.copy()
        expected[index] = B[0, 0]
        same(a.at[index].set(make(B[0, 0], target="world")), make(expected, source="body", target="world"))
        same(a.at[index].get(), a[index])
    same(a.at[..., 0].set(a[:, 1])[:, 0], a[:, 1])
    assign = jax.jit(lambda a, k: a.at[k].set(make(B[1])))
    same(assign(a, 1), make(np.stack([A[0], B[1]]), source="body"))
    same(assign(a, 2), a)
    with pytest.raises(IndexError):
        a.at[2].set(a[0])
    with pytest.raises(TypeError, match="single"):
        a[0, 0].at[0].set(a[0, 0])


def test_stack_where_and_broadcast(make):
    a, b = make(A, source="body"), make(B)
    kind = type(a)
    for axis, of_array in (0, 0), (-1, 2), (1, 1):
        same(kind.stack([a, b], axis), make(np.stack([A, B], of_array), source="body"))
    mask = np.array([True, False, True])
    same(kind.where(mask, b[0, 0], a), make(np.where(mask[:, None], B[0, 0], A), source="body"))
    same(a[0].broadcast_to((4, 3)), make(np.broadcast_to(A[0], (4, 3, 4)), source="body"))


def test_bad_input_is_named(make):
    a, b = make(A, source="body"), make(B, source="camera")
    kind = type(a)
    for call in (lambda: kind.stack([a, b]), lambda: kind.where(True, a, b), lambda: a.at[0].set(b[0])):
        with pytest.raises(gx.FrameError, match="camera"):
            call()
    for call, message in [
        (lambda: kind.stack([]), "at least one"),
        (lambda: kind.stack([a, a[0]]), r"\(2, 3\) at index 0 and \(3,\) at index 1"),
        (lambda: kind.stack([a, a], 3), "axis must be from -3 to 2"),
        (lambda: kind.where(np.ones(4, bool), a, a), r"condition \(4,\)"),
        (lambda: a.broadcast_to(3), "does not broadcast"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match=f"gimbax {kind.__name__}s only"):
        a.at[0].set(B[0])
