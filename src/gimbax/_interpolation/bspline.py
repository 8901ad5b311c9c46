"""The cumulative B-spline: `C₀ exp(λ₁ d₁) … exp(λₚ dₚ)`, where `dⱼ` leads from control `j - 1` to `j`."""

import functools
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._interpolation import basis, fitting
from gimbax._interpolation.curve import Curve, Piece, Window, as_keys, between, slope
from gimbax._interpolation.timeline import as_series, spread
from gimbax._numerics.algebra import add, scale
from gimbax._numerics.packing import Parts
from gimbax._numerics.scaling import unit
from gimbax._objects.exporting import exportable
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, got {value!r}")
    return int(value)


@exportable
class BSpline(Curve):
    """A cumulative B-spline (Kim, Kim and Shin): it follows its controls without passing through them.

    Each piece depends on `degree + 1` controls alone, and `degree - 1` time derivatives are continuous.
    Neighbouring controls are joined the short way round, so their signs do not matter.

    Args:
        times: The `(K,)` increasing knots, in seconds or `datetime64`; the curve spans all of them.
        controls: Rotations of shape `(K + degree - 1, ...)`. Their labels are kept.
        degree: 3 for a cubic; 1 is `Slerp`.
        clamped: Whether the curve starts at the first control and ends at the last. Otherwise the end
            steps repeat beyond the ends, so even `times` give the uniform B-spline.
        extrapolate: Whether the end pieces carry on beyond `times`; otherwise such a time is an error.

    >>> controls = gx.Rotation.from_euler("z", [[0.0], [0.1], [0.2], [0.3]])
    >>> gx.BSpline([0, 1], controls)([0, 1]).magnitude().round(3)
    Array([0.1, 0.2], dtype=float32)
    """

    controls: Rotation
    degree: int = eqx.field(static=True)
    clamped: bool = eqx.field(static=True)

    def __init__(
        self,
        times: Any,
        controls: Rotation,
        *,
        degree: int = 3,
        clamped: bool = False,
        extrapolate: bool = False,
    ) -> None:
        self.times, self._remainders = as_series("times", times, controls)
        self.degree, self.clamped, self.extrapolate = (
            _whole("degree", degree, 1),
            bool(clamped),
            bool(extrapolate),
        )
        reason = f"for {len(self.times)} times and degree {degree}"
        self.controls = as_keys("controls", controls, len(self.times) + self.degree - 1, reason)

    @staticmethod
    def fit(
        times: Any,
        rotations: Rotation,
        knots: Any,
        *,
        weights: Float[ArrayLike, "T ..."] | None = None,
        degree: int = 3,
        smoothing: Float[ArrayLike, ""] = 1e-4,
        extrapolate: bool = False,
    ) -> "BSpline":
        """The clamped spline with the least weighted sum of squared angles to noisy samples.

        Time and memory grow linearly with the samples and the knots. Derivatives in the samples, their
        times and weights, the knots and `smoothing` are implicit. A fit that has no solution raises
        `ValueError`, or is NaN if traced.

        Args:
            times: `(T,)` seconds or `datetime64`, in order; they may repeat.
            rotations: The samples, of shape `(T, ...)`. Each member of a batch is fitted by itself.
            knots: How many even knots to spread over `times`, or their times. Fewer smooth more, but
                the body must turn well under a half turn from one to the next, and across any gap.
            weights: `(T,)` or the samples' shape. A sample of zero weight is left out, even if it is NaN.
            degree: As for `BSpline`.
            smoothing: The weight of the squared change of rate at each control, in radians per mean
                interval, against that of one interval's samples. It has no effect on a steady turn. The
                default bridges gaps and does little else; zero is plain least squares, which needs
                samples throughout.
            extrapolate: As for `BSpline`.
        """
        samples = as_series("times", times, rotations, repeats=True)
        even = isinstance(knots, int | float | np.number)
        grid = spread(samples, _whole("knots", knots, 2)) if even else as_series("knots", knots, rotations)
        wxyz = as_rotation("rotations", rotations).wxyz
        controls = fitting.fit(samples, wxyz, weights, grid, _whole("degree", degree, 1), smoothing)
        return BSpline(grid, rotations._like(controls), degree=degree, clamped=True, extrapolate=extrapolate)

    @property
    def _keys(self) -> Rotation:
        return self.controls

    def _piece(self, near: Window) -> Piece:
        chords = (between(near.key(k), near.key(k + 1)) for k in range(self.degree))
        return unit(near.key(0)), *basis.reaches(near, self.degree, self.clamped), *chords

    def _factors(self, piece: Piece, u: Array) -> list[Parts]:
        shares = basis.cumulative(piece[1], piece[2], u)
        return [hub.from_rotvec(scale(share, d)) for share, d in zip(shares, piece[3:], strict=True)]

    def _turn(self, piece: Piece, u: Array) -> Parts:
        return functools.reduce(hub.product, self._factors(piece, u))

    def _rate(self, piece: Piece, u: Array) -> Parts:
        _, speeds = slope(lambda u: basis.cumulative(piece[1], piece[2], u), u)
        rate = scale(speeds[0], piece[3])
        for factor, speed, d in zip(self._factors(piece, u)[1:], speeds[1:], piece[4:], strict=True):
            rate = add(hub.rotate(hub.conjugate(factor), rate), scale(speed, d))
        return rate
