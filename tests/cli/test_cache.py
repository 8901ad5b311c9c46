"""Programs that are kept on disk. Each wrapper stands for a new run of the command."""

import jax
import jax.numpy as jnp
import numpy as np

from gimbax._cli import cache


def test_a_program_is_traced_once_for_each_setting_and_again_if_it_is_damaged(tmp_path):
    traces = []

    def power(exponent, tree):
        traces.append(exponent)
        return {"y": jnp.sin(tree["x"]) ** exponent}

    def run(exponent):
        jitted = jax.jit(lambda *arguments: power(*arguments), static_argnums=0)
        result = cache._kept(jitted, tmp_path)(exponent, {"x": jnp.arange(3.0)})
        np.testing.assert_allclose(result["y"], np.sin(np.arange(3.0)) ** exponent)

    run(2), run(2)
    assert traces == [2]
    (program,) = tmp_path.iterdir()
    program.write_bytes(program.read_bytes()[:100])
    run(2), run(2), run(3)
    assert traces == [2, 2, 3]
