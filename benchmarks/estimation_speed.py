"""Time per sample beside VQF's C++, compilation time, and the memory for an hour at 1 kHz."""

import json
import resource
import subprocess
import sys
import time

import jax
import numpy as np
import vqf
from _report import interleave, publish, table, versions

import gimbax as gx

SAMPLES, HOUR = 57_000, 3_600_000


def log(length, hertz):
    """A simulated log as NumPy float64. A long one repeats itself."""
    times = np.arange(SAMPLES) / hertz
    r = gx.sensors.measure(
        jax.random.key(1), times, *gx.sensors.handheld(jax.random.key(0), times, rest=30.0)
    )
    return np.arange(length) / hertz, *(
        np.resize(np.array(x, float), (length, 3)) for x in (r.gyr, r.acc, r.mag)
    )


def measure(name):
    """In a process of its own, so that nothing is compiled yet and the peak memory is this method's."""
    method, fast = getattr(gx.estimators, name)(), log(SAMPLES, 285.0)

    def ours(*arrays):
        return jax.block_until_ready(gx.estimate(*arrays, method=method))

    def theirs(times, *sensors):
        dt = times[1] - times[0]
        return vqf.VQF(dt).updateBatch(*sensors) if method.causal else vqf.offlineVQF(*sensors, dt)

    def both(arrays):
        return interleave({"ours": lambda: ours(*arrays), "theirs": lambda: theirs(*arrays)}, rounds=21)

    def seconds(*arrays):
        start = time.perf_counter()
        ours(*arrays)
        return time.perf_counter() - start

    found = {"first": seconds(*fast), **both(fast), "slow": both(log(SAMPLES, 100.0))}
    found["hour"] = seconds(*log(HOUR, 1000.0))
    found["bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(json.dumps(found))


def steps():
    """The time of one jitted `step` called from Python, and the first call of a gradient."""
    method, (times, *sensors) = gx.estimators.Kalman(), log(SAMPLES, 285.0)
    step, state = jax.jit(lambda *x: method.step(*x)), method.start()
    rows = list(zip(*(x[20_000:20_500].astype(np.float32) for x in sensors), strict=True))
    dt = np.float32(1 / 285)

    def stream():
        nonlocal state
        for row in rows:
            state = step(state, dt, *row).state
        return state

    found = {"step": interleave({"step": stream}, rounds=21)["step"] / len(rows)}

    gradient = jax.jit(jax.grad(lambda m, *x: gx.estimate(times, *x, method=m).rotation.wxyz.sum()))
    for name in ("first", "again"):
        start = time.perf_counter()
        jax.block_until_ready(gradient(method, *sensors))
        found[name] = time.perf_counter() - start
    print(json.dumps(found))


def afresh(*arguments):
    return json.loads(
        subprocess.run([sys.executable, __file__, *arguments], stdout=subprocess.PIPE, check=True).stdout
    )


def main():
    rows = []
    for name in ("Kalman", "Smoother", "Mahony"):
        x = afresh(name)
        speeds = [f"{x[key] / SAMPLES * 1e9:.0f}" for key in ("ours", "theirs")]
        ratios = [f"{y['theirs'] / y['ours']:.2f}×" for y in (x, x["slow"])]
        hour = [f"{x['hour'] / HOUR * 1e9:.0f}", f"{x['bytes'] / 1e9:.2f} GB"]
        rows.append([name, *speeds, *ratios, f"{x['first']:.1f} s", *hour])
    header = ["Method", "ns a sample", "VQF, ns", "Speed ÷ VQF's", "At 100 Hz", "First call"]
    header += ["An hour, ns a sample", "Its peak memory"]
    x = afresh("steps")
    publish(
        "estimation_speed",
        table(header, rows),
        f"One jitted `Kalman.step` called from Python takes {x['step'] * 1e6:.0f} µs. The gradient in its "
        f"parameters takes {x['first']:.0f} s at first, "
        f"and then {x['again'] / SAMPLES * 1e9:,.0f} ns a sample.",
        f"Whole calls on {SAMPLES:,} simulated samples at 285 Hz with a magnetometer, from NumPy arrays, "
        "in float32, with no XLA flag; `Smoother` is set against offline VQF. "
        "The hour is at 1 kHz, and its memory is that of the whole process. " + versions("vqf"),
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    elif sys.argv[1] == "steps":
        steps()
    else:
        measure(sys.argv[1])
