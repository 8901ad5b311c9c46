"""What the built-in methods share: they work on a stretch of rows, of which a step is the shortest."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._estimation import samples
from gimbax._estimation.estimator import Estimate, Estimator, check_number, check_rotation, parameters
from gimbax._estimation.observations import Attitude, Observation, Velocity, as_observations, frame_labels
from gimbax._estimation.samples import Samples, Slot
from gimbax._numerics.backend import loops
from gimbax._numerics.checks import (
    as_array,
    check_option,
    float_dtype,
    is_concrete,
    poison,
    require,
    usual_promotion,
    working_dtype,
)
from gimbax._numerics.meshes import varying_with
from gimbax._objects.exporting import exportable
from gimbax._objects.rotation import Rotation

# How many observations a state has room for, unless it is told of more.
_ROOM = 8


class Setup(NamedTuple):
    """What a state has room for."""

    down: bool  # whether z points down
    acc: bool
    mag: bool
    velocity: bool
    observations: int

    @staticmethod
    def of(world: str, acc: bool, mag: bool, observations: Sequence[Observation]) -> "Setup":
        """For these sensors."""
        velocity = any(isinstance(x, Velocity) for x in observations)
        return Setup(world == "ned", acc, mag, velocity, max(_ROOM, len(observations)))


class Track(NamedTuple):
    """The estimates for the rows of one unbatched series."""

    wxyz: Array
    gyro_bias: Array
    covariance: Array | None = None
    log_likelihood: Array | None = None
    rejected: Array | None = None


@exportable
class Packed(eqx.Module):
    """The state of a built-in method. It is one array, since each leaf adds to the time of a call."""

    vector: Array
    method: str = eqx.field(static=True)
    room: tuple[Any, ...] = eqx.field(static=True)
    world: str = eqx.field(static=True)

    @property
    def setup(self) -> Setup:
        """What it has room for."""
        return Setup(*self.room)


def check_sensors(world: Any, acc: Any, mag: Any, observations: Sequence[Observation]) -> None:
    """Check that these sensors can work together in this world."""
    if not isinstance(world, str):
        raise ValueError(f"world must be the name of a frame, got {world!r}")
    if acc is not None:
        check_option("world", world, ("enu", "ned"))
    elif mag is not None:
        raise ValueError(
            "mag needs acc to find north; without it, give the field as a gx.observations.Direction"
        )
    elif any(isinstance(x, Velocity) for x in observations):
        raise ValueError("a Velocity observation needs acc")


class Builtin(Estimator):
    """A method whose parameters are single numbers, and whose state is a tree of float arrays."""

    def __check_init__(self) -> None:
        for name, value in parameters(self).items():
            check_number(name, value, signed=name == "delay")

    @abc.abstractmethod
    def _blank(self, setup: Setup, initial: Any = None) -> Any:
        """The state before any data, in NumPy. `initial` is a unit quaternion, if one is known."""

    @abc.abstractmethod
    def _run(self, setup: Setup, shared: Any, state: Any, rows: Samples, valid: Array) -> tuple[Any, Track]:
        """The state after the `valid` rows, and their estimates. `shared` has the observations' constants."""

    def _check(self, observations: Sequence[Observation]) -> None:
        """Check that the method can use these."""

    def start(
        self,
        world: str = "enu",
        initial: Rotation | None = None,
        *,
        observations: Sequence[Observation] = (),
        dtype: Any = None,
    ) -> Packed:
        """The state of one unbatched sensor before any data: a pytree that `lax.scan` can carry.

        Args:
            world: As for `gx.estimate`.
            initial: The attitude to start from. By default the first readings give it.
            observations: Examples of those to come. Only a `Velocity` must be announced.
            dtype: What to compute in: by default that of `initial`, or JAX's default float.
        """
        check_sensors(world, None, None, ())
        if not self.causal:
            raise ValueError(f"{type(self).__name__} needs the whole log at once, and takes no steps")
        if initial is not None:
            check_rotation("initial", initial)
            if initial.shape != ():
                raise ValueError(
                    f"initial must be a single rotation, got shape {initial.shape}; use jax.vmap"
                )
            frame_labels([initial], world)
        setup = Setup.of(world, True, True, as_observations(observations))
        work = working_dtype(jax.dtypes.canonicalize_dtype(dtype or float_dtype(initial)))
        state = first_state(self, setup, work, None if initial is None else initial.wxyz)
        vector = (
            jax.device_put(pack(state, np)) if is_concrete(getattr(initial, "wxyz", None)) else pack(state)
        )
        return Packed(vector, type(self).__name__, tuple(setup), world)

    def step(
        self,
        state: Packed,
        dt: Float[ArrayLike, ""],
        gyr: Float[ArrayLike, "3"],
        acc: Float[ArrayLike, "3"] | None = None,
        mag: Float[ArrayLike, "3"] | None = None,
        observations: Sequence[Observation] = (),
    ) -> Estimate:
        """The estimate at one sample; see `Estimator.step`."""
        observations = as_observations(observations)
        self._check_step(state, acc, mag, observations)
        given = {"dt": dt, "gyr": gyr, "acc": acc, "mag": mag}
        arrays = {
            name: as_array(name, x) for name, x in given.items() if x is not None or name in ("dt", "gyr")
        }
        for name, x in arrays.items():
            if x.shape != (shape := () if name == "dt" else (3,)):
                raise ValueError(
                    f"{name} must have shape {shape} in a step, got {x.shape}; use jax.vmap for a batch"
                )
        if is_concrete(arrays["dt"]):
            require(0 <= jax.device_get(arrays["dt"]) < np.inf, "dt", "is negative or not finite")
        shared, slots = [], []
        for k, observation in enumerate(observations):
            constants, fields = samples.split(observation, f"observations[{k}]", None)
            when = as_array(f"observations[{k}].times", 0 if observation.times is None else observation.times)
            if when.shape != ():
                raise ValueError(
                    f"observations[{k}].times must be one number in a step, got shape {when.shape}"
                )
            shared.append(constants)
            slots.append(Slot(fields, when, None))
        typed = [x for x in (gyr, acc, mag) if hasattr(x, "dtype")]
        job = Job(jax.tree.structure(self), state.setup, float_dtype(*typed or [state.vector]))
        row = Samples(arrays["dt"], arrays["gyr"], arrays.get("acc"), arrays.get("mag"), tuple(slots))
        vector, track = _step(job, *on_device((jax.tree.leaves(self), state.vector, row, shared)))
        labels = frame_labels([x.rotation for x in observations if isinstance(x, Attitude)], state.world)
        after = Packed(vector, state.method, state.room, state.world)
        return Estimate(Rotation(track.wxyz, **labels), track.gyro_bias, track.covariance, after, *track[3:])

    def _check_step(self, state: Any, acc: Any, mag: Any, observations: Sequence[Observation]) -> None:
        name = type(self).__name__
        if not isinstance(state, Packed) or state.method != name:
            found = f"one of {state.method}" if isinstance(state, Packed) else type(state).__name__
            raise ValueError(f"state must come from start or step of {name}, got {found}")
        # In a step a sensor may just be silent, so the others need not come with `acc`.
        if acc is not None:
            check_sensors(state.world, acc, mag, observations)
        self._check(observations)
        needed = Setup.of(state.world, True, True, observations)
        if needed.velocity > state.setup.velocity or needed.observations > state.setup.observations:
            raise ValueError(
                "the state has no room for these observations: give them to start(observations=...) too"
            )


