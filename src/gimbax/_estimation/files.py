"""Versioned JSON files that a person can read and edit: estimator parameters and calibrations."""

import json
import os
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gimbax._drafts import drafted

PathLike = str | os.PathLike[str]

_MAX_BYTES = 1 << 20
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+.,\deE\s]*\]")


def write(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Save `content` under a header of `kind` and `version`, whole or not at all. Arrays become lists."""
    document = {"kind": f"gimbax {kind}", "version": version, **content}
    try:
        text = json.dumps(document, indent=2, allow_nan=False, default=lambda x: np.asarray(x).tolist())
    except ValueError:
        raise ValueError(f"cannot save {path}: the {kind} holds a value that is not finite") from None
    text = _LIST_OF_NUMBERS.sub(lambda found: json.dumps(json.loads(found[0])), text)
    with drafted(path, "save") as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key!r} is given twice")
        found[key] = value
    return found


def read(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of a file of this `kind`, whose version is at most `version`."""
    with open(path, "rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    wrong = f"{path} is not a gimbax {kind} file"
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{wrong}: it is larger than {_MAX_BYTES >> 20} MiB")
    try:
        document = json.loads(raw, object_pairs_hook=_without_repeats)  # detects UTF-8, -16 and -32
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{wrong}: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or "kind" not in document:
        raise ValueError(f'{wrong}: it has no "kind" field')
    if (found := document.pop("kind")) != f"gimbax {kind}":
        raise ValueError(f"{wrong}: its kind is {found!r}")
    found = document.pop("version", None)
    if type(found) is not int or found < 1:
        raise ValueError(f'{path}: "version" must be a whole number from 1, got {found!r}')
    if found > version:
        raise ValueError(f"{path} has version {found}, and this gimbax reads up to {version}; upgrade gimbax")
    return document


def check_keys(
    path: PathLike, where: str, found: Any, required: Collection[str], optional: Collection[str] = ()
) -> None:
    """Check that the part `where` of a file has all `required` fields, and no unknown one."""
    if not isinstance(found, dict):
        raise ValueError(f"{path}: {where} must be a set of named fields, got {found!r}")
    if unknown := [key for key in found if key not in required and key not in optional]:
        known = ", ".join([*required, *optional])
        raise ValueError(f"{path}: {where} has an unknown field {unknown[0]!r}; its fields are {known}")
    if missing := [key for key in required if key not in found]:
        raise ValueError(f"{path}: {where} lacks the field {missing[0]!r}")


def numbers(path: PathLike, where: str, value: Any, shape: tuple[int, ...] = ()) -> np.ndarray:
    """The field `where` as a float64 array of this `shape`, which must hold finite numbers alone."""
    items = np.array(value, dtype=object)
    if items.shape != shape or not all(type(x) in (int, float) and abs(x) < 1e308 for x in items.flat):
        expected = f"finite numbers of shape {shape}" if shape else "a finite number"
        raise ValueError(f"{path}: {where} must be {expected}, got {value!r}")
    return items.astype(np.float64)
