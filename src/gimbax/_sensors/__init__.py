"""Recordings of inertial sensors, and a simulator that makes them."""
