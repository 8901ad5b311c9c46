"""Every method shows its order on the exact coning motion, with uneven steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gimbax as gx
from gimbax.integrators import Hold, Integrator, Magnus4, Magnus6, Midpoint, MuntheKaas4, RungeKutta4
from tests.propagation.motions import coning, coning_rate, reference, steered_rate, uneven


class Heun(Integrator):
    """A user's method, which does not claim to be invariant."""

    order = 2

    def step(self, rotation, rate, h):
        first = rate(0.0, rotation)
        return rotation.plus(h * (first + rate(1.0, rotation.plus(h * first))) / 2)


def steered_world_rate(t, rotation):
    return rotation.apply(coning_rate(t, jnp))


FUNCTIONS = {
    "time": lambda t, _: coning_rate(t, jnp),
    "attitude": steered_rate,
    "world attitude": steered_world_rate,
}
ON_THE_GROUP = [Hold(), Midpoint(), Magnus4(), Magnus6(), MuntheKaas4()]
FORMS = [RungeKutta4(form) for form in ("quat", "matrix", "sixd", "axis_angle", "rotvec", "euler", "mrp")]
CASES = [
    *((method, kind) for method in ON_THE_GROUP for kind in ("samples", "attitude")),
    *((method, "attitude") for method in FORMS),
    (Magnus6(), "time"),
    (None, "time"),
    (None, "world samples"),
    (None, "world attitude"),
    (RungeKutta4("mrp"), "world samples"),
    (Heun(), "samples"),
]


@pytest.mark.parametrize(("method", "kind"), CASES, ids=str)
def test_order(method, kind):
    frame = "world" if "world" in kind else "body"

    @jax.jit
    def run(times, samples):
        omega = FUNCTIONS.get(kind, samples)
        return gx.propagate(gx.Rotation(coning(0.0)), omega, times, method=method, frame=frame).wxyz

    errors = []
    for steps in (40, 160):
        times = uneven(steps, length=161)
        samples = (
            reference(coning(times)).apply(coning_rate(times)) if frame == "world" else coning_rate(times)
        )
        # As plain differences, these also check the norm and the continuity of the sign.
        errors.append(abs(np.asarray(run(times, samples)) - coning(times)).max())
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(method.order if method else 4, abs=0.3)


@pytest.mark.parametrize("method", [Hold(), Magnus6(), MuntheKaas4(), FORMS[1]], ids=str)
def test_gradient_lowers_for_accelerators(method):
    def end(q, gain):
        omega = lambda t, rotation: gain * rotation.wxyz[1:]  # noqa: E731
        return gx.propagate(gx.Rotation(q), omega, [0, 1], method=method, keep="last").wxyz[0]

    shapes = jax.ShapeDtypeStruct((4,), "float32"), jax.ShapeDtypeStruct((), "float32")
    exported = jax.export.export(jax.jit(jax.grad(end, (0, 1))), platforms=["cuda", "tpu"])(*shapes)
    assert "dot_general" not in exported.mlir_module()


@pytest.mark.parametrize(("corrected", "order"), [(False, 2), (True, 3)])
def test_order_of_increments(corrected, order):
    run = jax.jit(lambda x: gx.propagate_increments(gx.Rotation(coning(0.0)), x, coning=corrected).wxyz)
    points, weights = np.polynomial.legendre.leggauss(6)
    errors = []
    for steps in (80, 320):
        h, times = 2 / steps, np.linspace(0, 2, steps + 1)
        increments = h / 2 * weights @ coning_rate(times[:-1, None] + h * (points + 1) / 2)
        found = np.asarray(run(np.pad(increments, ((0, 320 - steps), (0, 0)))))[: steps + 1]
        errors.append(abs(found - coning(times)).max())
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(order, abs=0.3)
