"""Reading the log of a command."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gimbax._cli.output import Outputs, warn, working
from gimbax._io.files import files_in
from gimbax._io.log import ImuLog
from gimbax._io.options import Options
from gimbax._io.read import read


def files_of(paths: Iterable[Path | None]) -> Iterator[Path]:
    """What must not be written over: the logs, and all in their folders but earlier results."""
    for path in filter(None, paths):
        if path.is_dir():
            yield from (file for files in files_in(path) for file in files)
        else:
            yield path


def open_log(
    paths: Sequence[Path], options: Options, outputs: Outputs, **needs: bool
) -> tuple[ImuLog, dict[str, np.ndarray]]:
    """Read a log, and print what was understood."""
    if options.omits("acc") and needs.get("needs_acc", True):
        raise ValueError(
            "this command needs the accelerometer; for the gyroscope alone, use gimbax propagate"
        )
    with working("Reading"):
        log, values = read(paths, options, **needs)
    outputs.say(log.summary)
    warn(*log.warnings)
    return log, values
