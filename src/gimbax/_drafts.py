"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def drafted(path: str | os.PathLike[str], verb: str = "write") -> Iterator[Path]:
    """An empty file beside `path`, which takes its place if the block ends well. A link is followed."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise ValueError(f"cannot {verb} {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot {verb} {path}: it exists and is not a plain file")
    draft = target.with_name(f".gimbax-{secrets.token_hex(4)}{Path(path).suffix}")
    # The draft of a private file is private from the start.
    draft.touch(target.stat().st_mode | stat.S_IWUSR if target.exists() else 0o666, exist_ok=False)
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
