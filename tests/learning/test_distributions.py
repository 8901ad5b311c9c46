"""Densities against high-precision sums and quadrature, and samplers against the densities."""

import functools

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.distributions import IsotropicGaussian, MatrixFisher, TangentNormal, Uniform, grid

MEAN, OTHER = Rotation.from_rotvec([1.0, -2.0, 0.5]), Rotation.from_rotvec([0.3, 0.4, -1.0])
AXIS = np.array([2.0, -1.0, 2.0]) / 3
COVARIANCE = OTHER.as_matrix() * [1, 0.4, 0.2] @ OTHER.as_matrix().T
DRAWS = 10_000


def ours(rotation):
    return gx.Rotation(rotation.as_quat(scalar_first=True))


def theirs(rotation):
    return Rotation.from_quat(np.array(rotation.wxyz), scalar_first=True)


def with_singular_values(values):
    return MEAN.as_matrix() * np.asarray(values, float)[..., None, :] @ OTHER.as_matrix().T


@functools.cache
def quadrature():
    """Rotation vectors and weights of a Gauss rule for the uniform distribution."""
    x, radial = np.polynomial.legendre.leggauss(48)
    angle = np.pi * (x + 1) / 2
    directions, around = integrate.lebedev_rule(47)
    weights = np.outer(radial * (1 - np.cos(angle)) / 2, around / (4 * np.pi))
    return (angle[:, None, None] * directions.T).reshape(-1, 3), weights.ravel()


