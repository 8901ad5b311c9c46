"""Preintegration."""

import gimbax as gx
from tests.table import Entry, quat, series, times, vector


def spans(t, gyr, acc, bias, q):
    p = gx.preintegrate(t, gyr, acc, acc_bias=bias, gyro_noise=0.1, acc_noise=0.2)
    whole = p @ p.corrected(bias, bias)
    return whole.covariance, whole.predict(gx.Rotation(q), bias, bias, bias)


ENTRIES = [
    Entry(
        "preintegrate",
        spans,
        (times(3), series(vector, 3), series(vector, 3), vector, quat),
        axis=(None, 1, 1, 0, 0),
        also=("Preintegrated",),
    )
]
