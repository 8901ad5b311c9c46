"""Estimation and simulated sensors."""

import gimbax as gx
from tests.table import Entry, quat, series, times, vector

R = gx.Rotation


def estimated(t, gyr, acc):
    result = gx.estimate(t, gyr, acc, method=gx.estimators.Mahony())
    return result.rotation, result.gyro_bias


ENTRIES = [
    Entry(
        "estimate",
        estimated,
        (times(2), series(vector, 2), series(vector, 2)),
        axis=(None, 1, 1),
        out_axis=1,
        batches=False,
    ),
    Entry("estimators.errors", lambda a, b: gx.estimators.errors(R(a), R(b)), (quat, quat)),
]

_COSTLY = "too costly to compile this often; tests/estimation/test_transforms.py has the same checks"
_RECORDS = ("Errors", "Estimate", "Estimator", "Recording", "State")
EXEMPT = {
    **{f"estimators.{name}": _COSTLY for name in ("Kalman", "Smoother", "Mahony", "Madgwick")},
    **{f"estimators.{name}": "holds data" for name in _RECORDS},
    **{
        f"observations.{name}": "holds readings; tests/estimation/test_transforms.py runs them in each mode"
        for name in ("Attitude", "Direction", "Moment", "Observation", "Velocity")
    },
    "estimators.score": "is `estimate` and `errors`",
    "estimators.save": "writes a file",
    "estimators.load": "reads a file",
    "sensors.Imu": "holds data",
    "sensors.measure": "draws other noise for each member of a batch",
    "sensors.Movement": "holds data",
    "sensors.handheld": "makes one random series",
    "tune": "runs an optimiser in Python",
}
