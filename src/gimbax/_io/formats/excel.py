"""Workbooks of Excel and LibreOffice. Each sheet is read as the text table that it shows."""

import csv
import zipfile
from pathlib import Path

from gimbax._extras import require
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.text.table import TextTable


def open_workbook(path: Path, opening: Opening) -> list[TextTable]:
    require("logs", "Reading a workbook", "python_calamine")
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            opening.charge(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    folder, tables, problems = opening.scratch(), [], []
    for number, sheet in enumerate(book.sheet_names):
        copy = folder / f"{number}.tsv"
        rows = book.get_sheet_by_index(number).to_python(skip_empty_area=False)
        with copy.open("w", encoding="utf-8", newline="") as text:
            csv.writer(text, delimiter="\t").writerows(map(_cell, row) for row in rows)
        if not rows:
            continue
        try:
            table = TextTable(
                copy, f"{path.name}:{sheet}", encoding="utf-8", skip_bad_rows=opening.skip_bad_rows
            )
        except ValueError as error:
            problems.append(str(error))
            continue
        table.form, table.row_word = "a sheet", "row"
        # The name of an only sheet is seldom chosen, and the file's may name the sensor.
        table.topic = sheet if len(book.sheet_names) > 1 else f"{path.stem} {sheet}"
        tables.append(table)
    if problems and not tables:
        raise ValueError("; ".join(problems[:6]))
    return tables


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(value.split()) if isinstance(value, str) else str(value)
