"""The check that the optional dependencies are there."""

from importlib.util import find_spec


def require(extra: str, feature: str, *modules: str) -> None:
    """Raise a one-line `ImportError` that says what to install, if any of `modules` is missing."""
    if any(find_spec(module) is None for module in modules):
        raise ImportError(
            f'{feature} needs the {extra} extra: in the gimbax clone, run pip install ".[{extra}]"'
        )
