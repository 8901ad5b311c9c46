"""The eight core operations at other sizes, beside the faster of jaxlie and jax.scipy."""

import statistics

import jax
import jax.numpy as jnp
from _report import duration, interleave, publish, table, versions
from core import JAX_CALLS, bound, inputs


def pulled_back(function, arguments):
    cotangent = jax.tree.map(lambda x: jnp.ones(x.shape, x.dtype), jax.eval_shape(function, *arguments))
    return bound(jax.jit(lambda c, *x: jax.vjp(function, *x)[1](c)), (cotangent, *arguments))


def jitted(function, arguments):
    return bound(jax.jit(function), arguments)


# heading: which rotations, their type, how they are called, and the rounds and the calls in each
COLUMNS = {
    "One, un-jitted": (0, "float32", bound, 9, 5),
    "1,000": (slice(1000), "float32", jitted, 61, 20),
    "100,003": (slice(100_003), "float32", jitted, 15, 2),
    "100,003, float64": (slice(100_003), "float64", jitted, 15, 2),
    "Gradient of 2^18": (slice(None), "float32", pulled_back, 3, 1),
}


def main():
    arrays = inputs(2**18)
    rows, means = [[operation] for operation in JAX_CALLS], ["**geometric mean**"]
    for chosen, dtype, prepare, *turns in COLUMNS.values():
        ratios = []
        for row, (names, *functions) in zip(rows, JAX_CALLS.values(), strict=True):
            with jax.enable_x64(dtype == "float64"):
                arguments = [jnp.asarray(arrays[name][chosen], dtype) for name in names]
                calls = {k: prepare(function, arguments) for k, function in enumerate(functions)}
                ours, *peers = interleave(calls, *turns).values()
            ratios.append(min(peers) / ours)
            row.append(f"{duration(ours)}, **{ratios[-1]:.2f}x**")
        means.append(f"**{statistics.geometric_mean(ratios):.2f}x**")
    publish(
        "scaling", table(["Time, and speed against the peer", *COLUMNS], [*rows, means]), versions("jaxlie")
    )


if __name__ == "__main__":
    main()
