"""Rotations as latent sites and observations in NumPyro models. It needs the `numpyro` extra."""

from gimbax._learning.adapters.numpyro import QuaternionDistribution, sample

__all__ = ["QuaternionDistribution", "sample"]
