"""`propagate` and `propagate_increments`: times, shapes, labels, derivatives, long runs and bad input."""

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation as Reference

import gimbax as gx
from gimbax.integrators import Hold, Midpoint, RungeKutta4
from tests.propagation.motions import (
    START,
    check_derivatives,
    coning,
    coning_rate,
    distance,
    reference,
    score,
    uneven,
)

R = gx.Rotation
ELAPSED = np.array([0, 0.004, 0.004, 0.011, 0.5, 0.501, 1.25, 2.0])
YAW = np.tile(np.float32([0, 0, 0.5]), (len(ELAPSED), 1))


@pytest.mark.x32
@pytest.mark.parametrize(
    "times",
    [
        ELAPSED,
        ELAPSED - 7,
        ELAPSED + 1.7e9,
        np.datetime64("2025-01-01", "ns") + (ELAPSED * 1e3).round().astype("timedelta64[ms]"),
        ELAPSED.tolist(),
        ELAPSED.astype(np.float32),
    ],
    ids=["uneven", "negative", "epoch", "datetime64", "list", "float32"],
)
def test_angle_is_rate_times_elapsed_time(times):
    found = np.asarray(gx.propagate(R.identity(), YAW, times).wxyz)
    assert found.dtype == np.float32
    assert distance(found, Reference.from_rotvec(YAW * ELAPSED[:, None]).as_quat(scalar_first=True)) < 5e-7


def test_a_repeated_time_changes_nothing():
    run = jax.jit(lambda t, omega: gx.propagate(R(coning(0.0)), omega, t).wxyz)
    times = uneven(20)
    rows = np.sort(np.r_[np.arange(21), 0, 7, 7, 8, 20])
    plain = np.r_[np.arange(21), [20] * 5]
    found, expected = (np.asarray(run(times[k], coning_rate(times[k]))) for k in (rows, plain))
    np.testing.assert_allclose(found, expected[rows], rtol=0, atol=1e-14)

    # Nor do samples that crowd together beside a gap turn their noise into a large turn.
    times = np.r_[np.arange(13) * 1e-3, 1 + np.arange(13) * 1e-3]
    noise = np.random.default_rng(0).normal(0, 0.01, (26, 3))
    assert distance(run(times, noise), coning(0.0)) < 0.04


@pytest.mark.parametrize(("length", "batch"), [(1, ()), (4001, ()), (1000, (2, 2)), (6, (300,))])
def test_hold_is_the_product_of_its_steps(length, batch):
    rng = np.random.default_rng(0)
    omega, times = rng.normal(size=(length, *batch, 3)), np.cumsum(rng.uniform(0, 1, length))

    @jax.jit
    def run(omega, times):
        return [gx.propagate(R(3 * START), omega, times, method=Hold(), keep=k).wxyz for k in ("all", "last")]

    turns = Reference.from_rotvec((omega[:-1].T * np.diff(times)).T)
    expected = [reference(np.broadcast_to(START, (*batch, 4)))]
    for k in range(length - 1):
        expected.append(expected[-1] * turns[k])
    expected = np.stack([r.as_quat(scalar_first=True) for r in expected])
    for found, wanted in zip(run(omega, times), (expected, expected[-1]), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12, strict=True)


@pytest.mark.parametrize(("bodies", "keep"), [(2, "all"), (2, "last"), (300, "all")])
def test_function_of_time_broadcasts_against_the_start(bodies, keep):
    gains, times = np.linspace(0.1, 0.5, bodies), np.linspace(1, 3, 600)
    run = jax.jit(
        lambda: gx.propagate(
            R(START), lambda t, _: t * gains[:, None] * np.eye(3)[0], times, method=Midpoint(), keep=keep
        )
    )
    angles = np.outer((times**2 - 1) / 2, gains)[..., None] * [1, 0, 0]
    expected = reference(START) * Reference.from_rotvec(angles if keep == "all" else angles[-1])
    np.testing.assert_allclose(run().wxyz, expected.as_quat(scalar_first=True), atol=1e-12, strict=True)


def test_derivatives_through_samples():
    times = uneven(8)
    check_derivatives(
        lambda q, omega, t: score(gx.propagate(R(q), omega, t, frame="world").wxyz),
        2 * START,
        coning_rate(times),
        times,
    )


def test_derivatives_of_a_series_long_enough_for_blocks():
    times = np.linspace(0, 2, 1001)
    omega = np.random.default_rng(0).normal(size=(1001, 4, 3))
    check_derivatives(lambda q, w: score(gx.propagate(R(q), w, times, method=Hold()).wxyz), START, omega)


