"""Whole programs beside jaxlie: the time to run them, and the processor time to trace and compile them.

Float32, XLA's defaults. Each program gets a new process, so that nothing is traced or compiled
beforehand. The two libraries' results are compared, and their runs take turns.
"""

import argparse
import functools
import statistics
import time

import jax
import jax.numpy as jnp
import numpy as np
from _programs import PROGRAMS, Gimbax, Jaxlie
from _report import duration, each_afresh, interleave, publish, table, versions


def measure(name):
    """Seconds to run, and processor seconds to compile, in gimbax and in jaxlie."""
    program, *arrays = PROGRAMS[name]()
    arrays = jax.device_put(arrays)
    jax.jit(lambda x: jnp.sin(x).sum())(arrays[0])  # starts the compiler
    calls, compiling = {}, []
    for library in Gimbax, Jaxlie:
        function = jax.jit(functools.partial(program, library))
        start = time.process_time()
        function.lower(*arrays).compile()
        compiling.append(time.process_time() - start)
        calls[library] = functools.partial(function, *arrays)
    start = time.perf_counter()
    for ours, theirs in zip(*(jax.tree.leaves(call()) for call in calls.values()), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * abs(theirs).max())
    slow = time.perf_counter() - start > 0.5
    return list(interleave(calls, *((3, 1) if slow else (21, 3))).values()), compiling


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", help="measure just the programs with this in their name, and write nothing")
    only = parser.parse_args().only
    names = [name for name in PROGRAMS if (only or "") in name]
    results = each_afresh(measure, names)
    rows = [
        [name, *(cell for a, b in pairs for cell in (duration(a), f"**{b / a:.2f}x**"))]
        for name, pairs in zip(names, results, strict=True)
    ]
    means = [statistics.geometric_mean(b / a for a, b in column) for column in zip(*results, strict=True)]
    rows.append(["**Geometric mean**", "", f"**{means[0]:.2f}x**", "", f"**{means[1]:.2f}x**"])
    text = table(["Program", "Runs in", "Against jaxlie", "Compiles in", "Against jaxlie"], rows)
    if only:
        print(text)
    else:
        publish("programs" if jax.__version_info__ >= (0, 11) else "programs_older", text, versions("jaxlie"))


if __name__ == "__main__":
    main()
