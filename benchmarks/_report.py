"""What the benchmarks share: interleaved timing, and tables for the manual."""

import functools
import os
import platform
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("GIMBAX_DATA", ROOT / "data"))
IMAGES = ROOT / "docs" / "img"


def interleave(calls, rounds=15, repeat=1):
    """Median seconds for each of `calls` (name to function), after one call to compile it.

    The functions take turns, so that a noisy machine slows all of them alike.
    """
    for call in calls.values():
        jax.block_until_ready(call())
    seconds = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            for _ in range(repeat):
                jax.block_until_ready(call())
            seconds[name].append((time.perf_counter() - start) / repeat)
    return {name: statistics.median(times) for name, times in seconds.items()}


class Timing(NamedTuple):
    run: float  # seconds for a call
    build: float  # processor seconds to trace and compile
    result: Any


def compile_and_time(functions, *arguments):
    """A `Timing` for each of `functions`, jitted."""
    arguments = jax.device_put(arguments)
    jax.jit(lambda x: x + 1)(1.0)  # the first compilation starts XLA
    calls, builds = {}, []
    for k, function in enumerate(functions):
        start = time.process_time()
        calls[k] = functools.partial(jax.jit(function).lower(*arguments).compile(), *arguments)
        builds.append(time.process_time() - start)
    runs = interleave(calls, rounds=31)
    return [Timing(runs[k], builds[k], call()) for k, call in calls.items()]


def side_by_side(ours, theirs):
    """The cells for two `Timing`s: both runs in ms, the speed-up, and both times to compile."""
    times = f"{1e3 * ours.run:.2f}", f"{1e3 * theirs.run:.2f}", f"{theirs.run / ours.run:.1f}x"
    return *times, f"{ours.build:.1f} / {theirs.build:.1f}"


def each_afresh(function, items):
    """`function` of each item in a process of its own, so that none finds another's traces in a cache."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return list(pool.map(function, items))


def duration(seconds):
    """A time, in the unit that suits it."""
    if seconds >= 0.1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def versions(*packages):
    """One line that says what was measured, and on what."""
    listed = ", ".join(f"{name} {version(name)}" for name in ("jax", *packages))
    return f"Measured on a CPU ({platform.machine()}) with Python {platform.python_version()}, {listed}."


def publish(name, *blocks):
    """Print `blocks`, and write them into the manual after the marker `<!-- figures: name -->`."""
    text = "\n\n".join(blocks)
    print(text, end="\n\n")
    start, end = f"<!-- figures: {name} -->", "<!-- end of figures -->"
    for page in (ROOT / "docs").glob("*.md"):
        before, found, rest = page.read_text(encoding="utf-8").partition(start)
        if found:
            page.write_text(f"{before}{start}\n\n{text}\n\n{rest[rest.index(end) :]}", encoding="utf-8")
            return
    raise LookupError(f"no page of the manual has the marker {start}")
