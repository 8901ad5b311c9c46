"""Spacecraft with reaction wheels, in two-body orbits."""

from gimbax._spacecraft.fly import Flight, fly
from gimbax._spacecraft.gravity import EARTH, gravity_gradient
from gimbax._spacecraft.orbit import hill, orbit
from gimbax._spacecraft.wheels import Wheels

__all__ = ["EARTH", "Flight", "Wheels", "fly", "gravity_gradient", "hill", "orbit"]
