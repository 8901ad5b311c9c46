"""The table of public functions that drives the shared checks in `tests/test_table.py`.

Each other module of this folder holds one area's part of it:

- `ENTRIES`, a list of `Entry`. A name is the path after `gx.`, such as `"quat.multiply"` or
  `"Rotation.apply"`; the name of a class stands for all its methods.
- `EXEMPT`, optionally: a dict from names (of functions, classes or modules) to the reason why the
  checks cannot apply, for what reads files or is not a function of arrays.

An entry costs about a second, so keep its series short and cover a class with one entry where you can.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation


@dataclass(frozen=True)
class Entry:
    """One public function, as a function from float arrays to a pytree of arrays.

    Attributes:
        name: The public name, and after a space anything that tells two entries apart.
        call: Takes the arrays; wraps them in objects and fixes the options, as needed.
        makers: For each array, a function from a NumPy generator to one valid, unbatched value.
        axis: Where the batch goes in the arguments: 1 for a series, whose time comes first. A tuple
            gives it for each argument, with `None` for one that is shared, such as the times.
        out_axis: Where the batch comes out in every result.
        batches: Whether the function takes a batch itself, and not only through `vmap`.
        halves: Whether it takes float16 and bfloat16.
        guarded: Whether `call` can run under the transfer guard. It cannot if it brings lists or
            numbers of its own, or does arithmetic with them.
        also: Further public names that `call` exercises.
    """

    name: str
    call: Callable
    makers: tuple
    axis: int | tuple = 0
    out_axis: int = 0
    batches: bool = True
    halves: bool = True
    guarded: bool = True
    also: tuple = ()


def normal(*shape):
    """A maker of standard normal arrays."""
    return lambda rng: rng.normal(size=shape)


def series(maker, length=5):
    """A maker of `length` values along a new first axis."""
    return lambda rng: np.stack([maker(rng) for _ in range(length)])


def times(length=5):
    """A maker of increasing, uneven times."""
    return lambda rng: np.cumsum(rng.uniform(0.05, 0.15, length))


def quat(rng):
    return Rotation.random(rng=rng).as_quat(scalar_first=True)


def matrix(rng):
    return Rotation.random(rng=rng).as_matrix()


scalar, vector = normal(), normal(3)


def load():
    """The entries and the exemptions of all areas."""
    areas = [importlib.import_module(f"{__name__}.{info.name}") for info in pkgutil.iter_modules(__path__)]
    exempt = {name: why for area in areas for name, why in getattr(area, "EXEMPT", {}).items()}
    return [entry for area in areas for entry in area.ENTRIES], exempt
