"""The curves against SciPy's, and against their definitions written with SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate
from scipy.spatial import transform
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker

R = gx.Rotation
RNG = np.random.default_rng(0)
TIMES = np.array([-1.0, -0.4, 0.9, 1.2, 2.5, 3.0])
INSIDE = np.array([2.7, -0.9, -0.5, 0.1, 0.8, 1.0, 1.5, 2.2])
# Random keys are up to a half turn apart; their signs and norms must not matter.
KEYS = RNG.normal(size=(8, 4))


def as_scipy(q):
    return Scipy.from_quat(np.array(q, float), scalar_first=True)


def between(a, b):
    return (a.inv() * b).as_rotvec()


def slerp(a, b, t):
    return a * Scipy.from_rotvec(np.asarray(t)[..., None] * between(a, b))


def squad(a, p, q, b, t):
    return slerp(slerp(a, b, t), slerp(p, q, t), 2 * t * (1 - t))


def shoemake(keys, t):
    """Squad through keys at the times 0, 1, 2 and so on."""
    chords = between(keys[:-1], keys[1:])
    controls = keys * Scipy.from_rotvec(np.pad(chords[:-1] - chords[1:], ((1, 1), (0, 0))) / 4)
    k = t.astype(int)
    return squad(keys[k], controls[k], controls[k + 1], keys[k + 1], t - k)


def bspline(times, controls, t, degree=3, clamped=False):
    """The product over all controls, with SciPy's basis functions."""
    beyond = np.arange(1, degree + 1) * (not clamped)
    first, last = np.diff(times)[[0, -1]]
    knots = np.r_[times[0] - first * beyond[::-1], times, times[-1] + last * beyond]
    shares = interpolate.BSpline(knots, np.tri(len(controls)), degree)(t)
    result = controls[0]
    for share, chord in zip(shares.T[1:], between(controls[:-1], controls[1:]), strict=True):
        result = result * Scipy.from_rotvec(share[:, None] * chord)
    return result


CURVES = {
    "Slerp": (gx.Slerp, 6, lambda times, keys, t: transform.Slerp(times, keys)(t)),
    "RotationSpline": (gx.RotationSpline, 6, lambda times, keys, t: transform.RotationSpline(times, keys)(t)),
    "BSpline": (gx.BSpline, 8, bspline),
    "Squad": (gx.Squad, 6, None),
}


@pytest.mark.parametrize("name", ["Slerp", "RotationSpline", "BSpline"])
def test_values_and_derivatives_in_times_and_keys(name):
    kind, count, reference = CURVES[name]
    check = checker(lambda times, q, t: kind(times, R(q))(t).as_matrix(), second=name == "Slerp")
    arguments = TIMES, KEYS[:count], INSIDE
    check(lambda times, q, t: reference(times, as_scipy(q), t).as_matrix(), *arguments, tolerance=2e-6)


@pytest.mark.parametrize("name", CURVES)
def test_rates_are_those_of_the_rotation_and_as_smooth_as_promised(name):
    kind, count, _ = CURVES[name]
    h = 1e-5
    t = np.r_[INSIDE, TIMES[1:-1]] + h * np.array([[-1], [0], [1]])
    t[:, 8:] = TIMES[1:-1] + np.array([[-1e-12], [0], [1e-12]])

    @jax.jit
    def evaluate(q):
        curve = kind(TIMES, R(q))
        return curve.motion(t), curve(INSIDE[0], 1, frame="world")

    keys = 0.3 * KEYS[:count] + [1, 0, 0, 0]
    motion, in_world = evaluate(keys)
    r, omega, alpha = as_scipy(motion.rotation.wxyz), np.array(motion.omega), np.array(motion.alpha)
    assert_allclose(omega[1, :8], between(r[0], r[2])[:8] / (2 * h), atol=1e-6)
    assert_allclose(alpha[1, :8], (omega[2] - omega[0])[:8] / (2 * h), atol=1e-5)
    assert_allclose(in_world, r[1][0].apply(omega[1, 0]), atol=1e-12)
    assert_allclose(between(r[0], r[2])[8:], 0, atol=1e-10)
    if name != "BSpline":
        assert_allclose(between(r[1][8:], as_scipy(keys[1:5])), 0, atol=1e-14)
    for rate in [omega, alpha][: {"Slerp": 0, "Squad": 1}.get(name, 2)]:
        assert_allclose(rate[0, 8:], rate[2, 8:], atol=1e-6)


@pytest.mark.parametrize("count", [2, 6])
def test_rotation_spline_has_scipys_rates_beyond_its_ends_too(count):
    t = np.r_[-1.2, INSIDE, 3.1].clip(max=TIMES[count - 1] + 0.1)
    found = jax.jit(lambda q: gx.RotationSpline(TIMES[:count], R(q), extrapolate=True).motion(t))(
        KEYS[:count]
    )
    expected = transform.RotationSpline(TIMES[:count], as_scipy(KEYS[:count]))
    assert_allclose(between(as_scipy(found.rotation.wxyz), expected(t)), 0, atol=1e-8)
    assert_allclose([found.omega, found.alpha], [expected(t, 1), expected(t, 2)], atol=1e-7)


@pytest.mark.parametrize(("degree", "clamped"), [(1, False), (3, True), (4, False)])
def test_bspline_of_any_degree(degree, clamped):
    times = TIMES[: min(6, 9 - degree)]
    q, t = KEYS[: len(times) + degree - 1], np.linspace(times[0], times[-1], 20)
    found = jax.jit(lambda q: gx.BSpline(times, R(q), degree=degree, clamped=clamped)(t).wxyz)(q)
    assert_allclose(between(as_scipy(found), bspline(times, as_scipy(q), t, degree, clamped)), 0, atol=1e-14)


