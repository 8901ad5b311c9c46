"""The losses against SciPy, brute force and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax import losses

A, B = (Rotation.random(40, rng=seed) for seed in (0, 1))
AXIS = np.array([1.0, 2.0, 2.0])
FLIP = Rotation.from_rotvec(np.pi * np.array([0, 1, -1]) / np.sqrt(2))
OF_ANGLE = {
    losses.geodesic: lambda angle: angle,
    losses.geodesic_squared: np.square,
    losses.chordal: lambda angle: np.sqrt(8) * np.sin(angle / 2),
    losses.chordal_squared: lambda angle: 4 * (1 - np.cos(angle)),
}


def ours(rotation, factor=1.0):
    return gx.Rotation(factor * rotation.as_quat(scalar_first=True))


@pytest.mark.parametrize("loss", OF_ANGLE)
def test_values_ignore_sign_and_norm(loss):
    expected = OF_ANGLE[loss]((A.inv() * B).magnitude())
    np.testing.assert_allclose(jax.jit(loss)(ours(A, -3e200), ours(B, 1e-200)), expected, rtol=1e-13)


def test_chordal_is_the_frobenius_distance():
    expected = np.linalg.norm(A.as_matrix() - B.as_matrix(), axis=(1, 2))
    np.testing.assert_allclose(jax.jit(losses.chordal)(ours(A), ours(B)), expected, rtol=1e-13)


@pytest.mark.x32
def test_float32_resolves_tiny_turns_and_nearly_half_turns():
    turns = ours(Rotation.from_rotvec(np.outer([1e-4, np.pi - 1e-4], AXIS / 3)))
    np.testing.assert_allclose(losses.geodesic(gx.Rotation.identity(), turns), [1e-4, 3.1414927], rtol=3e-7)


@pytest.mark.parametrize(
    ("loss", "options", "curvature"),
    [
        (losses.geodesic_squared, {}, 2 * np.eye(3)),
        (losses.chordal_squared, {}, 4 * np.eye(3)),
        (losses.geodesic_squared, {"axis": AXIS}, 2 * (np.eye(3) - np.outer(AXIS, AXIS) / 9)),
        (losses.geodesic_squared, {"symmetry": FLIP}, 2 * np.eye(3)),
    ],
)
def test_squares_are_smooth_at_equal_rotations(loss, options, curvature):
    options = {name: ours(x) if name == "symmetry" else x for name, x in options.items()}

    def at(r):
        return loss(r, ours(A[0], -1), **options)

    gradient, hessian = jax.jit(lambda r: (gx.manifold.grad(at)(r), gx.manifold.hessian(at)(r)))(ours(A[0]))
    np.testing.assert_allclose(gradient, 0, atol=1e-14)
    np.testing.assert_allclose(hessian, curvature, atol=1e-13)


def test_gradients_of_the_plain_distances_point_along_the_geodesic_and_are_zero_at_zero():
    b = Rotation.concatenate([A[:1], B[1:]])
    step = (b.inv() * A).as_rotvec()
    angle = np.linalg.norm(step, axis=1, keepdims=True)
    direction = np.r_[np.zeros((1, 3)), step[1:] / angle[1:]]
    for loss, slope in (losses.geodesic, 1), (losses.chordal, np.sqrt(2) * np.cos(angle / 2)):
        gradient = jax.jit(jax.vmap(jax.grad(loss)))(
            ours(A), gx.Rotation(ours(b).wxyz.at[0].set(ours(A).wxyz[0]))
        )
        np.testing.assert_allclose(gx.manifold.project(ours(A), gradient), slope * direction, atol=1e-12)


def test_symmetry_takes_the_least_over_a_set_for_each_pair():
    sets = [Rotation.create_group(name) for name in ("T", "D6")]
    expected = [np.min([(A.inv() * B * s).magnitude() for s in group], axis=0) for group in sets]
    both = gx.Rotation(np.stack([group.as_quat(scalar_first=True) for group in sets])[:, None])
    np.testing.assert_allclose(
        jax.jit(losses.geodesic)(ours(A), ours(B), symmetry=both), expected, rtol=1e-13
    )


def test_an_axis_of_revolution_leaves_the_angle_between_the_axes():
    # The last pair is a half turn across the axis, where every twist is as good as any other.
    a, b = Rotation.concatenate([A, Rotation.identity()]), Rotation.concatenate([B, FLIP])
    u, v = a.apply(AXIS), b.apply(AXIS)
    angle = np.arctan2(np.linalg.norm(np.cross(u, v), axis=1), (u * v).sum(1))
    np.testing.assert_allclose(jax.jit(losses.geodesic)(ours(a), ours(b), axis=AXIS), angle, atol=1e-13)
    cylinder = jax.jit(losses.geodesic)(ours(a), ours(b), axis=AXIS, symmetry=ours(FLIP))
    np.testing.assert_allclose(cylinder, np.minimum(angle, np.pi - angle), atol=1e-13)


def test_bad_input_is_named():
    r = gx.Rotation.identity().with_frames("body", "world")
    with pytest.raises(gx.FrameError, match="inv"):
        losses.geodesic(r, r.inv())
    with pytest.raises(gx.FrameError, match="axis is in 'world'"):
        losses.geodesic(r, r, axis=gx.Vector(AXIS, "world"))
    with pytest.raises(ValueError, match="b must be a gimbax Rotation"):
        losses.chordal(r, jnp.eye(3))
    with pytest.raises(ValueError, match="axis is zero"):
        losses.geodesic(r, r, axis=[0, 0, 0])
    assert np.isnan(losses.geodesic(ours(A, 0), ours(B))).all()
