"""Values and first and second derivatives against 150-digit arithmetic, from no turn to a half turn."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gimbax as gx
from tests import oracle
from tests.forms import FORMS, MATRIX, QUAT, euler, hard_rotations
from tests.oracle import exact, rounded

DTYPES = ["float32", "float64"]
OTHER, VECTOR = np.array([2.0, -1.0, 0.5, 3.0]), np.array([1.0, -2.0, 0.5])


@dataclass(frozen=True)
class Case:
    """A function between flat arrays, its exact twin, and the exact argument for a rotation."""

    name: str
    function: Callable
    reference: Callable
    argument: Callable = QUAT.from_quat
    regular: Callable = lambda q: True  # where the derivatives exist and fit in float32


def is_regular(form, q):
    """Whether `q` is away from the points where this form has a pole or a jump."""
    if form.name in ("euler", "davenport"):
        axes = form.options.get("axes") or [np.eye(3)["xyz".index(a)] for a in form.options["seq"].lower()]
        first, last = (exact(axes[k] / np.linalg.norm(axes[k])) for k in (0, 2))
        image = oracle.rotate(q * ([1, -1, -1, -1] if form.options.get("seq", "").islower() else 1), last)
        return abs(first @ image) < 0.99 and abs(rounded(form.from_quat(q))).max() < 3.14159
    limits = {"axis_angle": (1e-13, 4), "gibbs": (0, 3.1415)}.get(form.name, (0, 4))
    return limits[0] <= oracle.angle(q) <= limits[1]


def conversion(form, hub, outward):
    source, target = (hub, form) if outward else (form, hub)
    name = f"{'from' if outward else 'to'}_{hub.name}"

    def regular(q):
        # A matrix, rounded, does not say from which side it approaches a half turn.
        ambiguous = source.name in ("matrix", "sixd") and oracle.angle(q) > 3.1415
        return is_regular(form, q) and not (ambiguous and target.name not in ("matrix", "sixd"))

    return Case(
        f"{form} {name}",
        lambda x: target.flatten(form.call(name, source.wrap(x))),
        lambda x: source.to_quat(x) if target is QUAT else target.from_quat(source.to_quat(x)),
        source.from_quat,
        regular,
    )


def on_quaternions(case):
    """Off the rotations, each formula for a matrix has its own derivative: stay on them."""
    if not case.name.endswith(("from_matrix", "matrix to_quat")):
        return case
    return Case(
        case.name,
        lambda q: case.function(MATRIX.flatten(gx.quat.to_matrix(q))),
        lambda q: case.reference(oracle.matrix(q)),
        regular=case.regular,
    )


def inverse(m):
    return np.array((oracle.mp.matrix(m.reshape(3, 3).tolist()) ** -1).tolist()).ravel()


def least_rotation(a, b):
    return oracle.short(np.r_[[oracle.norm(a) * oracle.norm(b) + a @ b], oracle.cross(a, b)])


WITH_QUAT = [conversion(f, QUAT, out) for f in [*FORMS[1:], euler("zxz")] for out in (False, True)]
WITH_MATRIX = [conversion(f, MATRIX, out) for f in FORMS[2:] for out in (False, True)]
# The other conversions with a matrix chain two of the formulas in WITH_QUAT.
OWN_FORMULAS = {"rotvec to_matrix", "rotvec from_matrix", "sixd to_matrix", "euler ZYX to_matrix"}
OPERATIONS = [
    Case(
        "compose",
        lambda q: (gx.Rotation(q) @ gx.Rotation(OTHER.astype(q.dtype))).wxyz,
        lambda q: QUAT.to_quat(oracle.multiply(q, exact(OTHER))),
    ),
    Case("apply", lambda q: gx.Rotation(q).apply(VECTOR.tolist()), lambda q: oracle.rotate(q, exact(VECTOR))),
    Case(
        "magnitude",
        lambda q: gx.Rotation(q).magnitude()[..., None],
        lambda q: np.array([oracle.angle(q)]),
        regular=lambda q: oracle.angle(q) > 1e-13,
    ),
    Case("power", lambda q: (gx.Rotation(q) ** 0.25).wxyz, lambda q: oracle.exp(oracle.log(q) / 4)),
    Case("quat.log", gx.quat.log, lambda q: np.r_[[oracle.mp.log(oracle.norm(q))], oracle.log(q) / 2]),
    Case(
        "between",
        lambda b: gx.quat.between(VECTOR.tolist(), b),
        lambda b: least_rotation(exact(VECTOR), b),
        lambda q: oracle.rotate(q, exact(VECTOR)),
    ),
    Case(
        "right_jacobian",
        lambda r: MATRIX.flatten(gx.rotvec.right_jacobian(r)),
        oracle.right_jacobian,
        oracle.log,
    ),
    Case(
        "left_jacobian_inverse",
        lambda r: MATRIX.flatten(gx.rotvec.left_jacobian_inverse(r)),
        lambda r: inverse(oracle.right_jacobian(-r)),
        oracle.log,
    ),
]


def arguments(case, dtype, axes):
    """Rounded arguments; always equally many, so that all cases share their compiled steps."""
    rotations = hard_rotations(axes)
    chosen = rounded([case.argument(q) for q in rotations if case.regular(q)]).astype(dtype)
    return np.resize(chosen, (len(rotations), chosen.shape[-1]))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("case", WITH_QUAT + WITH_MATRIX + OPERATIONS, ids=lambda case: case.name)
def test_values_are_within_four_epsilons(case, dtype):
    points = arguments(case, dtype, 4)
    # A single rotation gets other code than a batch.
    both = jax.jit(lambda x: jnp.stack([case.function(x), jax.lax.map(case.function, x)], 1))
    for point, found in zip(points, np.asarray(both(points)), strict=True):
        expected = case.reference(exact(point))
        error, unit = max(abs(rounded(exact(x) - expected)).max() for x in found), np.finfo(dtype).eps
        allowed = 4 * unit * abs(rounded(expected)).max() + 1e-100
        assert error <= allowed or error <= allowed * oracle.condition(case.reference, exact(point), expected)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("form", [f for f in FORMS[1:] if f.name != "davenport"], ids=str)
def test_small_angles_keep_their_relative_accuracy(form, dtype):
    rotations = [q for q in hard_rotations(4) if 0 < oracle.angle(q) < 0.2]
    identity = rounded(form.from_quat(exact([1, 0, 0, 0])))
    moving = slice(3, 4) if form.name == "axis_angle" else identity == 0
    q, x = (rounded([f.from_quat(q) for q in rotations]).astype(dtype) for f in (QUAT, form))
    pairs = [
        (form.flatten(form.call("from_quat", q))[:, moving], [form.from_quat(exact(v))[moving] for v in q]),
        (form.call("to_quat", form.wrap(x))[:, 1:], [form.to_quat(exact(v))[1:] for v in x]),
    ]
    for found, expected in pairs:
        error = abs(np.asarray(found, float) - rounded(expected)).max(-1)
        assert (error <= 4 * np.finfo(dtype).eps * abs(rounded(expected)).max(-1)).all()


def derivatives(function, x, d, e, c):
    """Along `d`, then along `e` too: by forward mode, and by reverse mode against `c`."""

    def forward(x):
        return jax.jvp(function, (x,), (d,))[1]

    def reverse(x):
        along = (jax.vjp(function, x)[1](c)[0] * d).sum(-1)
        return along.sum(), along

    gradient, along = jax.grad(reverse, has_aux=True)(x)
    return *jax.jvp(forward, (x,), (e,)), along, (gradient * e).sum(-1)


@pytest.mark.parametrize(
    ("case", "dtype"),
    [(c, dtype) for c in WITH_QUAT + OPERATIONS for dtype in DTYPES]
    + [(c, "float64") for c in WITH_MATRIX if c.name in OWN_FORMULAS],
    ids=lambda value: getattr(value, "name", value),
)
def test_first_and_second_derivatives(case, dtype):
    case = on_quaternions(case)
    x = arguments(case, dtype, 2)
    rng = np.random.default_rng(2)
    d, e = rng.uniform(-1, 1, (2, *x.shape)).astype(dtype)
    c = rng.uniform(-1, 1, (len(x), len(case.reference(exact(x[0]))))).astype(dtype)
    points = [tuple(map(exact, point)) for point in zip(x, d, e, strict=True)]
    first = rounded([oracle.slope(case.reference, x, d) for x, d, _ in points])
    second = rounded([oracle.curvature(case.reference, *point) for point in points])
    # Rounding grows with the size of the terms, which near a pole is that of the next derivative.
    size = 1 + abs(first).max(-1) + np.sqrt(abs(second).max(-1))
    unit = np.finfo(dtype).eps
    allowed = 16 * unit * size, 32 * unit * size**2

    results = jax.device_get(jax.jit(derivatives, static_argnums=0)(case.function, x, d, e, c))
    for k, expected in enumerate((first, second)):
        np.testing.assert_array_less(abs(results[k] - expected).max(-1), allowed[k])
        np.testing.assert_array_less(abs(results[k + 2] - (expected * c).sum(-1)), 2 * allowed[k])
