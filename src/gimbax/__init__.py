"""Differentiable attitude for JAX.

Rotations are active and act on column vectors; quaternions are Hamilton's, `(w, x, y, z)`; angles
are radians; components come last in every shape and time comes first.
"""

import importlib as _importlib
import typing as _typing
from importlib.util import find_spec as _find_spec

from gimbax._launch import IS_COMMAND as _IS_COMMAND

__version__ = "0.2.0"

# The command imports what it needs when it needs it, so that `gimbax --help` does not wait for JAX.
if _typing.TYPE_CHECKING or not _IS_COMMAND:
    from gimbax._public import *  # noqa: F403
    from gimbax._public import __all__ as __all__

# Modules with heavy or optional dependencies load on first use, and stay out of `import *`.
_LAZY = ("calibration", "io", "numpyro", "plot")


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY or (_IS_COMMAND and _find_spec(f"gimbax.{name}")):
        return _importlib.import_module(f"gimbax.{name}")
    if _IS_COMMAND and not name.startswith("_"):
        return getattr(_importlib.import_module("gimbax._public"), name)
    raise AttributeError(f"module 'gimbax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_importlib.import_module("gimbax._public").__all__, *_LAZY, "__version__"])
