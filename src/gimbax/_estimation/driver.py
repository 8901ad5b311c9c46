"""Running an estimator over a log, and over a batch of them.

A built-in method takes a stretch of rows at a time, which bounds the memory and keeps the work in the
cache. For a single series outside any transformation the outermost loop is Python's, so that one
compilation serves every length.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation import builtin, samples
from gimbax._estimation.builtin import Builtin, Job, Setup, Track, cast, on_device, pack, unpack
from gimbax._estimation.estimator import Estimate, Estimator
from gimbax._estimation.observations import Observation, changed
from gimbax._estimation.samples import Readings, Samples, Timeline
from gimbax._numerics.checks import is_concrete, usual_promotion, working_dtype
from gimbax._numerics.meshes import in_mesh_of, varying_with
from gimbax._objects.rotation import Rotation

STRETCH = 480
CHUNK = 16 * STRETCH


class Log(eqx.Module):
    """The arguments of `estimate`, checked."""

    timeline: Timeline
    readings: Readings
    shared: tuple[Observation, ...]  # what the readings of each observation have in common
    initial: Any  # a quaternion `(1, ..., 4)`, or `None`
    count: Any  # how many of the rows to work on
    world: str = eqx.field(static=True)
    batch: tuple[int, ...] = eqx.field(static=True)
    dtype: Any = eqx.field(static=True)

    @property
    def setup(self) -> Setup:
        """What a built-in method needs room for."""
        return Setup.of(self.world, self.readings.acc is not None, self.readings.mag is not None, self.shared)


def run(method: Estimator, log: Log, state: Any = None) -> tuple[Any, Track]:
    """The state after the log, and the estimates for its samples."""
    if not isinstance(method, Builtin) or type(method).step is not Builtin.step:
        numbers, rest = eqx.partition(method, lambda x: eqx.is_array(x) or isinstance(x, float))
        leaves, structure = jax.tree.flatten(rest)
        return _by_steps((structure, *leaves), *on_device((numbers, log, state)))
    method._check(log.shared)
    job, values = Job(jax.tree.structure(method), log.setup, log.dtype, STRETCH), jax.tree.leaves(method)
    leaves = jax.tree.leaves((values, log, state))
    # Under `jit` even a new array is traced.
    if all(map(is_concrete, (*leaves, jax.device_put(0)))) and not log.batch:
        # One series of a filter takes little memory, and XLA runs it faster with no loop over stretches.
        return _on_host(job._replace(stretch=CHUNK) if method.causal else job, method, log, state)
    return _in_one_call(job, *on_device((values, log, state)))


class _Stretches(NamedTuple):
    """Rows `(stretches, rows, ...)`, and which of them count."""

    rows: Samples
    valid: Array

    @staticmethod
    def of(rows: Samples, count: Any, most: int) -> "_Stretches":
        rows = rows._replace(slots=tuple(map(samples.screened, rows.slots)))
        length = len(rows.dt)
        size = min(most, length)

        def cut(x: Array) -> Array:
            return jnp.pad(x, [(0, -length % size)] + [(0, 0)] * (x.ndim - 1)).reshape(-1, size, *x.shape[1:])

        return _Stretches(*jax.tree.map(cut, (rows, jnp.arange(length, dtype=np.int32) < count)))


def _scan(step: Callable[..., Any], carry: Any, items: Any, reverse: bool = False) -> Any:
    if len(jax.tree.leaves(items)[0]) > 1:
        return lax.scan(
            jax.checkpoint(step, prevent_cse=False), varying_with(items, carry), items, reverse=reverse
        )
    carry, result = step(carry, jax.tree.map(lambda x: x[0], items))
    return carry, jax.tree.map(lambda x: x[None], result)


def _joined(job: Job, track: Track, length: int) -> Track:
    return job.finished(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], track))


def _forward(job: Job, method: Any, shared: Any, state: Any, rows: Samples, count: Array) -> Any:
    """The state after `rows`; and their estimates, or for a smoother its state before each stretch."""

    def step(state: Any, stretch: _Stretches) -> Any:
        after, track = method._run(job.setup, shared, state, *stretch)
        return after, track if method.causal else state

    state, results = _scan(step, state, _Stretches.of(rows, count, job.stretch))
    return state, _joined(job, results, len(rows.dt)) if method.causal else results


def _backward(
    job: Job, method: Any, shared: Any, later: Any, befores: Any, rows: Samples, count: Array
) -> Any:
    """A smoother's way back over `rows`. It filters each stretch again, which is cheaper than keeping all."""

    def step(later: Any, both: Any) -> Any:
        return method._smooth(job.setup, shared, both[0], later, *both[1])

    later, track = _scan(step, later, (befores, _Stretches.of(rows, count, job.stretch)), reverse=True)
    return later, _joined(job, track, len(rows.dt))


