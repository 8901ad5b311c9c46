"""`propagate`: attitudes from angular velocities."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.checks import check_option, float_dtype, frame_sign, working_dtype
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.clock import Clock
from gimbax._propagation.inputs import Function, as_samples, check_initial, compiled, coordinates
from gimbax._propagation.kinematics import integrate
from gimbax._propagation.methods.explicit import MuntheKaas4
from gimbax._propagation.methods.magnus import Magnus4
from gimbax._propagation.methods.protocol import Integrator, as_integrator


def propagate(
    initial: Rotation,
    omega: Float[ArrayLike, "T *batch 3"] | Vector | Callable[[Array, Rotation], Any],
    times: Any,
    *,
    method: Integrator | None = None,
    frame: str = "body",
    keep: str = "all",
    checkpoint: bool = False,
) -> Rotation:
    """Integrate an angular velocity to attitudes.

    Differentiable in `initial`, `omega`, `times` and whatever a function closes over, in both modes.

    Args:
        initial: The attitude at `times[0]`, of any batch shape. Its labels are kept.
        omega: In rad/s: samples of shape `(T, ..., 3)` taken at `times`, or a function
            `(t, rotation) -> (..., 3)` of one time and the whole batch. Either may give a `Vector`.
            Samples are interpolated to the method's order, which takes at least that many of them.
        times: `(T,)` seconds or `datetime64`, in order. Steps may be uneven, and a repeated time
            changes nothing. NumPy times are differenced before they are narrowed to float32. A
            function is given seconds: as in `times`, or since the first `datetime64`.
        method: One of `gx.integrators`. The default is `Magnus4()`, or `MuntheKaas4()` for a function
            that uses the attitude. Both are of fourth order.
        frame: The axes that `omega` is written in, `"body"` or `"world"`.
        keep: `"all"`, or `"last"` for the end alone. With a function that needs no memory per step.
        checkpoint: Let a reverse-mode gradient store about `2 √T` attitudes in place of `T`, for one
            more forward pass. It has no effect on samples that are integrated all at once.

    Returns:
        Unit quaternions of continuous sign, of shape `(T, ...)` starting with `initial`, or `(...)`.

    Raises:
        ValueError: For a concrete time that runs backwards, or a concrete value that is not finite.
            If traced, these give NaN from that step on; an interpolated sample reaches a few steps back.

    >>> times = jnp.linspace(0, 2, 5)
    >>> omega = jnp.tile(jnp.array([0, 0, 0.5]), (5, 1))
    >>> gx.propagate(gx.Rotation.identity(), omega, times).magnitude().round(5)
    Array([0.  , 0.25, 0.5 , 0.75, 1.  ], dtype=float32)
    """
    check_initial(as_rotation("initial", initial))
    check_option("keep", keep, ("all", "last"))
    check_option("checkpoint", checkpoint, (True, False))
    axes = initial.source if frame_sign(frame) == 1 else initial.target
    omega = coordinates("omega", omega, axes)
    dtype = float_dtype(initial.wxyz, None if callable(omega) else omega)
    clock = Clock.of(times, working_dtype(dtype))
    source: Function | Array
    if callable(omega):
        like = jax.eval_shape(lambda r: (jnp.zeros((), clock.dtype), r.astype(clock.dtype)), initial)
        source = Function(omega, "omega", axes).traced(*like)
        if source.uses[0]:
            clock.check_resolution("omega")
    else:
        source = as_samples("omega", omega, len(clock), clock.dtype)
    feedback = isinstance(source, Function) and source.uses[1]
    method = as_integrator(method, MuntheKaas4() if feedback else Magnus4())
    method._check_start(initial)
    return compiled(integrate, source)(initial, source, clock, method, frame, keep, checkpoint, dtype)
