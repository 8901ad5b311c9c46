"""`gimbax convert`."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
import jax
import numpy as np
import polars as pl

from gimbax._cli.forms import Form
from gimbax._cli.output import (
    EPHEMERIDES,
    STANDARD_OUTPUT,
    Columns,
    Outputs,
    check_table,
    rounded,
    warn,
    write_table,
)
from gimbax._cli.tables import AttitudeTable
from gimbax._io import quaternions
from gimbax._io.attitudes import files, trajectories
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.formats.text import blocks
from gimbax._io.limits import check_file
from gimbax._io.report import Report, counted, listed

# Room for numbers that were rounded to two decimals.
_ROUNDING = 0.03


def convert(
    words: tuple[str, ...],
    source: str | None,
    target: str | None,
    output: Path | None,
    columns: str | None,
    segment: int | None,
    epoch: str | None,
    frames: str | None,
    encoding: str | None,
    skip_bad_rows: bool,
) -> None:
    old, new = Form.parse("--from", source or "quat"), Form.parse("--to", target or "quat")
    for axes in ("world", "body"):
        if bool(getattr(old, axes)) != bool(getattr(new, axes)):
            raise ValueError(f"state the {axes}'s axes in both --from and --to, or in neither")
    check_table(output)
    is_series = output is not None and output.suffix.lower() in EPHEMERIDES
    if is_series and (new.name != "quat" or new.sense == "passive"):
        raise ValueError(f"{output} holds quaternions from the body to the world, so --to can only name axes")
    if len(words) > 1 or not (Path(words[0]).exists() or re.search(r"\.[a-z]{2,}$", words[0], re.I)):
        if len(words) == 2 and Path(words[0]).is_file():
            raise ValueError(f"name the file to write with -o {words[1]}")
        if not (source and target) or is_series:
            raise ValueError(
                "numbers need both --from and --to, and have no time to write to a file of attitudes"
            )
        _convert_numbers(words, old, new, output)
        return

    path = Path(words[0])
    outputs, report = Outputs(output or STANDARD_OUTPUT, inputs=[path]), Report()
    check_file(path)
    if (source or columns) and not files.is_ephemeris(
        blocks.read_start(path, blocks.find_encoding(path, encoding))
    ):
        table = AttitudeTable(path, old, columns, encoding=encoding, skip_bad_rows=skip_bad_rows)
        if not is_series:
            _convert_table(table, new, outputs)
            return
        old, report = table.form, table.report
        wxyz = Form("quat", "wxyz", world=old.world, body=old.body)
        log = trajectories.read_columns(
            table.table, tuple(table.columns), lambda values, at: _converted(values, old, wxyz, at), report
        )
    else:
        if old.name != "quat" or old.sense == "passive":
            raise ValueError(f"{path.name} says how its attitudes are written, so --from can only name axes")
        log = files.read(path, segment, report, encoding, skip_bad_rows=skip_bad_rows)
    _tell(report, outputs)
    log = _relabelled(_reframed(log, old, new), epoch, frames)
    outputs.note("attitudes", repr(log)[14:-1])
    if target and not is_series:
        plain = replace(new, world="", body="")
        values = _converted(log.wxyz, Form("quat", "wxyz"), plain, lambda row: f"row {row + 1}")
        extra = [(name, rounded(column, 12)) for name, column in trajectories.extra_columns(log).items()]
        _write(
            [("time_s", trajectories.times_as_text(log)), *_named(values, old, new, outputs), *extra], outputs
        )
    else:
        _write_series(log, is_series, outputs)


def _convert_numbers(words: tuple[str, ...], old: Form, new: Form, output: Path | None) -> None:
    outputs = Outputs(output or STANDARD_OUTPUT)
    result = _converted(_typed(words, old), old, new, lambda _: "the input")
    named = _named(result, old, new, outputs)
    if output:
        _write(named, outputs)
        return
    for row in np.round(result, 12).reshape(3 if new.name == "matrix" else 1, -1) + 0.0:
        click.echo(" ".join(f"{number:.12g}" for number in row))


def _convert_table(table: AttitudeTable, new: Form, outputs: Outputs) -> None:
    old, values = table.form, table.values
    if (old.world, old.body) != (new.world, new.body) and table.other_triples:
        table.report.warn(f"{listed(table.other_triples)} are copied as they are, in the old axes")
    _tell(table.report, outputs)
    _write(table.around(_named(_converted(values, old, new, table.place), old, new, outputs)), outputs)


def _tell(report: Report, outputs: Outputs) -> None:
    for topic, text in report.facts:
        outputs.note(topic, text)
    warn(*report.warnings)


def _named(result: np.ndarray, old: Form, new: Form, outputs: Outputs) -> list[tuple[str, pl.Series]]:
    outputs.note("from", f"{old}: {' '.join(old.columns)}")
    outputs.note("to", f"{new}: {' '.join(new.columns)}")
    return [(name, rounded(column, 12)) for name, column in zip(new.columns, result.T, strict=True)]


def _write(columns: Columns, outputs: Outputs) -> None:
    with outputs.drafts() as drafts:
        write_table(drafts[outputs.paths[0]], [columns])


def _write_series(log: AttitudeLog, is_series: bool, outputs: Outputs) -> None:
    report = Report()
    if is_series and not (known := ~np.isnan(log.wxyz[:, 0])).all():
        if not known.any():
            raise ValueError("no row has an attitude")
        report.warn(f"left out {counted(int((~known).sum()), 'row')} without an attitude")
        rows = {name: getattr(log, name) for name in ("times", "wxyz", "omega", "position")}
        log = replace(log, **{name: values[known] for name, values in rows.items() if values is not None})
    if log.time_scale not in (None, "UTC") and outputs.paths[0].suffix.lower() not in (".aem", ".xml"):
        report.warn(f"the times are seconds since 1970 in {log.time_scale}, which this format cannot say")
    with outputs.drafts() as drafts:
        files.write(drafts[outputs.paths[0]], log, report, None if is_series else ".csv")
    warn(*report.warnings)


def _reframed(log: AttitudeLog, old: Form, new: Form) -> AttitudeLog:
    """In other axes, for which the file's names of its frames no longer hold."""
    if old.world != new.world:
        position = None if log.position is None else log.position[:, [1, 0, 2]] * [1, 1, -1]
        wxyz = quaternions.product(quaternions.ENU_FROM_NED, log.wxyz)
        log = replace(log, wxyz=wxyz, position=position, target=new.world)
    if old.body != new.body:
        omega = None if log.omega is None else log.omega * [1, -1, -1]
        log = replace(
            log, wxyz=quaternions.product(log.wxyz, np.array([0, 1, 0, 0])), omega=omega, source=new.body
        )
    return log


