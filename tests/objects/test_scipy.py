"""`Rotation` against SciPy's, given the same arguments."""

import copy
import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.spatial.transform import Rotation as JaxScipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx

R = gx.Rotation
RNG = np.random.default_rng(0)
A, B = Scipy.random(6, rng=RNG), Scipy.random(6, rng=RNG)
GRID = Scipy.random(shape=(2, 3), rng=RNG)
X, Y = RNG.normal(size=(2, 6, 3))
WEIGHTS = RNG.uniform(0.5, 2, 6)
AXES = np.array([[0.0, 0.6, 0.8], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


def assert_same(found, expected, atol=1e-12):
    if isinstance(expected, tuple):
        assert len(found) == len(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, atol)
    elif isinstance(expected, Scipy):
        assert (found.shape, found.single) == (expected.shape, expected.single)
        assert_allclose(found.as_scipy().as_matrix(), expected.as_matrix(), atol=atol, rtol=0)
    elif expected is None:
        assert found is None
    else:
        assert np.shape(found) == np.shape(expected)
        assert_allclose(found, expected, atol=atol, rtol=1e-12)


def wrap(rotation):
    return R(rotation.as_quat(scalar_first=True))


def test_every_method_takes_scipys_arguments():
    def arguments(owner, name):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(getattr(owner, name)).parameters.values()
        ]

    special = {"__mul__", "__pow__", "__len__", "__iter__", "__bool__"}
    for name in special | {name for name in dir(Scipy) if name[0] != "_"}:
        if isinstance(getattr(Scipy, name), property):
            assert isinstance(getattr(R, name), property)
        elif name != "random":
            expected = [
                (word, kind, inspect.Parameter.empty if word == "scalar_first" else default)
                for word, kind, default in arguments(Scipy, name)
            ]
            assert arguments(R, name) == expected, name


# Each takes the class and a function that brings a SciPy rotation into it.
CALLS = {
    "from_quat": lambda C, _: C.from_quat(3 * A.as_quat(), scalar_first=False),
    "from_matrix": lambda C, _: C.from_matrix(A.as_matrix() + 0.1 * X[:3]),
    "from_valid_matrix": lambda C, _: C.from_matrix(A.as_matrix(), assume_valid=True),
    "from_rotvec": lambda C, _: C.from_rotvec(200 * X, True),
    "from_mrp": lambda C, _: C.from_mrp(X),
    "from_euler": lambda C, _: (C.from_euler("zxz", 90 * X, True), C.from_euler("XY", X[:, :2])),
    "from_one_angle": lambda C, _: (C.from_euler("x", 1), C.from_euler("x", [1]), C.from_euler("x", [[1]])),
    "from_davenport": lambda C, _: (C.from_davenport(AXES, "e", X), C.from_davenport(AXES[0], "i", 30, True)),
    "identity": lambda C, _: (C.identity(), C.identity(0), C.identity(2), C.identity(shape=(2, 3))),
    "as_quat": lambda _, r: (r(A).as_quat(scalar_first=False), r(A).as_quat(True, scalar_first=True)),
    "as_others": lambda _, r: (r(A).as_matrix(), r(A).as_rotvec(True), r(A).as_mrp(), r(A).magnitude()),
    "as_angles": lambda _, r: (r(A).as_euler("zxz", True), r(A).as_davenport(AXES, "extrinsic")),
    "apply": lambda _, r: (r(A).apply(X), r(A[0]).apply(X, inverse=True), r(A).apply(X[0])),
    "compose": lambda _, r: (r(A) * r(B), r(A[0]) * r(B), r(A).inv()),
    "power": lambda _, r: tuple(r(A) ** n for n in (-1, 0, 1, 0.3, -2.5)),
    "index": lambda _, r: (r(A)[-1], r(A)[1:4], r(A)[[0, 0]], r(A)[WEIGHTS > 1], r(GRID)[1], *r(A[:2])),
    "mean": lambda _, r: r(A).mean(WEIGHTS),
    "mean_over_axes": lambda _, r: (r(GRID).mean(WEIGHTS[:3], axis=0), r(A[0]).mean()),
    "concatenate": lambda C, r: (
        C.concatenate([r(A), r(B[0]), r(B[:2])]),
        C.concatenate([r(A[0])]),
        C.concatenate((r(GRID), r(GRID))),
        C.concatenate(r(A)),
    ),
    "approx_equal": lambda _, r: (
        r(A).approx_equal(r(B), atol=2.2),
        r(A).approx_equal(r(B), 130, degrees=True),
        r(A).approx_equal(r(A * Scipy.from_rotvec(np.outer([0, 0.5, 0.9, 1.1, 2, 9], [1e-8, 0, 0])))),
    ),
    "reduce": lambda _, r: (
        r(A).reduce(r(B[:4]), r(B[1:]), return_indices=True),
        r(A).reduce(right=r(Scipy.create_group("O")), return_indices=True),
        r(A[0]).reduce(r(B)),
        r(A).reduce(),
    ),
    "align": lambda C, _: (C.align_vectors(X, Y, WEIGHTS), C.align_vectors(X, Y, [1, 2, np.inf, 0, 1, 1])),
    "align_with_sensitivity": lambda C, _: C.align_vectors(X, Y, WEIGHTS, True),
    "align_one_pair": lambda C, _: C.align_vectors(X[0], Y[0]),
}


@pytest.mark.parametrize("name", CALLS)
def test_results_are_scipys(name):
    def ours():
        return CALLS[name](R, wrap)

    # Two run eagerly, and leave their compiled code to the tests of labels and of bad input.
    found = ours() if name in ("align", "mean") else jax.jit(ours)()
    assert_same(found, CALLS[name](Scipy, lambda rotation: rotation))


@pytest.mark.parametrize("axis", "XyZ")
@pytest.mark.parametrize("group", ["I", "O", "T", "C1", "C2", "C7", "D1", "D2", "D5", "D6"])
def test_groups_are_scipys_in_order(group, axis):
    assert_same(R.create_group(group, axis), Scipy.create_group(group, axis))


def test_conversions_to_and_from_scipy():
    for rotation in (A, A[0], GRID, A[:0]):
        assert_same(R.from_scipy(rotation), rotation)
    assert_same(R.from_scipy(JaxScipy.from_quat(jnp.asarray(A.as_quat()))), A)
    assert_same(R(-3 * wrap(A).wxyz), A)


def test_copies_keep_values_and_labels():
    rotation = wrap(A).with_frames("body", "world")
    for copied in (pickle.loads(pickle.dumps(rotation)), copy.deepcopy(rotation)):
        assert_array_equal(copied.wxyz, rotation.wxyz)
        assert (copied.source, copied.target) == ("body", "world")


def test_labels_are_kept_and_checked():
    r = wrap(A).with_frames("body", "world")
    aligned = R.align_vectors(gx.Vector(X, "world"), gx.Vector(Y, "body"), WEIGHTS)[0]
    for result in (
        r.mean(WEIGHTS),
        R.concatenate([wrap(B), r]),
        r.reduce(right=R.create_group("O")),
        aligned,
    ):
        assert (result.source, result.target) == ("body", "world")
    for mistake in (
        lambda: R.concatenate([r, r.inv()]),
        lambda: r.approx_equal(r.inv()),
        lambda: r.reduce(r),
    ):
        with pytest.raises(gx.FrameError):
            mistake()


def test_reduce_has_the_derivative_of_the_chosen_product():
    group = R.create_group("O")
    index = wrap(A).reduce(right=group, return_indices=True)[2]
    found, expected = jax.jit(
        jax.jacfwd(lambda q: (R(q).reduce(right=group).as_rotvec(), (R(q) @ group[index]).as_rotvec()))
    )(wrap(A).wxyz)
    assert_allclose(found, expected, atol=1e-13)


@pytest.mark.x32
def test_approx_equal_forgives_float32_rounding_and_no_more():
    r = wrap(A)
    assert (r @ wrap(B) @ wrap(B).inv()).approx_equal(r).all()
    assert not r.plus([1e-5, 0, 0]).approx_equal(r).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: R.create_group("C0"), "group must be"),
        (lambda: R.create_group("C2", "w"), "axis must be"),
        (lambda: R.concatenate([]), "at least one"),
        (lambda: R.concatenate([wrap(A), wrap(GRID)]), "all axes but the first"),
        (lambda: R.from_scipy(wrap(A)), "must be a SciPy Rotation"),
        (lambda: wrap(A).approx_equal(A), "must be a gimbax Rotation"),
        (lambda: wrap(A).reduce(wrap(GRID)), r"left must be one rotation or have shape \(n,\)"),
        (lambda: R.align_vectors(X, Y[:5]), r"b must have shape \(..., 6, 3\)"),
        (lambda: R.align_vectors(X, Y, -WEIGHTS), "weights at index 0 .* negative"),
        (lambda: R.align_vectors(X, Y, [np.inf] * 6), "only one may be"),
        (lambda: R.align_vectors(X, Y, [np.inf, *WEIGHTS[1:]], True), "no sensitivity"),
        (lambda: R.align_vectors(X[0], Y[0], return_sensitivity=True), "no sensitivity"),
        (lambda: R.align_vectors(X * np.nan, Y, WEIGHTS), "must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_keys_of_another_class_raise_scipys_error_too():
    with pytest.raises(TypeError, match="rotations must be a gimbax Rotation"):
        gx.Slerp([0, 1], np.eye(2, 4))
