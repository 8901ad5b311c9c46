"""`Pose` against SciPy's `RigidTransform`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform, Rotation

import gimbax as gx
from tests.differences import checker

RNG = np.random.default_rng(0)
A, B = (RigidTransform.from_exp_coords(RNG.normal(size=(6, 6))) for _ in range(2))
V, TWISTS, DUAL, WEIGHTS = (
    RNG.normal(size=(6, 3)),
    RNG.normal(size=(6, 6)),
    RNG.normal(size=(6, 8)),
    RNG.random(6),
)
GRID = RigidTransform.from_matrix(A.as_matrix().reshape(2, 3, 4, 4))
AXIS = np.array([2.0, -1.0, 2.0]) / 3


def ours(x):
    """The same rotation or pose, with a quaternion of another norm and sign."""
    if isinstance(x, Rotation):
        return gx.Rotation(-3 * x.as_quat(scalar_first=True))
    return gx.Pose(ours(x.rotation), x.translation)


# Each takes a class of poses, and the conversion of SciPy's objects to its library.
CALLS = {
    "constructors": lambda C, c: [
        C.identity(),
        C.identity(2),
        C.identity(shape=(2, 3)),
        C.from_rotation(c(A.rotation)),
        C.from_translation(V),
        C.from_components(V, c(A.rotation[0])),
        C.from_components([1, 2, 3], c(A.rotation)),
        C.from_matrix(A.as_matrix() * [[1.1], [1], [0.9], [1]]),
        C.from_exp_coords(2 * TWISTS),
        *(C.from_dual_quat(DUAL, scalar_first=first) for first in (True, False)),
    ],
    "conversions": lambda C, c: [
        *c(A).as_components(),
        c(A).as_exp_coords(),
        *(c(A).as_dual_quat(scalar_first=first) for first in (True, False)),
    ],
    "group": lambda C, c: [
        c(A) * c(B),
        c(A[0]) * c(B),
        c(A) * c(B.rotation),
        c(B.rotation) * c(A),
        c(A).inv(),
        c(A).apply(V),
        c(A[0]).apply(V, inverse=True),
        *(c(A) ** n for n in (-2, -1, 0, 0.375, 1)),  # SciPy rounds the exponent to float32
    ],
    "batch": lambda C, c: [
        C.concatenate([c(A), c(B[0])]),
        c(A)[[4, 1]],
        list(c(A))[2],
        np.array([len(c(A)), c(A).single, c(A)[0].single, *c(GRID).shape]),
        c(A).mean(),
        c(GRID).mean(WEIGHTS.reshape(2, 3), axis=-1),
    ],
}


@pytest.mark.parametrize("name", CALLS)
def test_results_are_scipys(name):
    for pair in zip(CALLS[name](gx.Pose, ours), CALLS[name](RigidTransform, lambda x: x), strict=True):
        found, expected = (x.as_matrix() if hasattr(x, "as_matrix") else x for x in pair)
        assert_allclose(found, expected, atol=1e-13, strict=True)


def test_every_method_of_scipy_is_there_and_poses_convert():
    assert {name for name in vars(RigidTransform) if name[0] != "_"} <= set(dir(ours(A)))
    assert_allclose(gx.Pose.from_scipy(A).as_scipy().as_matrix(), A.as_matrix(), atol=1e-14)


def test_steps_and_the_adjoint():
    a, b = ours(A), ours(B)
    stepped = (A * RigidTransform.from_exp_coords(TWISTS)).as_matrix()
    assert_allclose(a.plus(TWISTS).as_matrix(), stepped, atol=1e-13)
    assert_allclose(a.minus(b), (B.inv() * A).as_exp_coords(), atol=1e-13)
    in_world = RigidTransform.from_exp_coords((np.array(a.adjoint()) @ TWISTS[..., None])[..., 0])
    assert_allclose((in_world * A).as_matrix(), stepped, atol=1e-13)


def test_a_missing_pose_of_zero_weight_is_left_out():
    gaps = ours(A).at[2].set(gx.Pose(gx.Rotation(np.full(4, np.nan)), np.full(3, np.nan)))
    weights = WEIGHTS * (np.arange(6) != 2)
    assert_allclose(gaps.mean(weights).as_matrix(), A.mean(weights).as_matrix(), atol=1e-14)


def exponential(twists):
    generators = np.zeros((*twists.shape[:-1], 4, 4))
    generators[..., :3, :3], generators[..., :3, 3] = (
        np.cross(np.eye(3), twists[..., None, :3]),
        twists[..., 3:],
    )
    return expm(generators)


def test_two_derivatives_of_the_exponential_at_zero_and_at_a_half_turn():
    twists = np.c_[np.outer([0, 1e-9, 1e-3, 1.6, np.pi, 4.9], AXIS), V]
    checker(lambda x: gx.Pose.from_exp_coords(x).as_matrix())(exponential, twists)


def test_two_derivatives_of_the_logarithm_at_zero_and_at_a_half_turn():
    angles = np.array([0, 1e-9, 1e-3, 1.6, 3, np.pi])
    quats = np.c_[np.cos(angles / 2).round(15), np.outer(np.sin(angles / 2), AXIS)]

    def logarithm(q, t):
        """On the branch that goes on past a half turn."""
        size = np.linalg.norm(q[:, 1:], axis=1, keepdims=True)
        omega = 2 * np.arctan2(size, q[:, :1]) * q[:, 1:] / np.maximum(size, 1e-300)
        columns = [exponential(np.c_[omega, np.tile(axis, (6, 1))])[:, :3, 3] for axis in np.eye(3)]
        return np.c_[omega, np.linalg.solve(np.stack(columns, -1), t[..., None])[..., 0]]

    checker(lambda q, t: gx.Pose(gx.Rotation(q), t).as_exp_coords())(logarithm, quats, V)


def test_two_derivatives_of_products_and_inverses():
    def chain(make, q, t):
        return (make(q, t) * make(q[::-1], t).inv()).apply(t[::-1])

    def by_scipy(q, t):
        return RigidTransform.from_components(t, Rotation.from_quat(q, scalar_first=True))

    quats = np.r_[2 * np.eye(4), DUAL[:2, :4]]
    check = checker(lambda *x: chain(lambda q, t: gx.Pose(gx.Rotation(q), t), *x))
    check(lambda *x: chain(by_scipy, *x), quats, V)


def test_labels_are_kept_and_checked():
    world_from_body, body_from_camera = (
        ours(A).with_frames("body", "world"),
        ours(B).with_frames("camera", "body"),
    )

    def frames(pose):
        return pose.rotation.source, pose.rotation.target

    assert frames(world_from_body @ body_from_camera) == ("camera", "world")
    assert frames(world_from_body @ body_from_camera.rotation) == ("camera", "world")
    assert frames(world_from_body.rotation @ body_from_camera) == ("camera", "world")
    assert frames(world_from_body.inv()) == ("world", "body")
    assert frames(world_from_body.plus(TWISTS)) == frames(world_from_body.mean()) == ("body", "world")
    assert frames(world_from_body**0.3) == (None, None)
    assert world_from_body.apply(gx.Vector(V, "body")).frame == "world"
    for call in (
        lambda: body_from_camera @ world_from_body,
        lambda: body_from_camera.rotation @ world_from_body,
        lambda: world_from_body.apply(gx.Vector(V, "body"), inverse=True),
        lambda: world_from_body.minus(body_from_camera),
        lambda: gx.Pose(world_from_body.rotation, gx.Vector(V, "body")),
    ):
        with pytest.raises(gx.FrameError):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: gx.Pose(V, r), "swapped"),
        (lambda r: gx.Pose.from_components(r, V), "swapped"),
        (lambda r: gx.Pose(A.rotation, V), "rotation must be a gimbax Rotation"),
        (lambda r: gx.Pose(r, V[:4]), r"rotation \(6,\) and translation \(4,\)"),
        (lambda r: gx.Pose(r, [1, 2]), r"translation must have shape \(\.\.\., 3\)"),
        (lambda r: gx.Pose.from_matrix(A.as_matrix().mT), "matrix at index 0 .* transposed"),
        (lambda r: gx.Pose.from_matrix(A.as_matrix() * [[-1], [1], [1], [1]]), "mirror"),
        (lambda r: gx.Pose.from_exp_coords(TWISTS * [1, 1, 1, 1, 1, np.nan]), "not finite"),
        (lambda r: gx.Pose.from_dual_quat(0 * DUAL, scalar_first=True), "real part is zero"),
        (lambda r: gx.Pose(r, V).plus(V), r"delta must have shape \(\.\.\., 6\)"),
        (lambda r: gx.Pose(r, V).minus(r), "other must be a gimbax Pose"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(ours(A.rotation))


def test_a_traced_bad_matrix_gives_nan_in_its_element_alone():
    matrices = A.as_matrix()
    matrices[1, 3, 0], matrices[2, 0] = 1, -matrices[2, 0]
    found = jax.jit(gx.Pose.from_matrix)(matrices).apply(V)
    assert jnp.isnan(found).all(-1).tolist() == [False, True, True, False, False, False]
