"""Accuracy and honesty of the estimators beside VQF, on families of real recordings and harder copies."""

import _recordings
import jax
import matplotlib.pyplot as plt
import numpy as np
from _recordings import COPIES, CREDIT, angles, difference, rms_degrees, run, vqf_attitude
from _report import IMAGES, publish, table, versions

from gimbax.estimators import Kalman, Smoother

FILTERS = {"Kalman": Kalman(), "Smoother": Smoother()}
TRUTH = np.radians(0.5)


def scores(method, recordings):
    """For each recording: our errors and VQF's, and the median of our error over the reported deviation."""
    ours, theirs, honesty = [], [], []
    for r in recordings:
        result = run(method, r)
        wxyz, axes = np.asarray(result.rotation.wxyz), 2 if r.mag is None else 3
        variance = np.einsum("tii->t", np.asarray(result.covariance)[difference(wxyz, r)[1], :axes, :axes])
        ours.append(rms_degrees(wxyz, r))
        theirs.append(rms_degrees(vqf_attitude(r, not method.causal), r))
        honesty.append(np.median(angles(wxyz, r)[0] / np.sqrt(variance + TRUTH**2)))
    return np.array(ours), np.array(theirs), np.array(honesty)


def accuracy(families):
    found = {
        family: [scores(m, recordings) for m in FILTERS.values()] for family, recordings in families.items()
    }
    rows, ratios = [], []
    for family, pairs in found.items():
        magnetic, cells = families[family][0].mag is not None, []
        for ours, theirs, _ in pairs:
            cells += [
                " / ".join(f"{x:.2f}" for x in errors.mean(0)[: 1 + magnetic]) for errors in (ours, theirs)
            ]
            ratios.append(ours[:, 0].mean() / theirs[:, 0].mean())
            cells.append(f"**{ratios[-1]:.2f}**")
        rows.append([f"{family} ({len(families[family])})", *cells])
    means = np.exp(np.log(ratios).reshape(-1, 2).mean(0))
    rows.append(["Geometric mean", *(cell for x in means for cell in ("", "", f"**{x:.2f}**"))])
    worst = [
        max((pairs[k][0][:, 0] / np.maximum(3 * pairs[k][1][:, 0], 6)).max() for pairs in found.values())
        for k in (0, 1)
    ]
    publish(
        "estimation",
        table(["Degrees", "Kalman", "VQF", "Ratio", "Smoother", "VQF offline", "Ratio"], rows),
        f"The worst single recording has {worst[0]:.2f} (`Kalman`) and {worst[1]:.2f} (`Smoother`) of "
        f"three times VQF's error or 6°, whichever is more. {versions('vqf')} {CREDIT}",
    )
    rows = [[name, *(f"{np.median(x[k][2]):.2f}" for x in found.values())] for k, name in enumerate(FILTERS)]
    publish("estimation_covariance", table(["Error ÷ deviation", *found], rows))


def robustness(recordings):
    rows, rng = [], np.random.default_rng(1)
    for label, copy in COPIES.items():
        copies = [copy(r, rng) for r in recordings]
        ratios = [
            ours.mean(0) / theirs.mean(0) for ours, theirs, _ in (scores(m, copies) for m in FILTERS.values())
        ]
        rows.append([label, *(" / ".join(f"{x:.2f}" for x in pair) for pair in ratios)])
    publish(
        "estimation_copies",
        table(["BROAD, total / inclination", "Kalman ÷ VQF", "Smoother ÷ VQF offline"], rows),
    )


def picture(r):
    figure, axes = plt.subplots(2, 1, figsize=(8, 4.2), sharex=True, layout="constrained")
    tracks = {"VQF": vqf_attitude(r, False)} | {n: run(m, r).rotation.wxyz for n, m in FILTERS.items()}
    for (name, wxyz), colour in zip(tracks.items(), ("0.6", "C0", "C1"), strict=True):
        e, rows = difference(wxyz, r)
        count = len(e) // 285
        for ax, angle in zip(axes, (2 * e[:, 3], 2 * np.hypot(e[:, 1], e[:, 2])), strict=True):
            per_second = np.sqrt(np.mean(np.degrees(angle[: count * 285]).reshape(count, -1) ** 2, 1))
            ax.plot(r.times[rows][: count * 285 : 285], per_second, colour, label=name)
    axes[0].set(ylabel="heading error, °", ylim=0)
    axes[1].set(ylabel="inclination error, °", xlabel="time, s", ylim=0)
    axes[0].legend(ncols=3, frameon=False)
    figure.savefig(IMAGES / "estimation.png", dpi=90)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", False)
    families = _recordings.load()
    accuracy(families)
    robustness(families["BROAD"])
    picture(_recordings.recording(*_recordings.arrays("broad_21").values()))
