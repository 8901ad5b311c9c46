"""Wigner matrices: how real spherical harmonics, and functions that are expanded in them, turn.

The harmonics of degree `l` are ordered `m = -l … l`, with no Condon-Shortley sign: degree 1 is `y, z, x`.
"""

from gimbax._learning.wigner import matrix, rotate

__all__ = ["matrix", "rotate"]