@pytest.mark.parametrize(("steered", "checkpoint"), [(False, True), (True, False)])
def test_derivatives_through_a_function(steered, checkpoint):
    def total(q, gain, end):
        def omega(t, rotation):
            return jnp.sin(gain * t) + (rotation.wxyz[1:] if steered else 0)

        times = end * uneven(600)
        return score(gx.propagate(R(q), omega, times, method=Midpoint(), checkpoint=checkpoint).wxyz[::99])

    check_derivatives(total, START, [1.0, -2.0, 0.5], 1.0)


def test_second_derivatives_at_rest():
    def total(omega):
        return score(gx.propagate(R(START), omega.reshape(3, 3), [0, 0.5, 1.2], method=Hold()).wxyz)

    run = jax.jit(lambda x: (jax.grad(total)(x), jax.hessian(total)(x), jax.jacrev(jax.grad(total))(x)))
    expected = [(np.asarray(run(d)[0]) - np.asarray(run(-d)[0])) / 2e-6 for d in 1e-6 * np.eye(9)]
    for found in run(np.zeros(9))[1:]:
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_increments_continue_where_they_stopped():
    increments = np.random.default_rng(0).normal(0, 0.1, (8, 2, 3))

    @jax.jit
    def run(x):
        whole = gx.propagate_increments(R(START), x)
        last = gx.propagate_increments(R(START), x, keep="last")
        rest = gx.propagate_increments(whole[4], x[4:], previous=x[3])
        return R.concatenate([whole[4:], last[None]]).wxyz, R.concatenate([rest, rest[-1:]]).wxyz

    np.testing.assert_allclose(*run(increments), atol=1e-14)
    check_derivatives(lambda q, x: score(gx.propagate_increments(R(q), x).wxyz), START, increments)


@pytest.mark.x32
def test_norm_holds_over_ten_million_float32_steps():
    times, rate = np.arange(10**7 + 1) * 1e-3, np.float32([0.3, -0.5, 0.2])
    exact = Reference.from_rotvec(rate.astype(float) * times[-1]).as_quat(scalar_first=True)
    for omega in (lambda t, _: rate, np.broadcast_to(rate, (len(times), 3))):
        end = np.asarray(gx.propagate(R.identity(), omega, times, method=Hold(), keep="last").wxyz, float)
        assert abs(np.linalg.norm(end) - 1) < 3e-7
        # Rounding the rate times the step to float32 is worth up to 7e-4 rad of the 6,000.
        assert distance(end, exact) < 5e-3


def temporary_bytes(function, *shapes):
    arguments = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    return jax.jit(function).lower(*arguments).compile().memory_analysis().temp_size_in_bytes


@pytest.mark.parametrize(
    "omega", [lambda t, _: t * jnp.ones(3), lambda t, r: r.wxyz[1:]], ids=["time", "attitude"]
)
def test_the_end_alone_needs_no_memory_per_step(omega):
    steps = 10**7
    used = temporary_bytes(lambda t: gx.propagate(R(START), omega, t, keep="last").wxyz, (steps,))
    assert used < steps / 100


def test_labels_are_kept_and_checked():
    start = R(START, source="body", target="ned")
    seen = []

    def omega(t, rotation):
        seen.append((rotation.source, rotation.target))
        return rotation.apply(gx.Vector([0, 0, 1.0], "body"))

    results = jax.eval_shape(
        lambda: (
            gx.propagate(start, omega, [0, 1], frame="world"),
            gx.propagate(start, gx.Vector(YAW, "body"), ELAPSED, method=RungeKutta4()),
            gx.propagate_increments(start, gx.Vector(YAW, "body")),
        )
    )
    assert {*seen, *((r.source, r.target) for r in results)} == {("body", "ned")}
    with pytest.raises(gx.FrameError, match="must be in 'body' axes, but it is in 'ned'"):
        gx.propagate(start, omega, [0, 1])
    with pytest.raises(gx.FrameError, match="must be in 'ned' axes"):
        gx.propagate(start, gx.Vector(YAW, "body"), ELAPSED, frame="world")


def test_compiled_code_follows_a_variable_that_the_function_reads():
    rate = np.array([0, 0, 1.0])

    def omega(t, _):
        return rate

    for rate[2] in (1.0, 2.0):
        end = gx.propagate(R.identity(), omega, [0, 1], method=Hold(), keep="last")
        np.testing.assert_allclose(end.wxyz, [np.cos(rate[2] / 2), 0, 0, np.sin(rate[2] / 2)], atol=1e-15)


def test_a_module_is_traced_once_for_all_its_values():
    class Spin(eqx.Module):
        rate: jax.Array

        def __call__(self, t, rotation):
            return self.rate

    class Counted(Hold):
        @chex.assert_max_traces(1)
        def to_state(self, rotation):
            return rotation

    for speed in (1.0, 2.0):
        end = gx.propagate(
            R.identity(), Spin(jnp.array([speed, 0, 0])), [0, 1], method=Counted(), keep="last"
        )
        assert end.wxyz[1] == pytest.approx(np.sin(speed / 2))


