"""Magnus methods: one exponential a step, from the rates at the Gauss points."""

from typing import ClassVar

from jax import lax
from jaxtyping import Array

from gimbax._numerics.packing import Parts, pack, unpack
from gimbax._objects.rotation import Rotation
from gimbax._propagation.methods import gauss
from gimbax._propagation.methods.protocol import Integrator, Rate


def _step(order: int, rotation: Rotation, rate: Rate, h: Array) -> Rotation:
    points = gauss.nodes(order // 2)

    def sweep(rates: list[Parts], _: None) -> tuple[list[Parts], None]:
        attitudes = [rotation.plus(pack(turn)) for turn in gauss.inner_turns(h, rates)]
        return [unpack(rate(*pair)) for pair in zip(points, attitudes, strict=True)], None

    if rate.uses_attitude:
        # Collocation by fixed-point iteration: each sweep gains one order.
        rates, _ = lax.scan(sweep, [unpack(rate(0.0, rotation))] * len(points), length=order - 1)
    else:
        rates = [unpack(rate(point, rotation)) for point in points]
    return rotation.plus(pack(gauss.magnus(h, rates)))


class Magnus4(Integrator):
    """Fourth order from the rates at two points a step: the default for samples and functions of time.

    A rate that uses the attitude keeps the order, at seven calls a step; `MuntheKaas4` needs four.
    """

    order: ClassVar[int] = 4
    invariant: ClassVar[bool] = True

    def step(self, rotation: Rotation, rate: Rate, h: Array, /) -> Rotation:
        """`R exp [h (ω₁ + ω₂)/2 + √3 h² ω₁ × ω₂/12]`."""
        return _step(self.order, rotation, rate, h)


class Magnus6(Integrator):
    """Sixth order from the rates at three points a step: for smooth rates in float64.

    A rate that uses the attitude keeps the order, at sixteen calls a step.
    """

    order: ClassVar[int] = 6
    invariant: ClassVar[bool] = True

    def step(self, rotation: Rotation, rate: Rate, h: Array, /) -> Rotation:
        """`R exp [φ]`, with three cross products in `φ`."""
        return _step(self.order, rotation, rate, h)
