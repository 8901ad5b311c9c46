"""A closed-loop slew with four saturating wheels, over a thousand dispersed cases, beside Basilisk."""

import functools
import time
from types import SimpleNamespace

import _basilisk
import jax
import jax.numpy as jnp
import numpy as np
from _report import publish, table, versions

import gimbax as gx

CASES, STEPS, ROUNDS, PEER_CASES = 1000, 600, 4, 10
METHOD = """\
A slew of 95° by `MrpFeedback` and four wheels that saturate: {:,} cases of dispersed inertia and first rate,
{} steps of {} s, with `keep="last"`. The gradient is in the gains and in every inertia and rate. Basilisk
runs the same law in its compiled modules, one case at a time, timed without its setting up or any logging. In
mid-slew, against Basilisk's method of eighth order, `fly` in float64 is off by {:.0e} rad and Basilisk's
default method by {:.0e}. Each time is the best of its runs."""
SETUP = SimpleNamespace(
    inertia=np.array([[9.0, 0.4, -0.3], [0.4, 8, 0.2], [-0.3, 0.2, 6]]),
    axes=np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]) / np.sqrt(2),
    spin=0.01,
    max_torque=0.05,
    max_speed=600.0,
    goal=np.array([0.2, -0.25, 0.3]),  # modified Rodrigues parameters: 95°
    k=2.0,
    p=4.0,
    step=0.1,
)


def dispersed(count, dtype):
    """The gains, and for each case an inertia and a first rate."""
    rng = np.random.default_rng(0)
    stretch = rng.normal(1, 0.03, (count, 3))
    arrays = (
        [SETUP.k, SETUP.p],
        SETUP.inertia * stretch[:, None] * stretch[..., None],
        rng.normal(0, 0.02, (count, 3)),
    )
    return [jnp.asarray(x, dtype) for x in arrays]


def last_attitude(gains, inertia, omega, steps=STEPS, checkpoint=False):
    axes, believed, goal = (jnp.asarray(x, omega.dtype) for x in (SETUP.axes, SETUP.inertia, SETUP.goal))
    wheels = gx.spacecraft.Wheels(axes, SETUP.spin, max_torque=SETUP.max_torque, max_speed=SETUP.max_speed)
    law, target = gx.control.MrpFeedback(*gains), gx.Rotation.from_mrp(goal)
    # Basilisk's law counts the body's rate in the momentum of the wheels, although the inertia has it too.
    model = gx.RigidBody(believed + SETUP.spin * axes.T @ axes)

    def command(t, rotation, omega, speeds):
        return wheels.allocate(law(model, gx.Motion(rotation, omega), target, wheels.momentum(speeds)))

    start, times = gx.Rotation.identity().astype(omega.dtype), SETUP.step * np.arange(steps + 1)
    flight = gx.spacecraft.fly(
        gx.RigidBody(inertia),
        start,
        omega,
        times,
        wheels=wheels,
        command=command,
        keep="last",
        checkpoint=checkpoint,
    )
    return flight.motion.rotation


def gradient(*arguments, **options):
    return jax.grad(lambda *x: (last_attitude(*x, **options).as_mrp() ** 2).sum(), (0, 1, 2))(*arguments)


def build(function, arguments):
    """The compiled call, the seconds that tracing and compiling took, and its working memory in MB."""
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    seconds = time.perf_counter() - start
    return functools.partial(program, *arguments), seconds, program.memory_analysis().temp_size_in_bytes / 1e6


def errors(arguments, steps=150):
    """Ours and Basilisk's largest error in mid-slew, in radians, against its method of eighth order."""
    cases = list(zip(*(np.array(x[:PEER_CASES]) for x in arguments[1:]), strict=True))
    peer, exact = (
        gx.Rotation.from_mrp([_basilisk.fly(SETUP, *case, steps, exact=exact)[1] for case in cases])
        for exact in (False, True)
    )
    own = last_attitude(arguments[0], *(x[:PEER_CASES] for x in arguments[1:]), steps)
    return [np.linalg.norm(x.minus(exact), axis=1).max() for x in (own, peer)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    wide = dispersed(CASES, np.float64)
    runs = {
        "`fly`, float64": (last_attitude, wide, CASES * STEPS),
        "`fly`, float32": (last_attitude, dispersed(CASES, np.float32), CASES * STEPS),
        "float64, ten times the cases": (
            last_attitude,
            dispersed(10 * CASES, np.float64),
            10 * CASES * STEPS,
        ),
        "float64, ten times the steps": (
            functools.partial(last_attitude, steps=10 * STEPS),
            wide,
            10 * CASES * STEPS,
        ),
        "Gradient, float64": (gradient, wide, CASES * STEPS),
        "Gradient with `checkpoint`": (functools.partial(gradient, checkpoint=True), wide, CASES * STEPS),
    }
    built = {name: build(function, arguments) for name, (function, arguments, _) in runs.items()}
    peer, own = [], {name: [] for name in runs}
    for _ in range(ROUNDS):
        for case in zip(np.array(wide[1][:PEER_CASES]), np.array(wide[2][:PEER_CASES]), strict=True):
            peer.append(_basilisk.fly(SETUP, *case, STEPS)[0] / STEPS)
        for name, (call, _, _) in built.items():
            start = time.perf_counter()
            jax.block_until_ready(call())
            own[name].append((time.perf_counter() - start) / runs[name][2])

    theirs = min(peer)
    rows = [["Basilisk", f"{1e9 * theirs:,.0f}", "1x", "", ""]]
    for name, (_, compiling, memory) in built.items():
        ours = min(own[name])
        rows.append(
            [name, f"{1e9 * ours:,.0f}", f"{theirs / ours:.0f}x", f"{compiling:.1f}", f"{memory:.1f}"]
        )
    publish(
        "spacecraft",
        table(["", "ns for each case and step", "Speed", "Compiling, s", "Working memory, MB"], rows),
        METHOD.format(CASES, STEPS, SETUP.step, *errors(wide)),
        f"From `python benchmarks/spacecraft.py`. {versions('bsk')}",
    )
