"""Spacecraft: reaction wheels, two-body orbits, and the flight of a body that carries wheels."""
