"""A file as people save it gives the same result as a clean one; a damaged one is reported."""

import codecs

import numpy as np
import pytest

import gimbax as gx
from gimbax._io import limits
from gimbax._io.formats.text import blocks
from tests.io.logs import HEADER, assert_reads_as, motion, plain, read, table, write, xyz

m = motion()
CLEAN = plain()
SIGNS = CLEAN.replace("deg/s", "°/s").replace("uT", "µT")
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(change(line) + "\n" for line in LINES)


def with_line(number, line, insert=False):
    return "\n".join([*LINES[: number - 1], line, *LINES[number - insert :]]) + "\n"


def with_cell(number, column, cell):
    cells = LINES[number - 1].split(",")
    cells[column - 1] = cell
    return with_line(number, ",".join(cells))


FORMS = {
    **{name: SIGNS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: SIGNS.encode(name) for name in ("cp1252", "cp850", "cp437", "mac_roman")},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + SIGNS.encode("utf-16-be"),
    "encoded twice": SIGNS.encode().decode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "end of file mark": CLEAN + "\x1a",
    "reserved space": CLEAN + "\0" * 100,
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda x: ",".join(f'"{c}"'.replace(".", ",") for c in x.split(","))),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": each_line(lambda line: "".join(cell.rjust(24) for cell in line.split(","))),
    "padded": CLEAN.replace(",", " , "),
    "real minus": CLEAN.replace("-", "−"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "trailing separators": each_line(lambda line: line + ",,"),
    "empty first column": each_line(lambda line: "," + line),
    "title rows": "Trial 3, walking\nRecorded 2024-03-15 10:20, 2 sensors\n\n" + CLEAN,
    "caption": "Columns:," + CLEAN,
    "caption and spaces": "# Data format: " + CLEAN.replace(" ", "").replace(",", " "),
    "padded title rows": "Trial 3,,,,,,,,,\n,,,,,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n"),
    "rows of separators": with_line(50, ",,,,,,,,,", insert=True) + ",,,,,,,,,\n",
    "comment": with_line(50, "# turned over, 1, 2", insert=True),
    "dashes for units": with_line(2, "s" + ",-" * 9, insert=True),
    "header again": with_line(50, HEADER, insert=True),
    "notes": table(HEADER + ",Note", m.t, m.dps, m.g, m.ut, ['"a, ""b""\nc"', "", '5" bolt', "x"] * 100),
    "newest first": "\n".join([HEADER, *LINES[:0:-1]]) + "\n",
}


@pytest.mark.parametrize("name", FORMS)
def test_form_reads_as_the_clean_file(name, tmp_path):
    clean, log = read(tmp_path, CLEAN), read(tmp_path, FORMS[name])
    for field in ("times", "gyr", "acc", "mag"):
        np.testing.assert_array_equal(getattr(log, field), getattr(clean, field))
    assert not log.warnings


def test_the_clean_file_is_float64_and_si(tmp_path):
    log = read(tmp_path, CLEAN)
    assert_reads_as(log, m, atol=1e-10)
    assert {x.dtype for x in (log.times, log.gyr, log.acc, log.mag)} == {np.dtype("float64")}
    assert repr(log) == "<ImuLog: 400 rows of gyr, acc, mag over 3.99 s>"


@pytest.mark.parametrize("lost", [13, 16, 40, 100])
def test_a_cut_last_line_is_left_out_with_a_warning(lost, tmp_path):
    with pytest.warns(UserWarning, match="line 401: the last line is cut short"):
        log = gx.io.read_imu(write(tmp_path, CLEAN[:-lost]))
    assert_reads_as(log, motion(399))


def test_a_line_cut_inside_its_last_number_is_noticed_by_its_fixed_width(tmp_path):
    content = table(HEADER, m.t, m.dps, m.g, m.ut[:, :2], [f"{z:.9e}" for z in m.ut[:, 2]])
    log = read(tmp_path, content[:-5])
    assert len(log.times) == 399
    assert "cut short" in log.warnings[0]


@pytest.mark.parametrize("cell", ["abc", "1.2.3", "1e999", "inf", "0x1F", "#VALUE!", "1 2", "=1+1", "5%"])
@pytest.mark.parametrize("line", [2, 200, 401])
def test_a_bad_cell_is_reported_by_line_and_column(cell, line, tmp_path):
    with pytest.raises(ValueError, match=rf"line {line}, column 3 \('Gyro y \(deg/s\)'\): cannot read"):
        read(tmp_path, with_cell(line, 3, cell))