def test_squad_on_even_times_is_shoemakes():
    q = 0.2 * KEYS[:6] + [1, 0, 0, 0]
    q *= np.array([1, -1, -1, 1, -1, 1])[:, None]
    check = checker(lambda q, t: gx.Squad(np.arange(6), R(q))(t).as_matrix(), second=False)
    check(lambda q, t: shoemake(as_scipy(q), t).as_matrix(), q, np.linspace(0.1, 4.9, 10))
    t = np.linspace(0, 1, 5)
    found = jax.jit(lambda q: gx.squad(*R(q), t).wxyz)(q[:4])
    assert_allclose(between(as_scipy(found), squad(*as_scipy(q[:4]), t)), 0, atol=1e-14)


def test_squad_never_jumps_between_wild_keys():
    times, t = np.cumsum(RNG.uniform(0.1, 1, 200)), np.linspace(0, 1, 50)
    t = (times[:-1, None] + np.diff(times)[:, None] * t).ravel()
    r = as_scipy(jax.jit(lambda q: gx.Squad(times, R(q))(t).wxyz)(RNG.normal(size=(200, 4))))
    assert np.linalg.norm(between(r[:-1], r[1:]), axis=1).max() < 0.2


def test_slerp_between_equal_rotations():
    def offset(steps, q, sign):
        return (gx.slerp(R(q).plus(steps[0]), R(sign * q).plus(steps[1]), 0.3).minus(R(q)),) * 2

    derivative = jax.jit(jax.jacrev(offset, has_aux=True))
    # Many, because the product of equal unit quaternions is rounded to either side of a power of two.
    for k, q in enumerate(np.random.default_rng(0).normal(size=(200, 4))):
        jacobians, value = derivative(np.zeros((2, 3)), q, (-1.0) ** k)
        assert_allclose(value, 0, atol=2e-15)
        assert_allclose(jacobians.swapaxes(0, 1), [0.7 * np.eye(3), 0.3 * np.eye(3)], atol=2e-15)


@pytest.mark.parametrize("angle", [1e-9, 0.02, 3.14])
def test_slerp_reaches_its_ends_and_carries_on(angle):
    a, t = as_scipy(KEYS[0]), np.array([0, 0.3, 1, -0.5, 2])
    b = a * Scipy.from_rotvec([0, 0.6 * angle, 0.8 * angle])
    found = gx.slerp(R(KEYS[0]), R(-b.as_quat(scalar_first=True)), t)
    assert_allclose(between(found.as_scipy(), slerp(a, b, t)), 0, atol=3e-15)


def test_labels_batches_and_pytrees():
    keys = R(KEYS.reshape(4, 2, 4), source="body", target="ned")
    curve = gx.Slerp(TIMES[:4], keys)
    found = jax.jit(lambda curve: curve.motion(INSIDE[1:5].reshape(2, 2)).rotation)(curve)
    assert (found.shape, found.source, found.target) == ((2, 2, 2), "body", "ned")
    expected = transform.Slerp(TIMES[:4], as_scipy(KEYS[1::2]))(INSIDE[1:5])
    assert_allclose(between(as_scipy(found.wxyz[:, :, 1].reshape(4, 4)), expected), 0, atol=1e-14)
    assert jax.eval_shape(gx.slerp, keys, R.identity(), 0.5).source == "body"
    assert jax.eval_shape(gx.squad, keys, keys, keys, keys, 0.5).target == "ned"
    with pytest.raises(gx.FrameError):
        gx.slerp(keys, keys.inv(), 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.Slerp([0], R(KEYS[:1])), "at least 2"),
        (lambda: gx.Squad([0, 2, 1], R(KEYS[:3])), "times at index 2 is not later"),
        (lambda: gx.RotationSpline([0, 1, 1], R(KEYS[:3])), "times at index 2 is not later"),
        (lambda: gx.Slerp([0, np.nan], R(KEYS[:2])), "times at index 1 is not finite"),
        (lambda: gx.Slerp(TIMES, R(KEYS)), r"rotations must have shape \(6, ...\)"),
        (lambda: gx.Slerp(TIMES, as_scipy(KEYS[:6])), "must be a gimbax Rotation"),
        (lambda: gx.Slerp([0, 1], R(KEYS[:2] * [[1], [0]])), "rotations at index 1 is zero"),
        (lambda: gx.BSpline(TIMES, R(KEYS[:6])), r"controls must have shape \(8, ...\), for 6 times"),
        (lambda: gx.BSpline(TIMES, R(KEYS), degree=0), "degree must be"),
        (lambda: gx.Slerp(TIMES, R(KEYS[:6]))([0, 3.001]), "times at index 1 is not a time from -1 to 3"),
        (lambda: gx.Slerp(TIMES, R(KEYS[:6]))([np.nan, 0]), "times at index 0 is not a time"),
        (lambda: gx.Slerp(TIMES, R(KEYS[:6]))(0, 3), "order must be"),
        (lambda: gx.Slerp(TIMES, R(KEYS[:6]))(0, 1, frame="ned"), "frame must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_traced_input_gives_nan():
    evaluate = jax.jit(lambda times, t: jax.tree.leaves(gx.Slerp(times, R(KEYS[:6])).motion(t)))
    t = np.array([-1.001, -1, 3, 3.001])
    for part in evaluate(TIMES, t):
        assert np.isnan(part[::3]).all()
        assert np.isfinite(part[1:3]).all()
    assert all(np.isnan(part).all() for part in evaluate(TIMES[[0, 1, 3, 2, 4, 5]], t))
