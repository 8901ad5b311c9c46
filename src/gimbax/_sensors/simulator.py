"""A simulator of inertial sensors, and of a hand that moves them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gimbax._estimation.estimator import check_number, check_rotation
from gimbax._estimation.readings import GRAVITY
from gimbax._numerics.algebra import cross, scale, subtract
from gimbax._numerics.checks import as_float, check_option, float_dtype, working_dtype
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import normalize
from gimbax._numerics.times import as_times, seconds_between, time_steps
from gimbax._objects.keys import check_key
from gimbax._objects.rotation import Rotation
from gimbax._representations import hub
from gimbax._sensors.recording import Recording

_FIELD = {"enu": (0.0, 20e-6, -44e-6), "ned": (20e-6, 0.0, 44e-6)}
_TONES = 12
_RAMP = 1.0  # seconds from rest to full speed


class Imu(eqx.Module):
    """The errors of a sensor, by default those of a consumer MEMS part with a calibrated magnetometer.

    Each is a standard deviation on one axis; the constant errors are drawn anew for each series.
    Magnetic ones are shares of the strength of the Earth's field.

    Attributes:
        gyro_noise: White noise, rad/s/√Hz.
        gyro_bias: The bias at the start, rad/s.
        bias_walk: Its random walk, rad/s/√s.
        gyro_gain: Each entry of the error of the gain matrix: scale and misalignment.
        acc_noise: White noise, m/s²/√Hz.
        acc_bias: m/s².
        mag_noise: White noise, 1/√Hz.
        hard_iron: An offset of the field that turns with the body.
        disturbance: An offset of the field in the world, which wanders.
        disturbance_memory: Its correlation time, s.
    """

    gyro_noise: float = 1.5e-4
    gyro_bias: float = 0.01
    bias_walk: float = 2e-5
    gyro_gain: float = 0.003
    acc_noise: float = 0.003
    acc_bias: float = 0.02
    mag_noise: float = 0.001
    hard_iron: float = 0.005
    disturbance: float = 0.01
    disturbance_memory: float = 10.0

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            check_number(field.name, getattr(self, field.name))

    @staticmethod
    def perfect() -> "Imu":
        """A sensor without errors; `dataclasses.replace` adds some."""
        return Imu(*[0.0] * 9)


class Movement(NamedTuple):
    """An attitude `(T,)`, and the acceleration `(T, 3)` in world axes and m/s², gravity not included."""

    rotation: Rotation
    acceleration: Float[Array, "T 3"]


def handheld(
    key: PRNGKeyArray, times: Any, *, rate: float = 1.5, acceleration: float = 2.0, rest: float = 0.0
) -> Movement:
    """A smooth random movement about one place, from a random attitude.

    Args:
        key: A JAX key.
        times: `(T,)` seconds.
        rate: About the root mean square of the angular speed, rad/s.
        acceleration: The same for the acceleration, m/s².
        rest: For how many seconds the body lies still at first.
    """
    check_key(key)
    for name, value in {"rate": rate, "acceleration": acceleration, "rest": rest}.items():
        check_number(name, value)
    times = as_times(times)
    dtype = float_dtype(times)
    seconds = jnp.asarray(seconds_between(times[0], times), working_dtype(dtype))
    wxyz, push = _handheld(key, seconds, *(jnp.asarray(x, seconds.dtype) for x in (rate, acceleration, rest)))
    return Movement(Rotation(wxyz.astype(dtype)), push.astype(dtype))


@jax.jit
def _handheld(
    key: Array, seconds: Array, rate: Array, acceleration: Array, rest: Array
) -> tuple[Array, Array]:
    pitch, phase = jax.random.uniform(key, (2, 6, _TONES), seconds.dtype)
    speed = 2 * np.pi * jnp.concatenate([0.03 * 40 ** pitch[:3], 0.2 * 10 ** pitch[3:]])
    size = (2 / (3 * _TONES)) ** 0.5 * jnp.concatenate([rate / speed[:3], acceleration / speed[3:] ** 2])

    # The movement's own clock stands still during the rest, and then gathers speed smoothly.
    since = jnp.where(rest > 0, seconds - rest, seconds + _RAMP)
    x = jnp.clip(since / _RAMP, 0, 1)
    clock = _RAMP * x**3 * (1 - x / 2) + jnp.maximum(since - _RAMP, 0)
    pace, gain = (x * x * (3 - 2 * x))[:, None, None], (6 * x * (1 - x) / _RAMP)[:, None, None]
    angle = speed * clock[:, None, None] + 2 * np.pi * phase
    push = (size * speed * (gain * jnp.cos(angle) - speed * pace**2 * jnp.sin(angle)))[:, 3:].sum(-1)
    q = normalize(unpack(jax.random.normal(jax.random.fold_in(key, 1), (4,), seconds.dtype)))
    for axis, turn in zip(
        ((1, 0, 0), (0, 1, 0), (0, 0, 1)), unpack((size * jnp.sin(angle))[:, :3].sum(-1)), strict=True
    ):
        q = hub.product(q, hub.about(axis, turn))
    return pack(q), push


def measure(
    key: PRNGKeyArray,
    times: Any,
    rotation: Rotation,
    acceleration: Float[ArrayLike, "T *batch 3"] | None = None,
    *,
    imu: Imu | None = None,
    field: Float[ArrayLike, "... 3"] | None = None,
    world: str = "enu",
) -> Recording:
    """What a gyroscope, an accelerometer and a magnetometer would read on a moving body.

    The gyroscope gives the mean rate over the interval that ends at each time, as `gx.estimate` expects.

    Args:
        key: A JAX key.
        times: `(T,)` increasing seconds, at least two.
        rotation: The attitude `(T, ...)`, which must turn by less than half a turn in each step.
        acceleration: In world axes and m/s², gravity not included; zero by default.
        imu: The sensor's errors; `Imu()` by default.
        field: The magnetic field in world axes, `(3,)`, or `(T, ..., 3)` for a disturbance of your own.
            By default 20 µT to the north and 44 µT down, in tesla.
        world: `"enu"` or `"ned"`.

    >>> times = np.arange(500) / 100
    >>> movement = gx.sensors.handheld(jax.random.key(0), times)
    >>> recording = gx.sensors.measure(jax.random.key(1), times, *movement)
    >>> recording.gyr.shape, recording.truth.shape
    ((500, 3), (500,))
    """
    check_key(key)
    check_rotation("rotation", rotation)
    check_option("world", world, ("enu", "ned"))
    imu = Imu() if imu is None else imu
    if not isinstance(imu, Imu):
        raise ValueError(f"imu must be a gx.sensors.Imu, got {type(imu).__name__}")
    times, shape = as_times(times), (*rotation.wxyz.shape[:-1], 3)
    if len(times) < 2 or shape[:-1][:1] != times.shape:
        raise ValueError(
            f"rotation must have one entry for each of two or more times, got {shape[:-1]} for {len(times)}"
        )
    dtype = rotation.wxyz.dtype
    work = working_dtype(dtype)
    vectors = []
    for name, value, default in (("acceleration", acceleration, (0, 0, 0)), ("field", field, _FIELD[world])):
        vectors.append(as_float(name, default if value is None else value, (3,), work))
        if vectors[-1].shape not in ((3,), shape):
            raise ValueError(f"{name} must have shape (3,) or {shape}, got {vectors[-1].shape}")
    steps, imu = time_steps(times, work, repeats=False), jax.tree.map(lambda x: jnp.asarray(x, work), imu)
    readings = _measure(world, key, imu, steps, rotation.wxyz.astype(work), *vectors)
    return Recording(times, *(x.astype(dtype) for x in readings), truth=rotation, world=world)


@functools.partial(jax.jit, static_argnums=0)
def _measure(world: str, key: Array, imu: Imu, steps: Array, wxyz: Array, push: Array, field: Array) -> Any:
    shape = (*wxyz.shape[:-1], 3)
    steps = jnp.concatenate([steps[:1], steps]).reshape(-1, *[1] * (len(shape) - 1))
    draws = jax.random.normal(key, (5 * len(steps) + 7, *shape[1:]), wxyz.dtype)
    constant, noise = draws[:7], draws[7:].reshape(5, *shape)
    white, walk = noise[:3] * lax.rsqrt(steps), jnp.cumsum(noise[3] * jnp.sqrt(steps), 0)

    # The turn over a step exceeds the integral of the rate by the coning term.
    turn = pack(hub.to_rotvec(hub.relative(unpack(wxyz[:-1]), unpack(wxyz[1:]))))
    rate = jnp.concatenate([turn[:1], turn]) / steps
    coning = cross(unpack(jnp.concatenate([rate[:1], rate[:-1]])), unpack(rate))
    rate = pack(subtract(unpack(rate), scale(steps[..., 0] / 12, coning)))
    gain = sum(constant[k] * rate[..., k, None] for k in range(3))
    gyr = (
        rate
        + imu.gyro_gain * gain
        + imu.gyro_bias * constant[3]
        + imu.bias_walk * walk
        + imu.gyro_noise * white[0]
    )

    def wander(offset: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        offset = jnp.exp(-row[0]) * offset + jnp.sqrt(-jnp.expm1(-2 * row[0])) * row[1]
        return offset, offset

    def in_body(v: Array) -> Array:
        return pack(hub.rotate(hub.conjugate(unpack(wxyz)), unpack(v)))

    up = jnp.array([0, 0, GRAVITY if world == "enu" else -GRAVITY], wxyz.dtype)
    acc = in_body(push + up) + imu.acc_bias * constant[4] + imu.acc_noise * white[1]
    offset = lax.scan(wander, constant[5], (steps / (imu.disturbance_memory + 1e-9), noise[4]))[1]
    strength = jnp.linalg.norm(field if field.ndim == 1 else field[0], axis=-1, keepdims=True)
    mag = in_body(field + strength * imu.disturbance * offset)
    return gyr, acc, mag + strength * (imu.hard_iron * constant[6] + imu.mag_noise * white[2])
