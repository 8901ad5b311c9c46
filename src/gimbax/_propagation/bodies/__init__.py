"""Rigid bodies under torque."""
