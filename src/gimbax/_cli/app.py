"""The `gimbax` command and its way of failing."""

import errno
from typing import Any

import click

import gimbax
from gimbax._cli.commands import COMMANDS


class _Commands(click.Group):
    """Turns what a user can mend into a message without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (ValueError, ImportError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException("out of memory: split the log") from error
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # click leaves quietly, as a pipe into `head` expects
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(where + (error.strerror or str(error))) from error

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(gimbax.__version__, message="gimbax %(version)s")
def app() -> None:
    """From a sensor's log to attitude. Try `gimbax demo`, or `gimbax estimate LOG -o attitude.csv`."""
