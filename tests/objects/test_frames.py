"""Frame labels: what they allow, what they refuse, and that they cost nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gimbax as gx


def turn(source, target):
    return gx.Rotation.from_rotvec([0.3, -0.2, 0.9]).with_frames(source, target)


def frames(r):
    return r.source, r.target


def test_labels_cancel_like_indices():
    world_from_camera = turn("body", "world") @ turn("camera", "body")
    assert frames(world_from_camera) == ("camera", "world")
    assert frames(world_from_camera.inv()) == ("world", "camera")
    assert world_from_camera.apply(gx.Vector([1, 2, 3], "camera")).frame == "world"
    assert world_from_camera.apply(gx.Vector([1, 2, 3], "world"), inverse=True).frame == "camera"


def test_no_label_matches_anything():
    assert frames(turn("body", "world") @ turn(None, None)) == (None, "world")
    assert turn("body", "world").apply(gx.Vector([1, 2, 3])).frame == "world"
    assert (gx.Vector([1, 2, 3]) + gx.Vector([1, 2, 3], "body")).frame == "body"


@pytest.mark.parametrize(
    ("a", "b", "advice"),
    [
        (("camera", "body"), ("body", "world"), "Did you mean `b @ a`"),
        (("world", "body"), ("camera", "body"), r"Did you mean `a.inv\(\) @ b`"),
        (("body", "world"), ("body", "camera"), r"Did you mean `a @ b.inv\(\)`"),
        (("body", "world"), ("camera", "gimbal"), "A rotation from 'gimbal' to 'body' between them"),
    ],
)
def test_a_wrong_product_says_what_would_fit(a, b, advice):
    with pytest.raises(gx.FrameError, match=f"b ends in '{b[1]}' but a starts from '{a[0]}'.*{advice}"):
        jax.jit(lambda a, b: a @ b)(turn(*a), turn(*b))


def test_other_mismatches():
    r, body, world = turn("body", "world"), gx.Vector([1, 2, 3], "body"), gx.Vector([1, 2, 3], "world")
    inertia = gx.Tensor(np.eye(3), "world")
    with pytest.raises(gx.FrameError, match=r"already in 'world'.*\.inv\(\)"):
        r.apply(world)
    for mistake in (
        lambda: body + world,
        lambda: body - world,
        lambda: body.dot(world),
        lambda: body.cross(world),
        lambda: r.plus(world),
        lambda: r.minus(r.inv()),
        lambda: r.apply(inertia),
        lambda: inertia @ body,
        lambda: inertia + gx.Tensor(np.eye(3), "body"),
        lambda: gx.Motion(r, world),
    ):
        with pytest.raises(gx.FrameError, match=r"(?=.*'body')(?=.*'world')"):
            mistake()


def test_labelled_and_unlabelled_code_give_the_same_jaxpr():
    def program(body, world, camera):
        def run(p, q, v):
            r = gx.Rotation(p).with_frames(body, world) @ gx.Rotation(q).with_frames(camera, body)
            return r.inv().apply(gx.Vector(v, world)).cross(gx.Vector(v, camera)).xyz

        return str(jax.make_jaxpr(run)(jnp.ones(4), jnp.ones(4), jnp.ones(3)))

    assert program("body", "world", "camera") == program(None, None, None)


def test_labels_survive():
    r = turn("body", "world")[None]
    for kept in (
        r[0],
        r.reshape(1, 1),
        r.astype("float32"),
        r.plus([0, 0, 1]),
        jax.jit(jax.vmap(lambda r: r))(r),
        jax.grad(lambda r: r.wxyz.sum())(r),
    ):
        assert frames(kept) == ("body", "world")


def test_vector_arithmetic():
    x, y = np.array([1.0, 2, 3]), np.array([0.5, -1, 4])
    a, b = gx.Vector(x, "body"), gx.Vector(y, "body")
    assert_allclose((2 * a - b / 4 + (y - a)).xyz, x + 0.75 * y)
    assert_allclose(a.cross(b).xyz, np.cross(x, y))
    assert_allclose([a.dot(b), a.norm()], [x @ y, np.linalg.norm(x)])


def test_a_tensor_is_carried_between_frames():
    r, inertia, omega = (
        turn("body", "world"),
        gx.Tensor(np.diag([1, 2, 3]), "body"),
        gx.Vector([3, 1, 2], "body"),
    )
    m, carried = r.as_matrix(), r.apply(inertia)
    assert carried.frame == "world"
    assert_allclose(carried.matrix, m @ inertia.matrix @ m.T, atol=1e-15)
    assert_allclose((carried @ r.apply(omega)).xyz, r.apply(inertia @ omega).xyz)


@pytest.mark.parametrize(
    ("target", "source", "image"),
    [
        ("ned", "enu", [2, 1, -3]),
        ("enu", "ned", [2, 1, -3]),
        ("frd", "flu", [1, -2, -3]),
        ("flu", "frd", [1, -2, -3]),
    ],
)
def test_the_fixed_changes(target, source, image):
    found = getattr(gx.frames, f"{target}_from_{source}")().apply(gx.Vector([1, 2, 3], source))
    assert found.frame == target
    assert_allclose(found.xyz, image, atol=1e-15)


def test_a_scan_needs_a_labelled_step():
    start, step = gx.Rotation.identity().with_frames("body", "ned"), gx.Rotation.identity()

    def run(advance):
        return jax.eval_shape(lambda r: jax.lax.scan(lambda r, _: (advance(r), None), r, length=2)[0], start)

    with pytest.raises(TypeError, match="pytree metadata"):
        run(lambda r: r @ step)
    assert run(lambda r: r @ step.with_frames("body", "body")).source == "body"
    assert run(lambda r: r.plus([0, 0, 1])).source == "body"
