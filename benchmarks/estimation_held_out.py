"""Fit the filter's parameters to half of the families of recordings, and score it on the other half."""

import _recordings
import numpy as np
from _recordings import CREDIT, FAMILIES, rms_degrees, run, vqf_attitude
from _report import publish, table

import gimbax as gx
from gimbax.estimators import Kalman

HALVES = list(FAMILIES)[::2], list(FAMILIES)[1::2]
# Round values, so that neither fit inherits from the defaults, which have seen every family.
START = Kalman(
    gyro_noise=2e-4,
    gyro_spin_noise=3e-4,
    gyro_roughness=0.02,
    gyro_bias=0.02,
    gyro_gain=0.003,
    bias_walk=2e-5,
    bias_motion_walk=1e-4,
    acc_noise=0.007,
    motion_noise=1.0,
    motion_walk=0.05,
    motion_memory=20.0,
    mag_noise=0.01,
    mag_spin_noise=0.007,
    hard_iron=0.01,
    disturbance=0.01,
    disturbance_memory=1.0,
    disturbance_growth=0.05,
)


def ratio(method, recordings):
    ours = np.mean([rms_degrees(run(method, r).rotation.wxyz, r)[0] for r in recordings])
    return ours / np.mean([rms_degrees(vqf_attitude(r, False), r)[0] for r in recordings])


def main():
    families, rng, found = _recordings.load(), np.random.default_rng(0), {}
    for seen, unseen in (HALVES, HALVES[::-1]):
        # Each family counts alike.
        chosen = [
            families[name][k] for name in seen for k in np.resize(rng.permutation(len(families[name])), 12)
        ]
        method = gx.tune(
            START, chosen, steps=30, batch_size=8, learning_rate=0.2, caution=0.01, progress=False
        )
        found |= {name: ratio(method, families[name]) for name in unseen}
    ratios = [found[name] for name in FAMILIES]
    cells = [f"{x:.2f}" for x in (*ratios, np.exp(np.mean(np.log(ratios))))]
    publish(
        "estimation_held_out",
        table(["Held out", *FAMILIES, "Geometric mean"], [["Kalman ÷ VQF", *cells]]),
        CREDIT,
    )


if __name__ == "__main__":
    main()