FAMILIES = {
    "normal": lambda: TangentNormal(ours(MEAN), np.multiply.outer([0.1, 1, 3.5, 8, 200], COVARIANCE)),
    "isotropic": lambda: IsotropicGaussian(ours(MEAN), [0.2, 0.99, 1.01, 1.58, 1.59, 9]),
    "fisher": lambda: MatrixFisher(
        with_singular_values([[0, 0, 0], [9, 9, 9], [7, 3, -2], [6, 0, 0], [2, 2, -2]])
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_densities_integrate_to_one_and_draws_follow_them(family):
    distribution = FAMILIES[family]()
    steps, weights = quadrature()
    nodes = MEAN * Rotation.from_rotvec(steps)
    points = gx.Rotation(nodes.as_quat(scalar_first=True)[:, None])
    density, draws = jax.jit(lambda d, r, key: (d.prob(r), d.sample(key, DRAWS)))(
        distribution, points, jax.random.key(0)
    )
    mass = weights[:, None] * np.array(density)
    np.testing.assert_allclose(mass.sum(0), 1, atol=1e-8)

    def moments(rotation):
        """The entries of the matrix, and all their products."""
        m = rotation.as_matrix().reshape(*rotation.shape, 9)
        return np.concatenate([m, *(m[..., k:] * m[..., k, None] for k in range(9))], -1)

    drawn = moments(theirs(draws))
    scores = (drawn.mean(0) - mass.T @ moments(nodes)) / drawn.std(0) * np.sqrt(DRAWS)
    assert abs(scores).max() < 4.5


def test_uniform_draws_and_density():
    uniform = Uniform(source="a", target="b")
    drawn = uniform.sample(jax.random.key(0), DRAWS)
    assert stats.kstest(theirs(drawn).magnitude(), lambda t: (t - np.sin(t)) / np.pi).pvalue > 0.01
    assert stats.kstest(theirs(drawn).apply(AXIS)[:, 0], "uniform", (-1, 2)).pvalue > 0.01
    np.testing.assert_array_equal(uniform.log_prob(gx.Rotation([[2.0, 0, 0, 0], [0, 0, 0, 0]])), [0, np.nan])
    assert (drawn.source, drawn.target) == ("a", "b")


@pytest.mark.parametrize("count", [100, 1001, 20_000])
def test_the_grid_has_no_clumps_and_no_holes(count):
    q = np.array(grid(count).wxyz)
    tree, cell = KDTree(np.r_[q, -q]), np.cbrt(8 * np.pi**2 / count)
    assert 2 * tree.query(q, 2)[0][:, 1].min() > 0.5 * cell
    assert 2 * tree.query(Rotation.random(5000, rng=0).as_quat())[0].max() < cell
    assert abs(theirs(grid(count)).as_matrix().mean(0)).max() < 5 / count


def heat_kernel(angle, scale):
    """The log density by the sum over characters, with digits enough for its cancellation."""
    terms = (
        (2 * n + 1) ** 2 * mp.sinc((n + 0.5) * angle) * mp.exp(-n * (n + 1) * scale**2 / 2)
        for n in range(int(24 / scale) + 2)
    )
    return mp.log(mp.fsum(terms) / mp.sinc(angle / 2))


def wrapped_normal(angle, scale):
    """The log density along `AXIS` for the covariance `scale² COVARIANCE`."""
    precision = AXIS @ np.linalg.solve(COVARIANCE, AXIS) / scale**2
    total = mp.fsum(
        t**2 * mp.exp(-precision * t**2 / 2) for t in (angle + 2 * mp.pi * k for k in range(-15, 15))
    )
    volume = (2 * mp.pi) ** 1.5 * scale**3 * np.sqrt(np.linalg.det(COVARIANCE))
    return mp.log(8 * mp.pi**2 * total / (2 - 2 * mp.cos(angle)) / volume)


@pytest.mark.parametrize(
    ("make", "oracle", "angles", "scales"),
    [
        (IsotropicGaussian, heat_kernel, [0, 0.099, 0.101, 2, np.pi], [0.3, 0.9999, 1, 3]),
        (
            lambda mean, s: TangentNormal(mean, s**2 * COVARIANCE),
            wrapped_normal,
            [1e-3, 2, np.pi],
            [0.3, 1, 3, 4],
        ),
    ],
    ids=["isotropic", "normal"],
)
def test_values_and_two_derivatives_on_both_sides_of_each_switch(make, oracle, angles, scales):
    def density(x):
        return make(gx.Rotation.identity(), x[1]).log_prob(gx.Rotation(gx.rotvec.to_quat(x[0] * AXIS)))

    def derivatives(x):
        (value, gradient), (_, curvature) = jax.jvp(jax.value_and_grad(density), (x,), (np.ones(2),))
        return value, *gradient, *curvature

    def expected(point):
        value, a, s, aa, both, ss = (
            mp.diff(oracle, point, n, h=1e-12) for n in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        )
        return [float(x) for x in (value, a, s, aa + both, both + ss)]

    points = [(angle, scale) for angle in angles for scale in scales]
    with mp.workdps(70):
        wanted = [expected(tuple(map(mp.mpf, point))) for point in points]
    found = np.transpose(jax.jit(jax.vmap(derivatives))(np.array(points, float)))
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)


@pytest.mark.x32
def test_narrow_distributions_agree_in_float32():
    scale = np.array([1e-2, 1e-3, 1e-6], np.float32)
    points = ours(Rotation.from_rotvec(np.multiply.outer(np.outer([0, 2], scale), AXIS)))
    expected = np.log(8 * np.pi**2) + 3 * stats.norm.logpdf(0, scale=scale) - [[0], [2]]

    @jax.jit
    def densities(scale, mean):
        family = (
            TangentNormal(mean, scale=scale),
            IsotropicGaussian(mean, scale),
            MatrixFisher.from_mode(mean, 0.5 / scale**2),
        )
        return [distribution.log_prob(points) for distribution in family]

    for found in densities(scale, gx.Rotation.identity()):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.x32
def test_isotropic_scores_in_float32_from_narrow_to_nearly_uniform():
    scales = np.array([1e-6, 1e-3, 0.1, 0.5, 0.999, 1, 2, 4, 8], np.float32)
    angles = np.minimum(np.outer([0.2, 0.9, 3], scales), [[0.05], [1.5], [3]])
    mean = ours(MEAN).astype(np.float32)
    points = ours(MEAN * Rotation.from_rotvec(np.multiply.outer(angles, AXIS))).astype(np.float32)
    found = np.array(IsotropicGaussian(mean, scales).score(points))
    # Rounding has moved the points, by much of the narrowest scale.
    steps = (theirs(mean).inv() * theirs(points)).as_rotvec()

    def slope(angle, scale):
        if scale < 0.01:
            return -angle / scale**2 + angle / 12
        with mp.workdps(70):
            return float(mp.diff(lambda x: heat_kernel(x, mp.mpf(scale)), angle, h=1e-12))

    angles = np.linalg.norm(steps, axis=-1)
    expected = (np.vectorize(slope)(angles, scales.astype(float)) / angles)[..., None] * steps
    assert (np.linalg.norm(found - expected, axis=-1) <= 1e-5 * np.linalg.norm(expected, axis=-1)).all()


def test_the_other_scores_have_their_closed_forms():
    points, f = MEAN * Rotation.from_rotvec(np.outer([0.1, 0.5], AXIS)), with_singular_values([7, 3, -2])
    s = points.as_matrix().mT @ f
    torque = (s - s.mT)[:, [2, 0, 1], [1, 2, 0]]
    np.testing.assert_allclose(MatrixFisher(f).score(ours(points)), torque, atol=1e-13)
    np.testing.assert_array_equal(Uniform().score(ours(points)), np.zeros((2, 3)), strict=True)
    slopes = [-t / 0.04 + 2 / t - 1 / np.tan(t / 2) for t in (0.1, 0.5)]
    found = TangentNormal(ours(MEAN), scale=0.2).score(ours(points))
    np.testing.assert_allclose(found, np.outer(slopes, AXIS), rtol=1e-12)


def test_a_world_covariance_is_the_body_one_turned():
    world = TangentNormal(ours(MEAN), MEAN.as_matrix() @ COVARIANCE @ MEAN.as_matrix().T / 100, frame="world")
    point = ours(MEAN * Rotation.from_rotvec(0.2 * AXIS))
    drawn, found = jax.jit(lambda d: (d.sample(jax.random.key(0), DRAWS), d.log_prob(point)))(world)
    np.testing.assert_allclose(
        np.cov((MEAN.inv() * theirs(drawn)).as_rotvec().T), COVARIANCE / 100, atol=4e-4
    )  # 3 sigma
    np.testing.assert_allclose(found, float(wrapped_normal(0.2, 0.1)), rtol=1e-12)


def test_isotropic_draws_keep_their_quantile_as_the_scale_changes():
    def cdf(angle, scale):
        n = np.arange(200)[:, None, None]
        integrals = angle * (np.sinc(n * angle / np.pi) - np.sinc((n + 1) * angle / np.pi)) / np.pi
        return ((2 * n + 1) * np.exp(-n * (n + 1) * scale**2 / 2) * integrals).sum(0)

    def angles(scale):
        return IsotropicGaussian(gx.Rotation.identity(), scale).sample(jax.random.key(0), 2000).magnitude()

    scale = np.array([0.1, 0.9, 1.5, 2.0])
    angle, rate = map(np.array, jax.jit(lambda s: jax.jvp(angles, (s,), (np.ones(4),)))(scale))
    assert stats.kstest(cdf(angle, scale), "uniform").pvalue.min() > 0.005
    np.testing.assert_allclose(
        cdf(angle + 1e-6 * rate, scale + 1e-6), cdf(angle - 1e-6 * rate, scale - 1e-6), rtol=0, atol=1e-13
    )


def log_normalizer(values):
    """By the integral of two Bessel functions, for proper singular values in decreasing order."""
    a, b, c = values

    def scaled(t):
        return special.i0e((b - c) * t / 2) * special.i0e((b + c) * (2 - t) / 2) * np.exp(-(a + c) * t) / 2

    ends = np.logspace(-9, 0, 10)
    area = integrate.quad(scaled, 0, 2, points=np.r_[ends, 2 - ends[:-1]], epsabs=0, epsrel=1e-12, limit=500)[
        0
    ]
    return a + b + c + np.log(area)


SINGULAR = np.array(
    [[0, 0, 0], [1e-3, 0, 0], [5, 5, 5], [25, 5, 1], [40, 0, 0], [30, 30, -30], [1e4, 3e3, -10]]
)


@pytest.mark.parametrize(("dtype", "atol"), [(np.float64, 1e-11), (np.float32, 2e-5)])
def test_fisher_density_at_the_mode_at_any_concentration(dtype, atol):
    mode = ours(MEAN * OTHER.inv()).astype(dtype)
    found = jax.jit(lambda f: MatrixFisher(f).log_prob(mode))(with_singular_values(SINGULAR).astype(dtype))
    np.testing.assert_allclose(found, [s.sum() - log_normalizer(s) for s in SINGULAR], atol=atol, rtol=0)


def test_fisher_normalizer_has_the_moments_for_derivatives_at_equal_singular_values():
    matrices = with_singular_values([[0, 0, 0], [5, 5, 5], [4, 1, 1], [6, 0, 0], [2, 2, -2]])
    change = np.random.default_rng(0).normal(size=matrices.shape)

    def along_change(function):
        return lambda m: jax.jvp(function, (m,), (change,))

    twice = along_change(along_change(lambda m: MatrixFisher(m).log_normalizer()))
    (value, slope), (_, bend) = jax.jit(twice)(matrices)
    mean = MatrixFisher(matrices).expected_matrix()
    nodes = Rotation.from_rotvec(quadrature()[0]).as_matrix()
    mass = quadrature()[1] * np.exp(np.einsum("bij,nij->bn", matrices, nodes))
    np.testing.assert_allclose(value, np.log(mass.sum(1)), atol=1e-9)
    mass /= mass.sum(1, keepdims=True)
    along = np.einsum("bij,nij->bn", change, nodes)
    np.testing.assert_allclose(mean, np.tensordot(mass, nodes, 1), atol=1e-9)
    np.testing.assert_allclose(slope, (mass * along).sum(1), atol=1e-9)
    np.testing.assert_allclose(bend, (mass * (along - np.array(slope)[:, None]) ** 2).sum(1), atol=1e-8)


def test_bingham_is_the_same_density():
    b = np.random.default_rng(0).normal(size=(4, 4))
    fisher, rotations = MatrixFisher.from_bingham(b), Rotation.random(10, rng=0)
    q, traceless = rotations.as_quat(scalar_first=True), (b + b.T) / 2 - np.trace(b) / 4 * np.eye(4)
    energy = (rotations.as_matrix() * np.array(fisher.matrix)).sum((1, 2))
    np.testing.assert_allclose(energy, (q @ traceless * q).sum(1), atol=1e-13)
    np.testing.assert_allclose(fisher.as_bingham(), traceless, atol=1e-14)


def test_fisher_draws_refuse_a_derivative():
    def angle(matrix):
        return MatrixFisher(matrix).sample(jax.random.key(0)).magnitude()

    with pytest.raises(TypeError, match="stop_gradient"):
        jax.eval_shape(jax.grad(angle), np.eye(3))


def test_a_traced_bad_scale_gives_nan_in_its_element_alone():
    def use(scale):
        distribution = IsotropicGaussian(ours(MEAN), scale)
        return distribution.sample(jax.random.key(0)).wxyz[:, 0], distribution.log_prob(ours(OTHER))

    for result in jax.jit(use)(np.array([0.5, -0.5, 0, np.nan, np.inf])):
        np.testing.assert_array_equal(np.isnan(result), [False, True, True, True, True])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: IsotropicGaussian(r, [1, -1]), "scale at index 1 must be positive"),
        (lambda r: IsotropicGaussian(np.eye(3), 1), "mean must be a gimbax Rotation"),
        (lambda r: TangentNormal(r, 0.1), r"covariance must have shape \(\.\.\., 3, 3\)"),
        (lambda r: TangentNormal(r), "exactly one"),
        (lambda r: TangentNormal(r, np.diag([1.0, 1, 0])), "not positive definite"),
        (lambda r: TangentNormal(r, np.eye(3) + np.eye(3, k=1)), "not symmetric"),
        (lambda r: TangentNormal(r, np.eye(3), frame="ned"), "frame must be one of"),
        (lambda r: MatrixFisher(np.full((3, 3), np.inf)), "not finite"),
        (lambda r: MatrixFisher.from_mode(r, -1), "concentration is negative"),
        (lambda r: Uniform().sample(0), "JAX key"),
        (lambda r: Uniform(source="b", target="a").log_prob(r.with_frames("a", "b")), "inv"),
        (lambda r: grid(2.5), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(ours(MEAN))


def test_a_constant_zero_matrix_is_uniform_under_jit():
    # XLA folds constants by other rules than those for arguments.
    assert abs(jax.jit(lambda: MatrixFisher(np.zeros((3, 3))).log_prob(ours(MEAN)))()) < 1e-13
