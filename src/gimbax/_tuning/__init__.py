"""Scoring estimators against recordings, and fitting their parameters."""
