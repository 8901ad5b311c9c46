"""The estimators beside VQF on families that their parameters were not fitted to."""

import dataclasses
import itertools

import _recordings
import numpy as np
from _report import publish, table
from estimation import FILTERS, scores

import gimbax as gx
from gimbax._estimation.defaults import SMOOTHER

# Each half has hand-held sensors, phones and vehicles, and no recording of the other.
HALVES = (
    ("BROAD", "Phones, calm", "iPhone 5", "PX4 quadrotor"),
    ("TUM-VI", "Phones, disturbed", "Nano drones", "Car"),
)
FITTED = [name for name in SMOOTHER if not name.endswith("spread")]
EACH = 4  # recordings of a family, so that all count alike


def fitted(method, families):
    """`method` tuned on `families`, from the powers of ten that are nearest to its defaults."""
    start = {name: 10 ** float(np.round(np.log10(getattr(method, name)))) for name in FITTED}
    chosen = [x[k * len(x) // EACH] for x, k in itertools.product(families, range(EACH))]
    return gx.tune(dataclasses.replace(method, **start), chosen, parameters=FITTED, steps=30, progress=False)


def main():
    families, rows = _recordings.load(), []
    for label, method in FILTERS.items():
        ratios = {}
        for seen, unseen in itertools.permutations(HALVES):
            tuned = fitted(method, [families[name] for name in seen])
            for name in unseen:
                ours, theirs, _ = scores(tuned, families[name])
                ratios[name] = ours[:, 0].mean() / theirs[:, 0].mean()
        mean = np.exp(np.log(list(ratios.values())).mean())
        rows.append([label, *(f"{ratios[name]:.2f}" for name in families), f"**{mean:.2f}**"])
    publish("estimation_held_out", table(["Held out, ÷ VQF", *families, "Geometric mean"], rows))


if __name__ == "__main__":
    main()