class Job(NamedTuple):
    """All that is static in running a built-in method."""

    structure: Any  # the method's
    setup: Setup
    dtype: Any  # of the results
    stretch: int = 1  # the most rows that it is given at once

    def method(self, values: Sequence[Any], work: Any) -> Any:
        """The method with these `values` of its parameters."""
        return self.structure.unflatten(cast(values, work))

    def finished(self, track: Track) -> Track:
        """`track` in the caller's dtype."""
        return cast(track, self.dtype)._replace(rejected=cast(track.rejected, np.int32))


def cast(tree: Any, dtype: Any) -> Any:
    """Each leaf as a JAX array of this `dtype`."""
    return jax.tree.map(lambda x: jnp.asarray(x, dtype), tree)


def place(tree: Any) -> Any:
    """Where an array goes to be beside those in `tree`; `None` if that is anywhere."""
    found = next((x.sharding for x in jax.tree.leaves(tree) if _is_placed(x)), None)
    return found.update(spec=jax.P()) if isinstance(found, jax.NamedSharding) else found


def _is_placed(x: Any) -> bool:
    return not isinstance(x, jax.core.Tracer) and isinstance(x, jax.Array) and x.committed


def on_device(tree: Any) -> Any:
    """`tree` with what is on the host moved, explicitly, to the devices of its other leaves."""
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(tree)):
        return tree
    staying, moving = eqx.partition(tree, _is_placed)
    return eqx.combine(staying, jax.device_put(moving, place(tree)))


def pack(state: Any, xp: Any = jnp) -> Array:
    """A state as one vector."""
    return xp.concatenate([xp.ravel(x) for x in jax.tree.leaves(state)])


def unpack(method: Builtin, setup: Setup, vector: Array) -> Any:
    """The reverse of `pack`."""
    leaves, structure = jax.tree.flatten(method._blank(setup))
    sizes = [np.size(x) for x in leaves]
    pieces = jax.lax.split(vector, sizes)
    return jax.tree.unflatten(
        structure, [piece.reshape(np.shape(x)) for piece, x in zip(pieces, leaves, strict=True)]
    )


def first_state(method: Builtin, setup: Setup, dtype: Any, initial: Any) -> Any:
    """The state before any data: in NumPy, unless `initial` is traced."""
    xp: Any = np if is_concrete(initial) else jnp
    if initial is not None:
        initial = xp.asarray(jax.device_get(initial) if xp is np else initial, dtype)
        size = xp.sqrt((initial * initial).sum())
        require((size > 0) & (size < np.inf), "initial", "is zero or not finite")
        initial = initial / size
    state = jax.tree.map(lambda x: xp.asarray(x, dtype), method._blank(setup, initial))
    return state if xp is np else varying_with(initial, state)


@functools.partial(jax.jit, static_argnums=0)
@usual_promotion()
def _step(job: Job, values: Any, vector: Array, row: Samples, shared: Any) -> tuple[Array, Track]:
    def step(fixed: Any, vector: Array, row: Samples) -> tuple[Array, Track]:
        method, shared = job.method(fixed[0], vector.dtype), fixed[1]
        slots = [Slot(slot.fields, -slot.lag[None], jnp.ones(1, vector.dtype)) for slot in row.slots]
        row = row._replace(dt=poison(row.dt >= 0, row.dt), slots=())
        rows = jax.tree.map(lambda x: x[None], row)._replace(slots=tuple(map(samples.screened, slots)))
        state = unpack(method, job.setup, vector)
        state, track = method._run(job.setup, shared, state, rows, jnp.ones(1, bool))
        return pack(state), jax.tree.map(lambda x: x[0], track)

    vector, track = loops.once(step, *cast(((values, shared), vector, row), vector.dtype))
    return vector, job.finished(track)
