"""Fitting a B-spline, against SciPy's least squares on the spline's definition."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation as Scipy

import gimbax as gx
from tests.differences import checker
from tests.interpolation.test_curves import as_scipy, between, bspline

R = gx.Rotation
RNG = np.random.default_rng(0)
TIMES = np.linspace(0, 4, 200)
TRUTH = Scipy.from_euler("ZYX", np.c_[2 * TIMES, np.sin(TIMES), np.cos(2 * TIMES)])
NOISY = (TRUTH * Scipy.from_rotvec(0.02 * RNG.normal(size=(200, 3)))).as_quat(scalar_first=True)
NOISY *= RNG.choice([-1, 1], (200, 1))
EPOCH = 1.7e9 + TIMES


def fitted(q=NOISY, weights=None, times=EPOCH, **options):
    """The fit at the sample times. All calls have one shape, and share one compilation."""
    return gx.BSpline.fit(times, R(q), 12, weights=weights, **options)(times).as_scipy()


def error(found, expected=TRUTH):
    return np.sqrt((between(found, expected) ** 2).sum(1).mean())


def test_controls_and_their_derivatives_are_those_of_least_squares():
    def reference(times, q, weights, knots):
        def controls(x):
            return TRUTH[[0, 7, 23, 40, 50]] * Scipy.from_rotvec(x.reshape(-1, 3))

        def misses(x):
            curve = bspline(knots, controls(x), times, clamped=True)
            return (np.sqrt(weights)[:, None] * between(curve, as_scipy(q))).ravel()

        x = least_squares(misses, np.zeros(15), method="lm").x
        for _ in range(4):  # that stops on the cost, which leaves half the digits
            slopes = np.stack([misses(x + h) - misses(x - h) for h in 1e-5 * np.eye(15)], 1) / 2e-5
            x -= np.linalg.lstsq(slopes, misses(x))[0]
        return controls(x).as_matrix()

    def fit(times, q, weights, knots):
        return gx.BSpline.fit(times, R(q), knots, weights=weights, smoothing=0).controls.as_matrix()

    q = NOISY[2:50:4] + 0.03 * RNG.normal(size=(12, 4))
    arguments = TIMES[2:50:4], q, RNG.uniform(0.5, 2, 12), np.array([0, 0.4, 1.0])
    checker(fit, second=False)(reference, *arguments, step=5e-4, tolerance=1e-6)


@pytest.mark.x32
class TestInFloat32:
    def test_noise_is_averaged_away(self):
        # 14 controls for 200 samples should leave √(14/200) of the noise.
        assert error(fitted()) < 1.2 * np.sqrt(14 / 200) * error(as_scipy(NOISY))

    def test_a_spline_is_recovered(self):
        spline = bspline(np.linspace(0, 4, 12), TRUTH[::15], TIMES, clamped=True)
        assert error(fitted(spline.as_quat(scalar_first=True), smoothing=0), spline) < 1e-6

    def test_smoothing_leaves_a_steady_turn_alone_and_tends_to_one(self):
        steady = TRUTH[0] * Scipy.from_rotvec(np.outer(TIMES, [1, 2, -2]))
        assert error(fitted(steady.as_quat(scalar_first=True), smoothing=10), steady) < 1e-6
        shaken = steady * Scipy.from_rotvec(np.outer(np.sin(9 * TIMES), [0.1, 0, 0]))
        assert error(fitted(shaken.as_quat(scalar_first=True), smoothing=100), steady) < 0.015

    def test_gaps_are_bridged_by_smoothing_alone(self):
        kept = (abs(TIMES - 2) > 0.4) & (TIMES < 3.6)
        gappy = np.where(kept[:, None], NOISY, np.nan)
        found = fitted(gappy, kept)
        assert error(found[kept], TRUTH[kept]) < 0.015
        assert error(found[~kept], TRUTH[~kept]) < 0.15
        with pytest.raises(ValueError, match="too few samples"):
            fitted(gappy, kept, smoothing=0)

    def test_outliers_leave_no_spurious_turn(self):
        spoilt = np.where(np.arange(200)[:, None] % 6 == 0, RNG.normal(size=(200, 4)), NOISY)
        assert np.linalg.norm(between(fitted(spoilt), TRUTH), axis=1)[10:-10].max() < 0.7

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({"q": NOISY[1:]}, r"rotations must have shape \(200, ...\)"),
            ({"q": NOISY * np.nan}, "give it zero weight"),
            ({"weights": np.ones(3)}, "weights must have shape"),
            ({"weights": TIMES - 1}, "weights at index 0 .* is negative"),
            ({"weights": TIMES == 0}, "too few samples"),
            ({"smoothing": -1}, "smoothing is negative"),
            ({"times": EPOCH[::-1]}, "runs backwards"),
            ({"times": 0 * EPOCH}, "must not all be equal"),
        ],
    )
    def test_bad_input_is_named(self, arguments, message):
        with pytest.raises(ValueError, match=message):
            fitted(**arguments)

    def test_knots_must_span_the_samples(self):
        with pytest.raises(ValueError, match="the knots must span the samples"):
            gx.BSpline.fit(TIMES, R(NOISY), np.linspace(0, 3, 12))
        with pytest.raises(ValueError, match="knots must be a whole number, at least 2"):
            gx.BSpline.fit(TIMES, R(NOISY), 0.5)


def test_a_batch_is_fitted_member_by_member_and_a_bad_one_is_nan():
    # About one axis a fit of degree 1 with two knots is a straight line through the angles.
    angles = RNG.normal(size=(5, 3, 1)) * [[0.2], [np.nan], [0.2]]

    def fit(angles):
        rotations = R.from_euler("z", angles).with_frames("body", "ned")
        return gx.BSpline.fit(TIMES[:5], rotations, 2, degree=1).controls

    found = jax.jit(fit)(angles)
    assert (found.shape, found.source) == ((2, 3), "body")
    assert np.isnan(found.wxyz[:, 1]).all()
    slope, offset = np.polyfit(TIMES[:5], angles[:, ::2, 0], 1)
    assert_allclose(as_scipy(found.wxyz[:, ::2]).as_rotvec()[..., 2], offset + TIMES[[0, 4], None] * slope)
    assert jax.eval_shape(fit, angles.astype(np.float16)).dtype == np.float16
