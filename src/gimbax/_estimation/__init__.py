"""Attitude from inertial sensors and observations: the protocol, its driver, and the methods."""
