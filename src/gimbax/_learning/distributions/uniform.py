"""The uniform distribution, and an even grid."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from gimbax._geometry import sampling
from gimbax._learning.distributions.base import Distribution
from gimbax._numerics.algebra import total
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import unpack
from gimbax._numerics.scaling import rescale
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Labelled, check_label
from gimbax._objects.rotation import Rotation

# Turns per point of the two spirals: the reciprocals of √2 and of the root of ψ⁴ = ψ + 4.
_WINDINGS = (1 / math.sqrt(2), 1 / 1.533751168755204)


@kernel(rotation=4)
def _log_density(rotation: ArrayLike) -> Array:
    """Zero, or NaN for what is no rotation."""
    return 0 * total(*map(abs, rescale(unpack(rotation))))


@exportable
class Uniform(Distribution):
    """Every rotation is as likely as any other: the Haar measure. `source` and `target` label the draws."""

    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)

    def __init__(self, *, source: str | None = None, target: str | None = None) -> None:
        self.source, self.target = check_label("source", source), check_label("target", target)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape, which is empty."""
        return ()

    @property
    def _frames(self) -> Labelled:
        return self

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return sampling.uniform(key, shape)

    def _log_prob(self, wxyz: Array) -> Array:
        return _log_density(wxyz)


def grid(count: int) -> Rotation:
    """`count` rotations that cover the group evenly, for searches and for integrals with equal weights.

    They lie on a super-Fibonacci spiral, which takes any count and involves no chance.

    >>> gx.distributions.grid(1000).shape
    (1000,)
    """
    if not isinstance(count, int | np.integer) or count < 0:
        raise ValueError(f"count must be a whole number, not negative, got {count!r}")
    steps = np.arange(count) + 0.5
    radii = np.sqrt(steps / count), np.sqrt(1 - steps / count)
    circles = [
        r * np.exp(2j * np.pi * (steps * turns % 1)) for r, turns in zip(radii, _WINDINGS, strict=True)
    ]
    return Rotation(np.stack(circles, -1).view(np.float64))
