"""Attitude control: feedback laws, and paths for them to follow."""
