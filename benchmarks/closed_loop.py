"""`simulate` under feedback beside classical Runge-Kutta written with jaxlie, at equal steps and accuracy.

The program is that of `programs.py`. Times are for its 500 steps in float32. Errors are for 100 steps in
float64, where rounding does not hide them; their fourth order gives the time for one error.
"""

import functools

import jax
import numpy as np
from _programs import Gimbax, Jaxlie, closed_loop
from _report import duration, interleave, publish, table, versions

import gimbax as gx

METHODS = {
    "Runge-Kutta with jaxlie": (Jaxlie, {}),
    "`simulate`": (Gimbax, {}),
    "`simulate(method=Magnus4())`": (Gimbax, {"method": gx.integrators.Magnus4()}),
}


def prepared(library, options, batch, steps=500, dtype="float32"):
    program, *arrays = closed_loop(batch, steps=steps, **options)
    return functools.partial(jax.jit(program, static_argnums=0), library, *(x.astype(dtype) for x in arrays))


def errors():
    """The largest angle from a run with 50 times the steps, over 100 starts."""
    with jax.enable_x64():
        exact = gx.Rotation(prepared(Jaxlie, {}, (100,), 5000, "float64")()[0][::50])
        runs = [prepared(*method, (100,), 100, "float64")()[0] for method in METHODS.values()]
        return np.array([gx.losses.geodesic(gx.Rotation(q), exact).max() for q in runs])


def main():
    misses = errors()
    rows = [[name, f"{miss:.1e} rad"] for name, miss in zip(METHODS, misses, strict=True)]
    for batch, turns in ((), (21, 5)), ((2048,), (3, 1)):
        calls = {name: prepared(*method, batch) for name, method in METHODS.items()}
        seconds = np.array(list(interleave(calls, *turns).values()))
        speeds = seconds[0] / seconds
        for row, time, speed, miss in zip(rows, seconds, speeds, misses, strict=True):
            row.append(f"{duration(time)}, **{speed:.1f}x**, {speed * (misses[0] / miss) ** 0.25:.1f}x")
    header = ["Time, **speed at equal steps**, at equal error", "Error", "One body", "2,048 bodies"]
    publish("closed_loop", table(header, rows), versions("jaxlie"))


if __name__ == "__main__":
    main()
