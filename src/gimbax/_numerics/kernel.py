"""The decorators that turn a formula into a public function."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gimbax._numerics.backend.formulas import Formula, Partial, formulas
from gimbax._numerics.backend.operations import run
from gimbax._numerics.checks import Core, as_array, check_shapes, float_dtype, usual_promotion, working_dtype
from gimbax._numerics.meshes import in_mesh_of

P = ParamSpec("P")
R = TypeVar("R")
_AS_THEY_ARE = (jax.Array, float)


def kernel(**shapes: int | Core) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Check, promote and compile a function of arrays.

    Each keyword names an array argument and gives its trailing axes: `q=4`, `m=(3, 3)`, `angle=()`,
    `points=("n", 3)`, or `series=(..., 4)` for one whose first axis is time. An array argument may
    be `None` if that is its default. All other arguments are static options.

    The function sees JAX arrays of one float dtype, at least float32, whose batch shapes broadcast
    but are not yet equal. Its float results are returned in the dtype of the input. Outside `jit`
    a call is one compiled dispatch.
    """
    cores = _cores(shapes)

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)
        positional = [name for name, p in signature.parameters.items() if p.kind != p.KEYWORD_ONLY]
        optional = {name for name, p in signature.parameters.items() if p.default is None}

        @usual_promotion()
        def traced(names: tuple[str, ...], options: tuple[tuple[str, Any], ...], *values: Any) -> R:
            given = dict(zip(names, values, strict=True))
            check_shapes({name: as_array(name, x).shape for name, x in given.items()}, cores)
            dtype = float_dtype(*values)
            arrays = {name: jnp.asarray(x, working_dtype(dtype)) for name, x in given.items()}
            with in_mesh_of(arrays):
                result = function(**arrays, **dict(options))  # type: ignore[call-arg, arg-type]
            return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, result)

        traced.__name__ = traced.__qualname__ = function.__name__

        @functools.lru_cache(maxsize=256)
        def compiled(names: tuple[str, ...], options: tuple[tuple[str, Any], ...]) -> Callable[..., R]:
            return jax.jit(functools.partial(traced, names, options))

        # The usual call, JAX arrays and then plain options, needs no sorting out.
        count = len(cores)
        usual = [jax.Array if name in cores else (str, bool) for name in positional]
        usual_length = len(usual) if set(positional[:count]) == set(cores) else None

        @functools.lru_cache(maxsize=256)
        def shortcut(*options: Any) -> Callable[..., R]:
            return compiled(tuple(positional[:count]), tuple(zip(positional[count:], options, strict=True)))

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if len(args) == usual_length and not kwargs and all(map(isinstance, args, usual)):
                return shortcut(*args[count:])(*args[:count])
            if kwargs or len(args) != len(positional):
                arguments = signature.bind(*args, **kwargs).arguments
            else:
                arguments = dict(zip(positional, args, strict=True))
            arrays, options = {}, []
            for name, value in arguments.items():
                if name not in cores or (value is None and name in optional):
                    if getattr(value, "__hash__", None) is None or isinstance(value, jax.Array):
                        raise ValueError(f"{name} must be a plain, fixed option, got {value!r}")
                    options.append((name, value))
                elif isinstance(value, _AS_THEY_ARE):
                    arrays[name] = value
                else:
                    arrays[name] = _from_host(name, value, [arguments.get(other) for other in cores])
            return compiled(tuple(arrays), tuple(options))(*arrays.values())

        return call

    return decorate


def operation(*partials: Partial, **shapes: int | Core) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """As `kernel`, for a short formula in which the elements of a batch do not meet.

    The function is written for one element, and becomes one step of a program; see `operations.py`.
    It suits results of up to about a dozen numbers.

    Args:
        partials: Optionally, its derivative in closed form: for each array argument in turn, a
            function `(change, result, *arrays, **options)` that gives the change of the result.
        shapes: As for `kernel`.
    """
    cores = _cores(shapes)

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.lru_cache(maxsize=256)
        def traced(types: tuple[Any, ...], options: tuple[Any, ...], _x64: bool) -> Any:
            def element(*arrays: Any) -> R:
                return function(**dict(zip(dict(types), arrays, strict=True)), **dict(options))  # type: ignore[call-arg, arg-type]

            rules = [functools.partial(rule, **dict(options)) for rule in partials]
            return formulas(function.__name__, element, list(dict(types).values()), rules or None)

        @functools.wraps(function)
        def batched(**arguments: Any) -> R:
            arrays = {name: arguments.pop(name) for name in cores if arguments.get(name) is not None}
            batch = check_shapes({name: x.shape for name, x in arrays.items()}, cores)
            types = tuple(
                (name, jax.ShapeDtypeStruct(x.shape[x.ndim - len(cores[name]) :], x.dtype))
                for name, x in arrays.items()
            )

            def result(formula: Formula) -> Any:
                x = jnp.broadcast_to(run(formula, *arrays.values()), batch + formula.result.shape)
                # XLA drops the product, but it is where `checkify` sees a NaN.
                return x * 1 if x.dtype.kind == "f" else x

            x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
            return jax.tree.map(result, traced(types, tuple(arguments.items()), x64))

        return kernel(**shapes)(batched)  # type: ignore[arg-type]

    return decorate


def _cores(shapes: dict[str, int | Core]) -> dict[str, Core]:
    return {name: (shape,) if isinstance(shape, int) else shape for name, shape in shapes.items()}


def _from_host(name: str, value: Any, everything: list[Any]) -> Any:
    """Lists and integers have no float dtype of their own, and take that of the other arguments."""
    array = as_array(name, value)
    if isinstance(value, np.ndarray) and array.dtype.kind == "f" and array.dtype.isnative:
        return array
    return array.astype(float_dtype(*everything))