# Each array in a call costs as much as many samples, so these two take states and parameters as vectors.
# The command wraps them, to keep their programs on disk.
@functools.partial(jax.jit, static_argnums=0)
@usual_promotion()
def forward_chunk(job: Job, values: Array, shared: Any, state: Array, *chunk: Any) -> Any:
    """`_forward`, for the host's loop."""
    method = job.method(list(values), state.dtype)
    after, result = _forward(job, method, shared, unpack(method, job.setup, state), *chunk)
    return pack(after), result if method.causal else jax.vmap(pack)(result)


@functools.partial(jax.jit, static_argnums=0)
@usual_promotion()
def backward_chunk(job: Job, values: Array, shared: Any, later: Array, befores: Array, *chunk: Any) -> Any:
    """`_backward`, likewise."""
    method = job.method(list(values), later.dtype)
    opened = functools.partial(unpack, method, job.setup)
    earlier, track = _backward(job, method, shared, opened(later), jax.vmap(opened)(befores), *chunk)
    return pack(earlier), track


def _on_host(job: Job, method: Builtin, log: Log, state: Any) -> tuple[Any, Track]:
    put = functools.partial(jax.device_put, device=builtin.place((log, state)))
    work, (log, state, values) = (
        working_dtype(log.dtype),
        jax.device_get((log, state, jax.tree.leaves(method))),
    )
    rows = samples.arrange(log.timeline, log.readings, np)
    length, starts = len(rows.dt), range(0, len(rows.dt), CHUNK)
    if state is None:
        initial = None if log.initial is None else log.initial[0]
        state = pack(builtin.first_state(method, job.setup, work, initial), np)
    values, shared, state = put(
        jax.tree.map(lambda x: np.asarray(x, work), (np.array(values), log.shared, state))
    )

    def chunk(start: int) -> Any:
        def cut(x: np.ndarray) -> np.ndarray:
            part, piece = _aligned((CHUNK, *x.shape[1:]), work), x[start : start + CHUNK]
            with np.errstate(over="ignore"):
                part[: len(piece)], part[len(piece) :] = piece, 0
            return part

        return jax.tree.map(cut, rows), np.int32(min(CHUNK, length - start))

    def tracks() -> Any:
        nonlocal state
        kept = []
        for start in starts:
            state, result = forward_chunk(job, values, shared, state, *put(chunk(start)))
            if method.causal:
                yield start, result
            else:
                kept.append((start, jax.block_until_ready(result)))
        for start, befores in reversed(kept):
            state, track = backward_chunk(job, values, shared, state, befores, *put(chunk(start)))
            yield start, track

    # Each result is stored once the next chunk is under way.
    pending = tracks()
    latest = next(pending)
    whole = jax.tree.map(lambda x: _aligned((length, *x.shape[1:]), x.dtype), latest[1])
    while latest:
        (start, track), latest = latest, next(pending, None)
        for result, part in zip(jax.tree.leaves(whole), jax.device_get(jax.tree.leaves(track)), strict=True):
            result[start : start + CHUNK] = part[: length - start]
    return state, put(_by_sample(log.timeline, whole, np))


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that JAX can take over on the CPU without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _by_sample(line: Timeline, track: Track, xp: Any) -> Track:
    """Of the rows of each sample, the last estimate and the sum of what they count."""
    if line.last is None:
        return track

    def total(x: Any) -> Any:
        if xp is jnp:
            return jax.ops.segment_sum(x, line.sample, len(line.last), indices_are_sorted=True)
        return np.add.reduceat(x, np.r_[0, line.last[:-1] + 1], dtype=x.dtype)

    return Track(
        *jax.tree.map(lambda x: xp.take(x, line.last, 0), track[:3]), *jax.tree.map(total, track[3:])
    )


