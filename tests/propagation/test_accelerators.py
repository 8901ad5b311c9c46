"""Series as they are lowered for CUDA and TPU, and with a symbolic batch."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gimbax as gx

rng = np.random.default_rng(0)
START, RATES = rng.normal(size=(2, 4)), rng.normal(size=(11, 2, 3))
# Two samples crowd their neighbours, so that windows have to be searched for.
TIMES = np.array([0, 0.1, 0.101, 0.2, 0.3, 0.3, 0.4, 0.55, 0.6, 0.7, 0.8])

SERIES = {
    "samples": lambda q, rates: gx.propagate(gx.Rotation(q), rates, TIMES).wxyz,
    "increments": lambda q, rates: gx.propagate_increments(gx.Rotation(q), rates).wxyz,
}


@pytest.mark.parametrize("name", SERIES)
def test_value_and_gradient_have_no_loop_and_are_right(name):
    @jax.jit
    def both(q, rates):
        result, pull_back = jax.vjp(SERIES[name], q, rates)
        return result, *pull_back(result + 1)

    # For an accelerator the module is plain StableHLO, which the CPU runs when told not to check.
    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    for platform in "tpu", "cuda":
        exported = jax.export.export(both, platforms=[platform], disabled_checks=unchecked)(START, RATES)
        assert "while" not in exported.mlir_module()
    for found, expected in zip(exported.call(START, RATES), both(START, RATES), strict=True):
        assert_allclose(found, expected, atol=1e-13)


def test_a_symbolic_batch():
    function = jax.jit(SERIES["samples"])
    types = jax.export.symbolic_args_specs((START, RATES), ("b, 4", "11, b, 3"))
    assert_allclose(
        jax.export.export(function)(*types).call(START, RATES), function(START, RATES), atol=1e-14
    )
