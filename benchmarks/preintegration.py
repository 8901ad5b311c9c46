"""Preintegrate a batch of spans, with covariance and bias Jacobians, beside GTSAM's Python package."""

import time

import gtsam
import jax
import numpy as np
from _report import interleave, publish, table, versions

import gimbax as gx

SPANS, SAMPLES, STEP = 1000, 200, 0.005
GYRO_NOISE, ACC_NOISE = 2e-4, 3e-3


def with_gtsam(gyr, acc):
    settings = gtsam.PreintegrationParams.MakeSharedU(9.81)
    settings.setGyroscopeCovariance(GYRO_NOISE**2 * np.eye(3))
    settings.setAccelerometerCovariance(ACC_NOISE**2 * np.eye(3))
    settings.setIntegrationCovariance(np.zeros((3, 3)))
    spans = []
    for rates, forces in zip(gyr, acc, strict=True):
        spans.append(span := gtsam.PreintegratedImuMeasurements(settings))
        for rate, force in zip(rates, forces, strict=True):
            span.integrateMeasurement(force, rate, STEP)
    return np.array([span.deltaVij() for span in spans])


def with_gimbax(gyr, acc):
    times = STEP * np.arange(SAMPLES + 1)
    return gx.preintegrate(times, gyr, acc, gyro_noise=GYRO_NOISE, acc_noise=ACC_NOISE)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    wide = [rng.normal(mean, 1, (SAMPLES + 1, SPANS, 3)) for mean in ([0.3, -0.5, 0.2], [0, 0, 9.81])]
    narrow = [x.astype(np.float32) for x in wide]
    by_span = [np.ascontiguousarray(x[1:].swapaxes(0, 1)) for x in wide]

    start = time.perf_counter()
    velocity = np.array(with_gimbax(*wide).velocity)
    first_call = time.perf_counter() - start
    assert abs(velocity - with_gtsam(*by_span)).max() < 0.05  # GTSAM is of first order in the step

    calls = {
        "GTSAM, float64": lambda: with_gtsam(*by_span),
        "gimbax, float64": lambda: with_gimbax(*wide),
        "gimbax, float32": lambda: with_gimbax(*narrow),
    }
    seconds = interleave(calls, rounds=5)
    rows = [[name, f"{1e3 * x:.0f}", f"{seconds['GTSAM, float64'] / x:.1f}x"] for name, x in seconds.items()]
    publish(
        "preintegration",
        table(["", "Time, ms", "Speed"], rows),
        f"{SPANS:,} spans of {SAMPLES} samples from NumPy arrays, with covariance and bias Jacobians. "
        f"GTSAM's Python package takes a call for each sample. Our first call takes {first_call:.1f} s. "
        f"From `python benchmarks/preintegration.py`. {versions('gtsam')}",
    )