def test_no_tracer_is_kept():
    def end(rate):
        return gx.propagate(R(START), lambda t, _: rate, [0, 1], method=Hold(), keep="last")

    with jax.checking_leaks():
        assert jax.eval_shape(end, jnp.ones(3)).shape == ()


def changed(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


@pytest.mark.x32
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": START}, "initial must be a gimbax Rotation"),
        ({"initial": lambda: R(np.array([START, 0 * START]))}, "initial at index 1 is zero or not finite"),
        ({"omega": YAW[1:]}, r"omega must have shape \(8, ..., 3\).*got \(7, 3\)"),
        ({"omega": YAW[0]}, r"omega must have shape \(T, ..., 3\), got \(3,\)"),
        ({"omega": YAW.T}, r"omega must have shape \(T, ..., 3\), got \(3, 8\)"),
        ({"omega": changed(YAW, (5, 1), np.nan)}, "omega at index 5 is not finite"),
        ({"omega": lambda t, r: t}, r"the result of omega must have shape \(..., 3\)"),
        ({"initial": lambda: R.identity(2), "omega": np.ones((8, 3, 3))}, r"initial \(2,\) and omega \(3,\)"),
        ({"times": changed(ELAPSED, 4, 0)}, "times at index 4 runs backwards"),
        ({"times": changed(ELAPSED, 2, np.nan)}, "times at index 2 is not finite"),
        ({"times": 0.01}, r"times must have shape \(T,\)"),
        ({"times": np.float32(ELAPSED + 1.7e9)}, "times are float32 and too large"),
        ({"times": ELAPSED + 1.7e9, "omega": lambda t, r: t * YAW[0]}, "cannot resolve the steps"),
        ({"method": "rk4"}, "method must be an Integrator"),
        ({"method": Hold}, "method must be an Integrator"),
        ({"frame": "ned"}, "frame must be one of 'body', 'world'"),
        ({"keep": "first"}, "keep must be one of 'all', 'last'"),
        ({"method": RungeKutta4("axis_angle")}, "at the identity, a pole of RungeKutta4"),
        ({"method": RungeKutta4("euler", "ZXZ")}, "at gimbal lock of 'ZXZ'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    arguments = {"initial": R.identity, "omega": YAW, "times": ELAPSED} | arguments
    initial = arguments.pop("initial")
    with pytest.raises(ValueError, match=message):
        gx.propagate(initial() if callable(initial) else initial, **arguments)


def test_unknown_form_is_refused():
    with pytest.raises(ValueError, match="state must be one of 'quat', 'matrix'"):
        RungeKutta4("gibbs")


@pytest.mark.x32
def test_traced_bad_values_give_nan_in_their_own_element():
    run = jax.jit(lambda q, omega, t: gx.propagate(R(q), omega, t, method=Hold()).wxyz)
    q, omega = np.array([START, START]), np.stack([YAW, YAW], 1)

    def bad(*arguments):
        return np.isnan(run(*arguments)).any(-1).T.tolist()

    none, later = [False] * 8, [False] * 4 + [True] * 4
    assert bad(changed(q, 0, 0), omega, ELAPSED) == [[True] * 8, none]
    assert bad(q, changed(omega, (3, 1), np.inf), ELAPSED) == [none, later]
    assert bad(q, omega, changed(ELAPSED, 4, 0)) == [later, later]
    assert bad(q, omega, ELAPSED + 1.7e9) == [[False] + [True] * 7] * 2


@pytest.mark.parametrize("method", [RungeKutta4("axis_angle"), RungeKutta4("euler", "ZXZ")], ids=str)
def test_a_traced_start_at_a_pole_gives_nan(method):
    run = jax.jit(lambda q: gx.propagate(R(q), np.ones((2, 3)), [0, 0.1], method=method, keep="last").wxyz)
    assert np.isnan(run(np.array([[1, 0, 0, 0], START]))).any(-1).tolist() == [True, False]


def test_a_function_whose_options_change_is_compiled_again():
    options, turn = {}, R.from_rotvec([0, 0, np.pi / 2])

    def rate(t, rotation):
        return turn.apply(jnp.array([1.0, 0, 0]), **options)

    for inverse, sign in (False, 1), (True, -1):
        options["inverse"] = inverse
        end = gx.propagate(R.identity(), rate, [0, 1], method=Hold(), keep="last")
        np.testing.assert_allclose(end.as_rotvec(), [0, sign, 0], atol=1e-14)
