"""Lets `flax.serialization` save the objects, whichever library is imported first.

Flax takes longer to import than gimbax does, so this waits for the user to import it.
"""

import dataclasses
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp

from gimbax._objects.labels import FrameError
from gimbax._objects.motion import Motion
from gimbax._objects.pose import Pose
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Tensor, Vector

_MODULE = "flax.serialization"


def _register(flax: ModuleType) -> None:
    def save(item: Any) -> dict[str, Any]:
        values = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        return {name: flax.to_state_dict(x) for name, x in values.items() if x is not None}

    def restore(template: Any, state: dict[str, Any]) -> Any:
        values = {}
        for field in dataclasses.fields(template):
            own, saved = getattr(template, field.name), state.get(field.name)
            if not field.metadata.get("static"):
                if own is not None and saved is None:
                    raise ValueError(f"the state at {flax.current_path()} has no {field.name!r}")
                values[field.name] = jax.tree.map(jnp.asarray, flax.from_state_dict(own, saved, field.name))
            elif own and saved and own != saved:
                raise FrameError(
                    f"The {field.name} at {flax.current_path()} was saved as {saved!r}, not {own!r}."
                )
            else:
                values[field.name] = saved or own
        # Not by the constructor: in an optimiser's state the arrays have other shapes.
        item = object.__new__(type(template))
        vars(item).update(values)
        return item

    for kind in (Motion, Pose, Rotation, Tensor, Vector):
        if not flax.is_serializable(kind):
            flax.register_serialization_state(kind, save, restore)


class _Watcher:
    """An import hook that calls `_register` once Flax's module has run."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _MODULE or (spec := PathFinder.find_spec(name, path)) is None:
            return None
        loader: Any = spec.loader
        execute = loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == _MODULE:
                _register(module)

        loader.exec_module = execute_and_register
        return spec


def register_with_flax() -> None:
    """Register the objects now if Flax is loaded, or else when it loads."""
    if (flax := sys.modules.get(_MODULE)) is not None:
        _register(flax)
    else:
        sys.meta_path.insert(0, _Watcher())
