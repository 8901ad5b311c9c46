"""Sensor calibration: the corrections, the fits that find them, and their files."""
