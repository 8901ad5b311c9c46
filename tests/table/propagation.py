"""Propagation and rigid bodies."""

import numpy as np

import gimbax as gx
from tests.table import Entry, normal, quat, series, times, vector

R = gx.Rotation


def definite(rng):
    return np.diag([2.0, 3.0, 4.0]) + 0.1 * (lambda m: m + m.T)(normal(3, 3)(rng))


def sizes(rng):
    return rng.uniform(1, 2, 3)


def body(inertia, q, omega, moments):
    b, motion = gx.RigidBody(inertia), gx.Motion(R(q), omega)
    other = gx.RigidBody.from_moments(moments)
    return b.energy(motion), b.momentum(motion), b.acceleration(omega, omega), other.inertia


def simulated(inertia, q, omega, torque, t):
    return gx.simulate(gx.RigidBody(inertia), R(q), omega, t, torque=torque, method=gx.integrators.Midpoint())


ENTRIES = [
    Entry(
        "propagate",
        lambda q, omega, t: gx.propagate(R(q), omega, t),
        (quat, series(vector, 4), times(4)),
        axis=(0, 1, None),
        out_axis=1,
    ),
    Entry(
        "propagate_increments",
        lambda q, increments: gx.propagate_increments(R(q), increments),
        (quat, series(vector, 3)),
        axis=(0, 1),
        out_axis=1,
    ),
    Entry(
        "propagate_covariance",
        lambda q, t, size, start: gx.propagate_covariance(R(q), t, size, bias_walk=size, initial=start),
        (series(quat, 3), times(3), sizes, definite),
        axis=(1, None, 0, 0),
        out_axis=1,
    ),
    Entry("RigidBody", body, (definite, quat, vector, sizes)),
    Entry(
        "simulate",
        simulated,
        (definite, quat, vector, series(vector, 2), times(2)),
        axis=(0, 0, 0, 1, None),
        out_axis=1,
    ),
]

EXEMPT = {"integrators": "options of propagate and simulate; tests/propagation checks each of them"}