@pytest.mark.parametrize("line", ["1,2,3", LINES[9] + ",7", LINES[9] + LINES[10], '"' + LINES[9]])
@pytest.mark.parametrize("number", [2, 10])
def test_a_row_of_another_length_is_never_shifted(line, number, tmp_path):
    with pytest.raises(ValueError, match=rf"line {number}: .*--skip-bad-rows"):
        read(tmp_path, with_line(number, line))


def test_bad_rows_can_be_skipped(tmp_path):
    log = read(tmp_path, with_cell(12, 3, "abc"), skip_bad_rows=True)
    np.testing.assert_allclose(log.times, np.delete(m.t, 10))
    assert "line 12, column 3" in log.warnings[0]
    assert "1 bad" in log.summary


@pytest.mark.parametrize("cell", ["", "NaN", "N/A", "null"])
def test_an_empty_cell_is_a_missing_reading(cell, tmp_path):
    log = read(tmp_path, with_cell(12, 6, cell))
    assert np.isnan(log.acc).sum() == np.isnan(log.acc[10]).sum() == 3
    assert np.isfinite(log.gyr).all()
    assert "line 12, column 6" in log.warnings[0]


def test_a_message_among_the_rows_is_reported(tmp_path):
    log = read(tmp_path, with_line(30, "FIFO overflow!", insert=True))
    assert_reads_as(log, m)
    assert "line 30: 'FIFO overflow!' is not data" in log.warnings[0]


def test_printed_lines_report_a_bad_value_too(tmp_path):
    lines = [f"t:{k} ax:0 ay:0 az:9.8 gx:0 gy:{'ovf' if k == 500 else 0} gz:0\n" for k in range(0, 900, 10)]
    with pytest.raises(ValueError, match=r"line 51, column 6 \('gy'\): cannot read 'ovf'"):
        read(tmp_path, "".join(lines))


def test_blocks_join_without_a_seam(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 3000)
    assert_reads_as(read(tmp_path, FORMS["notes"].replace('5" bolt', "")), m)
    with pytest.raises(ValueError, match="line 333, column 2"):
        read(tmp_path, with_cell(333, 2, "?"))


REFUSED = {
    "is empty": "",
    "no rows of numbers": HEADER + "\n",
    "binary file, not a table": np.random.default_rng(0).bytes(5000),
    "looks like XML": '<?xml version="1.0"?>\n<log><row t="0" x="1"/></log>\n',
    "line 1: longer than the limit": "1," * limits.MAX_LINE_LENGTH,
    "line 2002: longer than the limit": plain(motion(2000)) + "1" * 2 * limits.MAX_LINE_LENGTH + "\n",
    "limit of 4,096 columns": ("1," * 5000 + "1\n") * 3,
    "not all three axes of the gyroscope": CLEAN.replace("Gyro z", "Other"),
    "found no accelerometer": table("t," + xyz("gyr_{}"), m.t, m.gyr),
    "line 2, column 1 .*'0h' as a time": table(HEADER, [f"{t:g}h" for t in m.t], m.dps, m.g, m.ut),
    "no column names.*--gyr 5,6,7": CLEAN.partition("\n")[2],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_its_cause(message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, REFUSED[message])


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, CLEAN)


def test_missing_paths(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        gx.io.read_imu(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match=r"holds no \.csv"):
        gx.io.read_imu(tmp_path)


@pytest.mark.parametrize(
    "times", [m.t, (m.t * 1000).round().astype("timedelta64[ms]") + np.datetime64("2024-03-15")]
)
def test_npz(times, tmp_path):
    np.savez(tmp_path / "log.npz", t=times, gyr=m.gyr, acc=m.acc.T, mag=m.mag, quat=m.quat)
    assert_reads_as(gx.io.read_imu(tmp_path / "log.npz"), m)


def test_npz_with_a_rate(tmp_path):
    np.savez(tmp_path / "log.npz", sampling_rate=100, imu_gyr=m.dps, imu_acc=m.g)
    assert_reads_as(gx.io.read_imu(tmp_path / "log.npz"), m, mag=False)


def test_npz_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "log.npz", t=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="cannot be read as a NumPy archive of numbers"):
        gx.io.read_imu(tmp_path / "log.npz")


def test_a_row_of_totals_is_no_reading(tmp_path):
    log = read(tmp_path, table(f"note,{HEADER}", "a", m.t, m.dps, m.g, m.ut) + "Total" + ",798" * 10 + "\n")
    assert_reads_as(log, m)
    assert "line 402: 'Total" in log.warnings[0]