def _relabelled(log: AttitudeLog, epoch: str | None, frames: str | None) -> AttitudeLog:
    if epoch:
        if log.epoch.astype(np.int64):
            raise ValueError(f"--epoch is for times that are not dates, and these start at {log.epoch}")
        log = replace(log, epoch=files.as_epoch(epoch), time_scale=log.time_scale or "UTC")
    if frames:
        names = [name.strip() for name in frames.split(",")]
        if len(names) != 2 or not all(names):
            raise ValueError(f"--frames takes two names, as in SC_BODY_1,EME2000; not {frames!r}")
        log = replace(log, source=names[0], target=names[1])
    return log


def _typed(words: tuple[str, ...], form: Form) -> np.ndarray:
    numbers = []
    for word in re.findall(r"[^\s,;()\[\]]+", " ".join(words).replace("−", "-")):
        if word.startswith("--"):
            raise click.NoSuchOption(word)
        try:
            numbers.append(float(word))
        except ValueError:
            raise ValueError(
                f"cannot read {word!r} as a number{', and no such file' * (len(words) == 1)}"
            ) from None
        if not math.isfinite(numbers[-1]):
            raise ValueError(f"{word!r} is not a finite number")
    if len(numbers) != len(form.columns):
        raise ValueError(
            f"{form.name} takes {len(form.columns)} numbers ({' '.join(form.columns)}), not {len(numbers)}"
        )
    return np.array([numbers])


def _converted(values: np.ndarray, old: Form, new: Form, place: Callable[[int], str]) -> np.ndarray:
    """The rows in the new form. What is no rotation is refused, and what had to be mended is reported."""

    def first_of(rows: np.ndarray) -> str:
        others = int(rows.sum()) - 1
        return place(int(rows.argmax())) + f" (and {counted(others, 'more row')})" * bool(others)

    @jax.jit
    def run(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        attitude = old.read(values)
        return new.write(attitude), attitude.wxyz[:, 0]

    result, scalar = map(np.array, run(values))
    absent = np.isnan(values).any(axis=1)
    result[absent] = np.nan
    invalid = np.isnan(scalar) & ~absent
    if old.name == "matrix":
        m = values.reshape(-1, 3, 3)
        invalid |= np.abs(m @ m.mT - np.eye(3)).max(axis=(1, 2)) > _ROUNDING
    if invalid.any():
        reason = {"matrix": "a mirror, or not orthonormal", "sixd": "zero or parallel columns"}
        raise ValueError(f"{first_of(invalid)} is no rotation: {reason.get(old.name, 'zero, or too large')}")
    if absent.any():
        warn(f"{first_of(absent)} lacks a number, so its attitude is left empty")
    if old.name == "quat" and (long := np.abs(np.linalg.norm(values, axis=1) - 1) > _ROUNDING).any():
        warn(f"{first_of(long)} is not a unit quaternion, and was normalised")
    if (infinite := ~np.isfinite(result).all(axis=1) & ~absent).any():
        raise ValueError(f"{first_of(infinite)} is a half turn, where {new.name} is infinite")
    if old.angles and not old.unit and len(values) > 1 and not (np.abs(values[:, old.angles]) > 6.3).any():
        warn(
            "the angles were taken as degrees, but are small enough to be radians: add :deg or :rad to --from"
        )
    return result
