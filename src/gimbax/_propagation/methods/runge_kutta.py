"""The classical Runge-Kutta method, on the parameters of any representation."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from gimbax._numerics.checks import check_option, require
from gimbax._objects.rotation import Rotation
from gimbax._propagation.methods.protocol import Integrator, Rate
from gimbax._representations import axis_angle, euler, matrix, mrp, quat, rotvec, sixd


class _Form(NamedTuple):
    from_quat: Callable[..., Any]
    to_quat: Callable[..., Array]
    rate: Callable[..., Any]
    tidy: Callable[[Any], Any]


def _same(x: Any) -> Any:
    return x


def _unit_axis(x: axis_angle.AxisAngle) -> axis_angle.AxisAngle:
    return x._replace(axis=x.axis / jnp.sqrt((x.axis * x.axis).sum(-1, keepdims=True)))


def _matrix_to_quat(m: Array) -> Array:
    # The branches of the conversion disagree off the group, by enough to cost a stage its order.
    return matrix.to_quat(matrix.renormalize(m))


_FORMS = {
    "quat": _Form(_same, _same, quat.rate, quat.normalize),
    "matrix": _Form(matrix.from_quat, _matrix_to_quat, matrix.rate, matrix.renormalize),
    "sixd": _Form(sixd.from_quat, sixd.to_quat, sixd.rate, lambda x: sixd.from_matrix(sixd.to_matrix(x))),
    "axis_angle": _Form(axis_angle.from_quat, axis_angle.to_quat, axis_angle.rate, _unit_axis),
    "rotvec": _Form(rotvec.from_quat, rotvec.to_quat, rotvec.rate, rotvec.wrap),
    "euler": _Form(euler.from_quat, euler.to_quat, euler.rate, _same),
    "mrp": _Form(mrp.from_quat, mrp.to_quat, mrp.rate, mrp.switch),
}


class RungeKutta4(Integrator):
    """Fourth order: the classical method on the parameters of one representation.

    It is here to reproduce other programs and to compare forms; `Magnus4` is faster and has no poles.

    | `state` | After each step | Pole |
    |---|---|---|
    | `"quat"` | normalised | |
    | `"matrix"` | `matrix.renormalize` | |
    | `"sixd"` | Gram-Schmidt | |
    | `"rotvec"` | wrapped to a half turn | |
    | `"mrp"` | switched to the shadow set | |
    | `"axis_angle"` | axis normalised | the identity |
    | `"euler"` | | gimbal lock of `seq` |

    A start at a pole is refused, or gives NaN if it is traced. A motion that passes within a few
    steps of a pole **loses the order**, and can be wrong by any amount.

    Attributes:
        state: The form that is carried.
        seq: The sequence of the `"euler"` form.
    """

    state: str = eqx.field(static=True, default="quat")
    seq: str = eqx.field(static=True, default="ZYX")
    order: ClassVar[int] = 4

    def __check_init__(self) -> None:
        check_option("state", self.state, _FORMS)
        euler.parse(self.seq)

    @property
    def _form(self) -> _Form:
        form = _FORMS[self.state]
        if self.state != "euler":
            return form
        to_state, to_quat, rate = (functools.partial(f, seq=self.seq) for f in form[:3])
        return _Form(to_state, to_quat, rate, form.tidy)

    def to_state(self, rotation: Rotation) -> Any:
        """The parameters of `rotation`."""
        return self._form.from_quat(rotation.wxyz)

    def to_rotation(self, state: Any) -> Rotation:
        """The attitude of the parameters."""
        return Rotation(self._form.to_quat(state))

    def step(self, state: Any, rate: Rate, h: Array, /) -> Any:
        """`x + h (k₁ + 2k₂ + 2k₃ + k₄)/6`, tidied."""

        def moved(x: Any, part: Any, slope: Any) -> Any:
            return jax.tree.map(lambda a, b: a + part * b, x, slope)

        def stage(slope: Any, fraction: Array) -> tuple[Any, Any]:
            x = moved(state, fraction * h, slope)
            slope = self._form.rate(x, rate(fraction, self.to_rotation(x)))
            return slope, slope

        # As a loop, the stages compile once, and XLA cannot copy each of them into the next.
        _, slopes = jax.lax.scan(
            stage, jax.tree.map(jnp.zeros_like, state), jnp.array([0, 0.5, 0.5, 1], h.dtype)
        )
        mean = jax.tree.map(lambda k: (k[0] + 2 * (k[1] + k[2]) + k[3]) / 6, slopes)
        return self._form.tidy(moved(state, h, mean))

    def _check_start(self, rotation: Rotation) -> None:
        if self.state == "euler":
            margin = euler.gimbal_margin(self.to_state(rotation), self.seq)
            pole, instead = f"gimbal lock of {self.seq!r}", "another seq or state"
        elif self.state == "axis_angle":
            margin, pole, instead = rotation.magnitude(), "the identity", "another state, such as 'rotvec'"
        else:
            return
        require(
            ~(margin <= 8 * jnp.finfo(margin.dtype).eps),
            "initial",
            f"is at {pole}, a pole of RungeKutta4({self.state!r}) where its rate is infinite: use {instead}",
        )