def _tied(state: Any, rows: Samples) -> Any:
    """`state`, mapped and sharded as `rows` are. A scan cannot see to that outside `jax.set_mesh`."""
    never = functools.reduce(jnp.logical_or, (x.ravel()[0] > np.inf for x in jax.tree.leaves(rows)))
    return jax.tree.map(lambda x: jnp.where(never, jnp.zeros_like(x), x), state)


def _each_member(single: Callable[..., Any], log: Log, state: Any) -> tuple[Any, Track]:
    """`single(state, initial, rows)` for each member of the batch."""
    work = working_dtype(log.dtype)
    given = cast((log.readings, log.initial), work)
    given = jax.tree.map(lambda x: lax.expand_dims(x, range(1, len(log.batch) + 3 - x.ndim)), given)

    def member(state: Any, given: Any) -> tuple[Any, Track]:
        rows = cast(samples.arrange(log.timeline, given[0], jnp), work)
        state, track = single(state, None if given[1] is None else given[1][0], rows)
        return state, _by_sample(log.timeline, track, jnp)

    function: Any = member
    for _ in log.batch:
        function = jax.vmap(function, (0, 1), (0, 1))
    with in_mesh_of(given):
        # Unlike plain broadcasting, a sum also brings all to one sharding.
        zeros = sum(jnp.zeros_like(x[:1, ..., :1]) for x in jax.tree.leaves(given) if len(x))
        return function(state, jax.tree.map(lambda x: x + zeros, given))


@functools.partial(jax.jit, static_argnums=0)
@usual_promotion()
def _in_one_call(job: Job, values: Any, log: Log, state: Any) -> tuple[Any, Track]:
    work = working_dtype(log.dtype)
    method, shared = job.method(values, work), cast(log.shared, work)

    def single(state: Any, initial: Any, rows: Samples) -> tuple[Any, Track]:
        if state is None:
            state = cast(builtin.first_state(method, job.setup, work, initial), work)
        else:
            state = unpack(method, job.setup, state)
        state, result = _forward(job, method, shared, _tied(state, rows), rows, log.count)
        if not method.causal:
            result = _backward(job, method, shared, state, result, rows, log.count)[1]
        return pack(state), result

    return _each_member(single, log, state)


@functools.partial(jax.jit, static_argnums=0)
@usual_promotion()
def _by_steps(rest: tuple[Any, ...], numbers: Any, log: Log, state: Any) -> tuple[Any, Track]:
    method = eqx.combine(numbers, rest[0].unflatten(rest[1:]))

    def observed(shared: Observation, slot: samples.Slot) -> Observation:
        fields = jax.tree.map(lambda x: jnp.where(slot.filled > 0, x, np.nan), slot.fields)
        noise = slot.fields["noise"]
        return changed(
            shared, **fields | {"noise": noise[0] if len(noise) == 1 else noise, "times": -slot.lag}
        )

    def step(state: Any, row: Samples) -> tuple[Any, Track]:
        more = {"observations": tuple(map(observed, log.shared, row.slots))} if row.slots else {}
        now = method.step(state, *row[:4], **more)
        if not isinstance(now, Estimate):
            raise ValueError(
                f"{type(method).__name__}.step must return an Estimate, got {type(now).__name__}"
            )
        return now.state, Track(
            now.rotation.wxyz, now.gyro_bias, now.covariance, now.log_likelihood, now.rejected
        )

    def single(state: Any, initial: Any, rows: Samples) -> tuple[Any, Track]:
        if state is None:
            state = method.start(world=log.world, initial=None if initial is None else Rotation(initial))
        # `start` cannot know the dtype of the readings, so a step settles that of the state.
        settled = jax.eval_shape(step, state, jax.tree.map(lambda x: x[0], rows))[0]
        state = jax.tree.map(lambda x, like: jnp.asarray(x).astype(like.dtype), state, settled)
        state, track = lax.scan(step, _tied(state, rows), rows)
        return state, Job(None, log.setup, log.dtype).finished(track)

    return _each_member(single, log, state)
