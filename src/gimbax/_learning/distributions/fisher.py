"""The matrix Fisher distribution, which on unit quaternions is Bingham's.

Relative to any rotation `M`, with `S = Mᵀ F` and `(w, u)` the unit quaternion of `Mᵀ R`,

    tr(Fᵀ R) = tr S + 2 w k·u - 2 uᵀ K u,    k = vee(S - Sᵀ),    K = tr S · I - sym S.

`M` is the mode, held constant. Then `k` is zero and `K` semidefinite, so nothing large cancels; and no
derivative passes through a decomposition, so equal singular values are not special.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gimbax._learning.distributions.base import Distribution, by_rejection, cholesky, sampler, solve_lower
from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    dot,
    hat,
    matmul,
    matvec,
    scale,
    skew_part,
    subtract,
    transpose,
)
from gimbax._numerics.checks import as_float, poison, require
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Parts, Rows, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import normalize, rsqrt
from gimbax._numerics.trig import arctan2, cos_sin
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Labelled, check_label
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub, quat
from gimbax._representations.nearest import nearest_quat, stiffness

_NODES = {"float32": 20, "float64": 32}


@operation(mode=4, matrix=(3, 3))
def _seen_from(mode: Array, matrix: Array) -> Array:
    return pack_matrix(matmul(transpose(hub.to_matrix(unpack(mode))), unpack_matrix(matrix)))


def _about_mode(matrix: Array) -> tuple[Array, Array]:
    """`M` as a quaternion, and `S`."""
    mode = nearest_quat(lax.stop_gradient(matrix))
    return mode, _seen_from(mode, matrix)


def _contour(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes `z` above the real axis and weights, for which `∮ eᶻ f(z) dz / 2πi` is `Im Σ weight f(z)`.

    This is Talbot's contour around the negative axis, with Weideman's constants.
    """
    t = (np.arange(count // 2) + 0.5) * 2 * np.pi / count
    cot = 1 / np.tan(0.6407 * t)
    z = count * (0.5017 * t * cot - 0.6122 + 0.2645j * t)
    return z, 2 * np.exp(z) * (0.5017 * (cot - 0.6407 * t * (1 + cot**2)) + 0.2645j)


def _times(a: Parts, b: Parts) -> Parts:
    """The product of two complex numbers."""
    return dot(a, (b[0], -b[1])), dot(a, b[::-1])


@operation(matrix=(3, 3), node=4)
def _term(matrix: Array, node: Any) -> Array:
    """`Im weight det(z - B)^(-1/2)`, for a node of two parts of `z` and the size and phase of its weight."""
    s, (z_real, z_imag, size, phase) = unpack_matrix(matrix), unpack(node)
    k = skew_part(s)
    # Gaussian elimination of z - B. Pairs of reals vectorise, where complex numbers do not.
    form = [*((*scale(2, row), x) for row, x in zip(stiffness(s), k, strict=True)), (*k, 0)]
    rows: Any = [[(x, 0) for x in row] for row in form]
    while rows:
        real, imag = add(rows[0][0], (z_real, z_imag))
        inverse = rsqrt(real * real + imag * imag)
        # Each pivot lies above the real axis, so their angles add up to that of the determinant.
        size, phase = size * inverse * rsqrt(inverse), phase - 0.5 * arctan2(imag, real)
        ratios = [_times(row[0], scale(inverse * inverse, (real, -imag))) for row in rows[1:]]
        rows = [
            [subtract(row[j + 1], _times(row[0], ratios[j])) for j in range(i + 1)]
            for i, row in enumerate(rows[1:])
        ]
    return size * cos_sin(phase)[1]


def _log_mass(s: Array) -> Array:
    """The log of the mean of `exp(tr(Fᵀ R) - tr S)` over all rotations.

    The mean of `exp(qᵀ B q)` over unit `q` is the inverse Laplace transform of `det(z - B)^(-1/2)` at 1.
    No eigenvalue of this `B` is positive, so one contour serves every concentration.
    """
    z, weights = _contour(_NODES[s.dtype.name])
    nodes = np.stack([z.real, z.imag, abs(weights), np.angle(weights)], -1).astype(s.dtype)
    return jnp.log(_term(s[..., None, :, :], nodes).sum(-1))


@operation(mode=4, matrix=(3, 3), rotation=4)
def _energy(mode: Array, matrix: Array, rotation: ArrayLike) -> Array:
    """`tr(Fᵀ R) - tr S`."""
    s, q = unpack_matrix(matrix), normalize(hub.relative(unpack(mode), unpack(rotation)))
    w, u = q[0], q[1:]
    return 2 * (w * dot(skew_part(s), u) - dot(u, matvec(stiffness(s), u)))


@kernel(matrix=(3, 3), rotation=4)
def _log_density(matrix: Array, rotation: ArrayLike) -> Array:
    mode, s = _about_mode(matrix)
    return _energy(mode, s, rotation) - _log_mass(s)


@kernel(matrix=(3, 3))
def _log_normalizer(matrix: Array) -> Array:
    _, s = _about_mode(matrix)
    return s[..., 0, 0] + s[..., 1, 1] + s[..., 2, 2] + _log_mass(s)


@kernel(matrix=(3, 3))
def _expected_matrix(matrix: Array) -> Array:
    return jax.grad(lambda m: _log_normalizer(m).sum())(matrix)


@kernel(matrix=(3, 3))
def _mode(matrix: Array) -> Array:
    return nearest_quat(matrix)


@kernel(mode=4, concentration=())
def _from_mode(mode: Array, concentration: Any) -> tuple[Array, Array]:
    ok = (concentration >= 0) & (concentration < jnp.inf)
    return poison(ok, concentration)[..., None, None] * quat.to_matrix(mode), ok


@kernel(matrix=(4, 4))
def _from_bingham(matrix: ArrayLike) -> Array:
    b = unpack_matrix(0.5 * (matrix + jnp.matrix_transpose(matrix)))
    shift = 0.5 * (b[0][0] - b[1][1] - b[2][2] - b[3][3])
    rows = zip(b[1:], hat(b[0][1:]), IDENTITY, strict=True)
    return 0.5 * pack_matrix([add(row[1:], skew, scale(shift, axis)) for row, skew, axis in rows])


@kernel(matrix=(3, 3))
def _as_bingham(matrix: ArrayLike) -> Array:
    f = unpack_matrix(matrix)
    trace, k = f[0][0] + f[1][1] + f[2][2], skew_part(f)
    block = [add(*rows, scale(-trace, axis)) for *rows, axis in zip(f, transpose(f), IDENTITY, strict=True)]
    return pack_matrix([(trace, *k), *((x, *row) for x, row in zip(k, block, strict=True))])


@jax.custom_jvp
def _not_differentiable(matrix: Array) -> Array:
    return matrix


@_not_differentiable.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "draws from a MatrixFisher have no derivative in its matrix. Draw from "
        "jax.lax.stop_gradient(distribution) and differentiate log_prob, or use TangentNormal"
    )


@sampler
def _draw(key: PRNGKeyArray, shape: tuple[int, ...], matrix: Array) -> Array:
    """Rejection from the direction of a normal vector (Kent, Ganeiber and Mardia). Over 40% are kept."""
    mode, s = _about_mode(_not_differentiable(matrix))
    curvature = stiffness(unpack_matrix(s))

    def inverse_root(b: Any) -> Rows:
        """Its product with a standard normal vector has the precision `I + 4K/b`."""
        lower = cholesky(tuple(add(e, scale(4 / b, row)) for e, row in zip(IDENTITY, curvature, strict=True)))
        return tuple(solve_lower(lower, axis) for axis in IDENTITY)

    # Any b in (0, 4] is exact. The best one equals the trace of the proposal's covariance.
    b = jnp.minimum(1 + sum(dot(row, row) for row in inverse_root(2.0)), 4)
    spread = inverse_root(b)

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        noise = unpack(jax.random.normal(key, (*shape, 4), matrix.dtype))
        q = normalize((noise[0], *matvec(spread, noise[1:])))
        energy = 2 * dot(q[1:], matvec(curvature, q[1:]))
        return pack(q), 2 * jnp.log(b + 2 * energy) - energy + 2 - 0.5 * b - math.log(16)

    return pack(hub.compose(unpack(mode), unpack(by_rejection(key, propose))))


@exportable
class MatrixFisher(Distribution):
    """The density `exp(tr(Fᵀ R))`, normalised: the exponential family of rotations.

    Any 3x3 matrix `F` is valid, so a network can predict it directly. Its nearest rotation is the mode,
    its singular values say how concentrated it is, and zero is uniform. The normaliser is computed to
    near machine precision, and its derivatives are right at equal singular values too.

    Draws are exact. They are not differentiable: asking for that raises `TypeError`.

    Args:
        matrix: `F`, of shape `(..., 3, 3)`.
        source: A label for the draws and the mode.
        target: Likewise.

    >>> belief = gx.distributions.MatrixFisher(jnp.diag(jnp.array([25.0, 5.0, 1.0])))
    >>> round(float(belief.log_prob(belief.mode)), 2)
    5.8
    """

    matrix: Float[Array, "*batch 3 3"]
    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)

    def __init__(
        self, matrix: Float[ArrayLike, "*batch 3 3"], *, source: str | None = None, target: str | None = None
    ) -> None:
        self.matrix = as_float("matrix", matrix, (3, 3))
        require(jnp.isfinite(self.matrix).all((-2, -1)), "matrix", "is not finite")
        self.source, self.target = check_label("source", source), check_label("target", target)

    @staticmethod
    def from_mode(mode: Rotation, concentration: Float[ArrayLike, "*batch"]) -> "MatrixFisher":
        """The isotropic case, `F = κ mode`. A large concentration `κ` gives a variance of `1/(2κ)`."""
        matrix, ok = _from_mode(as_rotation("mode", mode).wxyz, concentration)
        require(ok, "concentration", "is negative or not finite")
        return MatrixFisher(matrix, source=mode.source, target=mode.target)

    @staticmethod
    def from_bingham(matrix: Float[ArrayLike, "*batch 4 4"]) -> "MatrixFisher":
        """From the Bingham density `exp(qᵀ matrix q)` of unit quaternions `(w, x, y, z)`."""
        return MatrixFisher(_from_bingham(matrix))

    def as_bingham(self) -> Float[Array, "*batch 4 4"]:
        """The symmetric matrix without trace for which `from_bingham` gives this distribution."""
        return _as_bingham(self.matrix)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape of the parameters."""
        return self.matrix.shape[:-2]

    @property
    def mode(self) -> Rotation:
        """The most likely rotation; see `matrix.nearest` for ties."""
        return Rotation(_mode(self.matrix), source=self.source, target=self.target)

    def log_normalizer(self) -> Float[Array, "*batch"]:
        """The log of the mean of `exp(tr(Fᵀ R))` over uniform rotations."""
        return _log_normalizer(self.matrix)

    def expected_matrix(self) -> Float[Array, "*batch 3 3"]:
        """The mean of the drawn matrices, which is no rotation: the gradient of `log_normalizer`."""
        return _expected_matrix(self.matrix)

    @property
    def _frames(self) -> Labelled:
        return self

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return _draw(key, shape, self.matrix)

    def _log_prob(self, wxyz: Array) -> Array:
        return _log_density(self.matrix, wxyz)
