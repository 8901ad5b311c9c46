"""Network heads, on ordinary and on degenerate outputs."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx

pytestmark = pytest.mark.x32


def by_qr(x):
    q, r = np.linalg.qr(x.reshape(2, 3).T)
    a, b = (q * np.sign(np.diag(r))).T
    return np.c_[a, b, np.cross(a, b)]


def by_svd(x):
    u, _, vt = np.linalg.svd(x.reshape(3, 3))
    return u * [1, 1, np.linalg.det(u @ vt)] @ vt


def by_scipy(x):
    return Rotation.from_quat(x, scalar_first=True).as_matrix()


def degenerate(size, rng):
    """Zeros, zero columns, and columns that are parallel to within every amount from rounding up."""
    first = rng.normal(size=(300, 1, 3))
    columns = first * rng.normal(size=(300, 3, 1)) + np.logspace(-9, -3, 300)[:, None, None] * rng.normal(
        size=(300, 3, 3)
    )
    sparse = rng.integers(-1, 2, (300, 9)) * (rng.random((300, 9)) < 0.4)
    rows = np.r_[np.zeros((1, 9)), np.ones((1, 9)), columns.reshape(-1, 9), sparse][:, :size]
    return np.concatenate([factor * rows for factor in (1, 1e-42, 1e-36, 1e-13, 1e30)])


@pytest.mark.parametrize(
    ("decode", "size", "oracle"),
    [(gx.nn.from_quat, 4, by_scipy), (gx.nn.from_sixd, 6, by_qr), (gx.nn.from_nined, 9, by_svd)],
)
def test_decoding(decode, size, oracle):
    rng = np.random.default_rng(0)
    plain, weights = rng.normal(size=(20, size)), rng.normal(size=(3, 3))
    bad = np.r_[plain[:1], plain[:1]]
    bad[:, 1] = np.nan, np.inf
    outputs = np.r_[plain, 1e-30 * plain, 1e30 * plain, bad, degenerate(size, rng)].astype(np.float32)

    def loss(x):
        return ((rotation := decode(x)).as_matrix() * weights).sum(), rotation.wxyz

    gradient, wxyz = map(np.asarray, jax.jit(jax.grad(loss, has_aux=True))(outputs))
    found = Rotation.from_quat(wxyz[:60], scalar_first=True).as_matrix()
    np.testing.assert_allclose(found, [oracle(x) for x in plain] * 3, atol=3e-6)

    def slope(x):
        return [((oracle(x + h) - oracle(x - h)) * weights).sum() / 2e-6 for h in 1e-6 * np.eye(size)]

    np.testing.assert_allclose(gradient[:20], [slope(x) for x in plain], rtol=1e-3, atol=2e-5)
    assert np.isnan(wxyz[60:62]).all()

    np.testing.assert_allclose(np.linalg.norm(wxyz[62:], axis=1), 1, atol=1e-6)
    assert np.isfinite(gradient[62:]).all()
    np.testing.assert_allclose(wxyz[62], [1, 0, 0, 0], atol=1e-7)
    identity = np.eye(4)[0] if size == 4 else np.eye(3).ravel()[:size]
    direction = np.array(slope(identity))
    np.testing.assert_allclose(gradient[62], direction, atol=1e-5)


@pytest.mark.parametrize(
    ("decode", "size", "oracle"),
    [(gx.nn.from_quat, 4, by_scipy), (gx.nn.from_sixd, 6, by_qr), (gx.nn.from_nined, 9, by_svd)],
)
def test_float16_gradients_keep_their_direction_and_do_not_overflow(decode, size, oracle):
    plain = np.array([1, 2, -1, 3, 1, 2, -2, 1, 3])
    outputs = np.array([plain, 1e-6 * plain, [1, 0, 0, 1, 1e-5, 0, 1e-5, 0, 2e-5]], np.float16)[:, :size]

    def total(x):
        return Rotation.from_matrix(oracle(x)).as_rotvec().sum()

    found = np.array(jax.jit(jax.grad(lambda x: decode(x).as_rotvec().sum()))(outputs), float)
    slopes = [
        [(total(x + h) - total(x - h)) / 2e-10 for h in 1e-10 * np.eye(size)] for x in outputs.astype(float)
    ]
    np.testing.assert_allclose(found[0], slopes[0], atol=3e-3)
    for mine, true in zip(found, slopes, strict=True):
        np.testing.assert_allclose(mine / np.linalg.norm(mine), true / np.linalg.norm(true), atol=5e-3)


def test_parallel_columns_keep_the_first():
    found = gx.nn.from_sixd([[1, 2, 2, -2, -4, -4], [1, 2, 2, 0, 0, 0]]).apply([1, 0, 0])
    np.testing.assert_allclose(found, np.array([[1, 2, 2]] * 2) / 3, atol=1e-6)


def test_a_head_is_a_labelled_linear_layer_that_fits_in_a_sequence():
    head = gx.nn.SixDHead(5, key=jax.random.key(0), source="part", target="camera")
    x = np.arange(5.0)
    rotation = jax.jit(lambda head: eqx.nn.Sequential([eqx.nn.Identity(), head])(x))(head)
    assert (rotation.source, rotation.target) == ("part", "camera")
    np.testing.assert_allclose(
        rotation.as_matrix(), by_qr(np.array(head.weight) @ x + [1, 0, 0, 0, 1, 0]), atol=1e-6
    )
    with pytest.raises(ValueError, match=r"features must have shape \(\.\.\., 5\)"):
        head(jnp.ones(4))
    with pytest.raises(ValueError, match="in_features"):
        gx.nn.QuatHead(0, key=jax.random.key(0))
