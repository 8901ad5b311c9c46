"""Spacecraft and control."""

import gimbax as gx
from tests.table import Entry, normal, quat, series, times, vector
from tests.table.propagation import definite

R, craft = gx.Rotation, gx.spacecraft


def positive(rng):
    return rng.uniform(0.5, 2)


def orbiting(position, velocity, mu, inertia):
    position, velocity = craft.orbit(position, velocity, 0.7, mu=mu)
    frame = craft.hill(position, velocity)
    return frame, craft.gravity_gradient(gx.RigidBody(inertia), frame.rotation, position, mu=mu)


def wheels(axes, inertia, torque):
    made = craft.Wheels(axes, inertia)
    return made.momentum(made.allocate(torque))


def flown(inertia, q, omega, axes, command, t):
    wheel = craft.Wheels(axes, 0.1, max_torque=0.5, max_speed=9)
    return craft.fly(gx.RigidBody(inertia), R(q), omega, t, wheels=wheel, command=command)


def control(a, b, omega, inertia, size):
    curve = gx.control.slew(R(a), R(b), max_rate=size, max_acceleration=size)
    law = gx.control.MrpFeedback(size, size)
    return curve.duration, law(gx.RigidBody(inertia), gx.Motion(R(a), omega), curve.motion(0.4), omega)


ENTRIES = [
    Entry(
        "spacecraft.orbit",
        orbiting,
        (vector, vector, positive, definite),
        also=("spacecraft.hill", "spacecraft.gravity_gradient"),
    ),
    Entry("spacecraft.Wheels", wheels, (normal(3, 3), series(positive, 1), vector)),
    Entry(
        "spacecraft.fly",
        flown,
        (definite, quat, vector, normal(1, 3), series(normal(1), 2), times(2)),
        axis=(0, 0, 0, 0, 1, None),
        out_axis=1,
        also=("spacecraft.Flight",),
    ),
    Entry(
        "control.slew",
        control,
        (quat, quat, vector, definite, positive),
        also=("control.Slew", "control.MrpFeedback"),
    ),
]
