"""The start of the `gimbax` command."""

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
    app(prog_name="gimbax", obj="keep compilations")
