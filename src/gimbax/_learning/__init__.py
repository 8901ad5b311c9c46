"""Losses, distributions, optimiser glue, network heads and Wigner matrices."""
