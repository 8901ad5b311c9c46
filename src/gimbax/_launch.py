"""How this process was started."""

import os
import sys


def _is_command() -> bool:
    """Whether the process is `gimbax` or `python -m gimbax`, and not a program that uses the library."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # as Python has it while it imports the package of the module to run
        return sys.orig_argv[-len(sys.argv)] == "gimbax"
    return os.path.basename(program) in ("gimbax", "gimbax.exe")


# Settled on import, since `python -m` rewrites `sys.argv` afterwards.
IS_COMMAND = _is_command()
