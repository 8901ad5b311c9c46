"""The start of the `gimbax` command."""

import atexit
import gc
import io
import os
import sys

from gimbax._extras import require


def main() -> None:
    """Run the command with the process's arguments, and exit."""
    try:
        require("cli", "The gimbax command", "click", "matplotlib", "platformdirs", "polars")
    except ImportError as error:
        sys.exit(str(error))
    from gimbax._cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # for terminals that have no "µ" or "²"
    os.environ["MPLBACKEND"] = "agg"
    # Importing JAX makes a million objects that last, and searching them for cycles takes a tenth of a run.
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)
    app(prog_name="gimbax", obj="keep compilations")
