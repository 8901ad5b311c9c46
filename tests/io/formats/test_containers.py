"""Workbooks, arrays, records and archives, each written by its own library and read under a false name."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tempfile
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import polars as pl
import pytest
import scipy.io
import xlsxwriter

from gimbax._io import limits
from tests.io.logs import EPOCH, HEADER, assert_reads_as, motion, plain, read, stamps, table, ticks, xyz
from tests.io.vehicles import px4_topics, ulog

m = motion()
NS = ticks(m.t, 1e9, EPOCH * 10**9 + 1)
WIDE, NAMES = np.c_[m.t, m.dps, m.g, m.ut], HEADER.split(",")
ARRAYS = {"t": m.t, "gyr": m.gyr, "acc": m.acc, "mag": m.mag}
SENSORS = {"Gyroscope": m.gyr, "Accelerometer": m.acc, "Magnetometer": m.mag}
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in WIDE.tolist()]


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    def write(file):
        with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number + 1, 1, row)

    return saved(write)


def hdf5(arrays, attributes=(), **settings):
    def write(file):
        with h5py.File(file, "w", **settings) as root:
            root.update(arrays)
            for name, key, value in attributes:
                root[name].attrs[key] = value

    return saved(write)


def matlab(variables):
    return saved(lambda file: scipy.io.savemat(file, variables, do_compression=True))


def zipped(files):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return saved(write)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        member = tarfile.TarInfo("mav0/imu0/data.csv")
        member.size = len(plain())
        archive.addfile(member, io.BytesIO(plain().encode()))


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def events(name, values):
    return [
        {
            "sensor": name,
            "time": str(ns),
            "seconds_elapsed": str(t),
            **dict(zip("zyx", map(str, row[::-1]), strict=True)),
        }
        for ns, t, row in zip(NS.tolist(), m.t.tolist(), values.tolist(), strict=True)
    ]


def axes(values):
    return dict(zip("xyz", values, strict=True))


DATES = [datetime(2024, 3, 15, 10) + timedelta(seconds=t) for t in m.t.tolist()]
FILES = {
    "workbook with a title": lambda: workbook(Notes=[["none"]], Run=[["Trial 3"], [], NAMES, *WIDE.tolist()]),
    "workbook with dates": lambda: workbook(
        Run=[["Date", *NAMES[1:]], *([d, *r[1:]] for d, r in zip(DATES, WIDE.tolist(), strict=True))]
    ),
    "a sheet for each sensor": lambda: workbook(
        **{n: [["Time (s)", "X", "Y", "Z"], *np.c_[m.t, v].tolist()] for n, v in SENSORS.items()}
    ),
    "matlab": lambda: matlab(ARRAYS),
    "matlab struct with a rate": lambda: matlab(
        {"imu": {"fs": 100, "gyr": m.gyr.T, "acc": m.acc.T, "mag": m.mag.T}, "who": "x"}
    ),
    "matlab array of structs": lambda: matlab(
        {
            "log": np.array(
                [tuple(v[n] for v in ARRAYS.values()) for n in range(400)], [(k, object) for k in ARRAYS]
            )
        }
    ),
    "matlab, times in each matrix": lambda: matlab({n: np.c_[m.t, v] for n, v in SENSORS.items()}),
    "matlab matrix and names": lambda: matlab({"data": WIDE, "names": np.array(NAMES, object)}),
    "matlab 7.3": lambda: (
        b"MATLAB 7.3 MAT-file".ljust(512)
        + hdf5({k: np.atleast_2d(v.T) for k, v in ARRAYS.items()}, userblock_size=512)[512:]
    ),
    "hdf5 with units": lambda: hdf5(
        {
            "imu/time": NS,
            "imu/gyro": m.dps * 1000,
            "imu/accel": m.acc,
            "imu/mag": m.mag,
            "camera": np.zeros((400, 4, 4)),
        },
        [("imu/gyro", "units", "mdeg/s")],
    ),
    "hdf5 group for each sensor": lambda: hdf5(
        {f"{n}/{k}": x for n, v in SENSORS.items() for k, x in (("time", m.t), ("values", v))}
    ),
    "hdf5 compound": lambda: hdf5(
        {
            "imu": np.rec.fromarrays(
                WIDE.T.astype(">f8"), names=["t", *xyz("gyr_{}", "acc_{}", "mag_{}").split(",")]
            )
        }
    ),
    "hdf5 as pandas": lambda: hdf5(
        {
            "df/axis0": np.array(NAMES[1:], "S"),
            "df/axis1": NS,
            "df/block0_items": np.array(NAMES[1:], "S"),
            "df/block0_values": WIDE[:, 1:],
        },
        [("df/axis1", "kind", "datetime64")],
    ),
    "parquet": lambda: saved(pl.DataFrame(RECORDS).write_parquet),
    "parquet, nested": lambda: saved(
        pl.DataFrame(
            {
                "when": pl.Series(NS).cast(pl.Datetime("ns", "Europe/Rome")),
                "gyro": [axes(r) for r in m.gyr],
                "acc": m.acc,
                "mag": m.mag.tolist(),
            }
        ).write_parquet
    ),
    "arrow": lambda: saved(pl.DataFrame(RECORDS).write_ipc),
    "json records": lambda: json.dumps(RECORDS, indent=1),
    "json records in a document": lambda: json.dumps({"device": "x", "samples": RECORDS}).encode("utf-16"),
    "json after a comment": lambda: "// run 3\n" + json.dumps(RECORDS),
    "json arrays": lambda: json.dumps({key: values.tolist() for key, values in ARRAYS.items()}),
    "json as pandas, by column": lambda: json.dumps(
        {n: dict(enumerate(c)) for n, c in zip(NAMES, WIDE.T.tolist(), strict=True)}
    ),
    "json as pandas, split": lambda: json.dumps(
        {"columns": NAMES, "index": list(range(400)), "data": WIDE.tolist()}
    ),
    "json lines, nested": lambda: lines(
        {"at": at, "gyro": axes(g), "acc": list(a), "mag": list(b)}
        for at, g, a, b in zip(stamps(m.t, "%FT%T.%fZ"), m.gyr, m.acc, m.mag, strict=True)
    ),
    "json lines of batches": lambda: lines(
        {
            "messageId": n,
            "payload": [
                {"name": k, "time": int(NS[i]), "values": axes(v[i])}
                for k, v in SENSORS.items()
                for i in range(n, n + 50)
            ],
        }
        for n in range(0, 400, 50)
    ),
    "json of Sensor Logger on iOS": lambda: json.dumps(
        [
            *events("Gyroscope", m.gyr),
            *events("Accelerometer", 0 * m.acc),
            *events("Gravity", -m.acc),
            *events("Magnetometer", m.ut),
            {"sensor": "Metadata", "platform": "ios"},
        ]
    ),
    "gzip": lambda: gzip.compress(plain().encode()),
    "bzip2": lambda: bz2.compress(plain().encode()),
    "xz of a ulog": lambda: lzma.compress(ulog(px4_topics(m))),
    "tar": lambda: saved(tarred),
    "zip of a folder": lambda: zipped(
        {f"run/{n}.csv": table("t,x,y,z", m.t, v) for n, v in SENSORS.items()}
        | {"__MACOSX/run/._a.csv": "x", "run/meta/device.csv": "a,b"}
    ),
    "zip of a ulog and a note": lambda: zipped(
        {"README.txt": "A flight.", "flight.ulg": ulog(px4_topics(m))}
    ),
    "zip of a workbook": lambda: zipped({"log": workbook(Run=[NAMES, *WIDE.tolist()])}),
}


@pytest.mark.parametrize("name", FILES)
def test_file_opens_with_no_option(name, tmp_path):
    log = read(tmp_path, FILES[name]())
    assert_reads_as(log, m, mag="direction")
    assert not log.warnings


def test_nanoseconds_keep_every_digit(tmp_path):
    log = read(
        tmp_path,
        lines(
            {"t": int(ns), "gyr": list(g), "acc": list(a)} for ns, g, a in zip(NS, m.gyr, m.acc, strict=True)
        ),
    )
    assert (log.time_offset, log.times[0]) == (EPOCH, 1e-9)


def test_topic_chooses_a_group_with_its_own_clock(tmp_path):
    sides = {
        f"{side}/{k}": v + shift for side, shift in (("left", 0), ("right", 0.01)) for k, v in ARRAYS.items()
    }
    with pytest.raises(ValueError, match="2 gyroscopes"):
        read(tmp_path, hdf5(sides))
    log = read(tmp_path, hdf5(sides), topic="left")
    assert_reads_as(log, m, mag="direction")
    assert log.times[0] == 0


def test_a_matrix_without_names_is_read_by_number(tmp_path):
    with pytest.raises(ValueError, match="--gyr X,Y,Z"):
        read(tmp_path, matlab({"data": WIDE}))
    assert_reads_as(read(tmp_path, matlab({"data": WIDE}), time=1, gyr="2,3,4", acc="5,6,7"), m, mag=False)


@pytest.mark.parametrize(
    "content",
    [lines(RECORDS).encode(), json.dumps(RECORDS).encode(), gzip.compress(plain().encode())],
    ids=["lines", "list", "gzip"],
)
def test_a_file_cut_short_gives_what_it_holds(content, tmp_path):
    log = read(tmp_path, content[: len(content) // 2])
    assert "cut short" in log.warnings[0]
    assert 150 < len(log.times) < 250
    np.testing.assert_allclose(log.gyr, m.gyr[: len(log.times)], atol=1e-9)


def test_bad_json_is_reported_where_it_is(tmp_path):
    content = lines(RECORDS[:9]) + "{oops}\n" + lines(RECORDS[9:])
    with pytest.raises(ValueError, match=r"line 10, column 2: not JSON.*--skip-bad-rows"):
        read(tmp_path, content)
    assert_reads_as(read(tmp_path, content, skip_bad_rows=True), m)
    with pytest.raises(ValueError, match=r"index 5, column 2 .*cannot read 'ovf'"):
        read(tmp_path, lines([*RECORDS[:5], RECORDS[5] | {NAMES[1]: "ovf"}, *RECORDS[6:]]))


def test_a_bad_cell_of_a_sheet_is_reported_by_its_row(tmp_path):
    rows = WIDE.tolist()
    rows[7][2] = "?"
    with pytest.raises(ValueError, match=r"log\.csv:Run, row 10, column 4"):
        read(tmp_path, workbook(Run=[NAMES, *rows]))


def test_copies_beside_a_table_are_passed_over(tmp_path):
    assert_reads_as(read(tmp_path, {"log.csv": plain(), "log.mat": matlab(ARRAYS), "notes.json": "{}"}), m)


@pytest.mark.parametrize(
    "name", ["gzip", "tar", "zip of a folder", "matlab", "parquet", "hdf5 compound", "workbook with a title"]
)
def test_the_limit_on_unpacked_size(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacks past the limit"):
        read(tmp_path, FILES[name]())


def test_the_limit_on_nesting(tmp_path):
    content = plain().encode()
    for _ in range(limits.MAX_NESTING + 1):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="limit of 3 archives"):
        read(tmp_path, content)


def test_members_stay_in_a_temporary_folder_that_is_removed(tmp_path, monkeypatch):
    (scratch := tmp_path / "a" / "b" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert_reads_as(read(tmp_path, zipped({"../../../run.csv": plain(), f"{tmp_path}/note.md": "x"})), m)
    assert [path.name for path in tmp_path.rglob("*") if not path.is_dir()] == ["log.csv"]
    assert not list(scratch.iterdir())
