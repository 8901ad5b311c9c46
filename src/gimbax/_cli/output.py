"""What a command leaves behind: files written whole or not at all, tables, and messages."""

import csv
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import polars as pl

from gimbax._drafts import drafted

STANDARD_OUTPUT = Path("-")
Columns = Sequence[tuple[str, pl.Series]]

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp")
_NOT_CSV = (".npz", ".npy", ".mat", ".json", ".xls", ".xlsx", ".parquet", ".h5", ".tsv", ".gz", ".zip")
EPHEMERIDES = (".aem", ".xml", ".tum")
_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"


class Outputs:
    """The files that a command is to write, checked before it starts to work."""

    def __init__(self, *paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
        self.paths = [path for path in paths if path is not None]
        sources = [path for path in inputs if path is not None and path.exists()]
        if len({os.path.realpath(path) for path in self.paths}) < len(self.paths):
            raise ValueError("two outputs have the same name")
        for path in self.paths:
            if path == STANDARD_OUTPUT:
                continue
            if path.is_dir():
                raise ValueError(f"cannot write {path}: it is a folder")
            if not Path(os.path.realpath(path)).parent.is_dir():
                raise ValueError(f"cannot write {path}: its folder does not exist")
            if path.exists() and any(map(path.samefile, sources)):
                raise ValueError(f"will not write over the input {path}: choose another name")
            if path.exists() and not os.access(path, os.W_OK):
                raise ValueError(f"cannot write {path}: it is read-only")

    def say(self, text: str) -> None:
        """Print for the user, out of the way of a table that goes to standard output."""
        click.echo(text, err=STANDARD_OUTPUT in self.paths)

    def note(self, topic: str, text: str) -> None:
        self.say(f"{topic:<14} {text}")

    @contextmanager
    def drafts(self) -> Iterator[dict[Path, Path]]:
        """A draft to write for each path. All take their places once the block has ended well."""
        files, drafts = [path for path in self.paths if not _is_stream(path)], {}
        with ExitStack() as stack:
            for path in self.paths:
                try:
                    if path in files:
                        drafts[path] = stack.enter_context(drafted(path))
                    else:
                        drafts[path] = Path(stack.enter_context(TemporaryDirectory()), f"draft{path.suffix}")
                except OSError as error:
                    raise ValueError(f"cannot write {path}: {error.strerror}") from error
            yield drafts
            for path in filter(_is_stream, self.paths):
                _pour(drafts[path], path)
        if files:
            self.note("wrote", ", ".join(map(str, files)))


def _is_stream(path: Path) -> bool:
    return path == STANDARD_OUTPUT or (path.exists() and not path.is_file())


def _pour(draft: Path, path: Path) -> None:
    with draft.open("rb") as source, click.open_file(path, "wb") as stream:
        shutil.copyfileobj(source, stream)
        stream.flush()


def warn(*texts: str) -> None:
    for text in texts:
        click.echo(f"Warning: {text}", err=True)


def working(text: str) -> AbstractContextManager[Any]:
    """A spinner, on a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(text)


def progress(steps: range, text: str) -> Iterator[int]:
    """`steps`, with a bar on a terminal."""
    if len(steps) < 10 or not sys.stderr.isatty():
        with working(text):
            yield from steps
        return
    from rich.console import Console
    from rich.progress import track

    yield from track(steps, text, console=Console(stderr=True), transient=True)


def check_table(path: Path | None) -> None:
    """Refuse a name that promises something other than CSV."""
    if path is not None and path.suffix.lower() in (*_PICTURES, *_NOT_CSV):
        hint = "; for a picture use --plot" * (path.suffix.lower() in _PICTURES)
        raise ValueError(f"cannot write {path}: the table is CSV, so end its name in .csv{hint}")


def check_picture(path: Path | None, option: str) -> None:
    """Refuse a name from which matplotlib cannot tell a format."""
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"{option} {path}: the name must end in .png, .svg, .pdf, .jpg or .webp")


def save_figure(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure.savefig(path, dpi=120)
    plt.close(figure)


def as_text(cells: pl.Series) -> pl.Series:
    """Cells that a spreadsheet will not run as formulas: those that it would get a leading apostrophe."""
    risky = (cells.str.contains(r"^\s*[-+=@＝＋－＠]") & ~cells.str.contains(_NUMBER)).fill_null(False)
    return ("'" + cells).zip_with(risky, cells)


def rounded(values: np.ndarray, decimals: int) -> pl.Series:
    """A column of numbers, with no negative zero and with empty cells for NaN."""
    return pl.Series(np.round(values, decimals) + 0.0, nan_to_null=True)


def write_table(path: Path, blocks: Iterable[Columns]) -> None:
    """A UTF-8 CSV file, from blocks of rows that have the same named columns."""
    with path.open("wb") as file:
        for count, columns in enumerate(blocks):
            if count == 0:
                header = io.StringIO()
                csv.writer(header, lineterminator="\n").writerow(as_text(pl.Series([n for n, _ in columns])))
                file.write(header.getvalue().encode())
                file.flush()
            cells = [as_text(c).replace("", None) if c.dtype == pl.String else c for _, c in columns]
            frame = pl.DataFrame({str(n): column for n, column in enumerate(cells)})
            frame.write_csv(file, include_header=False)
