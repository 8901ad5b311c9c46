"""CCSDS ephemerides: read against SciPy and Orekit's readings, and written for another parser."""

import json

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax._io import limits
from tests.io.logs import attitude, write

T = np.arange(4) / 4
STAMPS = [f"2024-075T10:00:{t:06.3f}" for t in T]
TURN = attitude(T + 1)
H = 1e-5
OMEGA = (attitude(T + 1 - H).inv() * attitude(T + 1 + H)).as_rotvec() / (2 * H)
BASE = {"OBJECT_NAME": "SAT", "REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "UTC"}


def segment(rows, stamps=STAMPS, **keys):
    meta = "".join(
        f"{key} = {value}\n" for key, value in (BASE | {"ATTITUDE_TYPE": "QUATERNION"} | keys).items()
    )
    data = "".join(
        f"{stamp} {' '.join(map(repr, row))}\n" for stamp, row in zip(stamps, rows.tolist(), strict=True)
    )
    return f"META_START\n{meta}META_STOP\nDATA_START\n{data}DATA_STOP\n"


def read(folder, *segments, **options):
    return gx.io.read_attitude(write(folder, "CCSDS_AEM_VERS = 1.0\n" + "".join(segments)), **options)


def assert_turns_as(log, expected):
    assert (Rotation.from_quat(log.wxyz, scalar_first=True).inv() * expected).magnitude().max() < 1e-9


def with_rates(numbers, inverted):
    at = [numbers(attitude(T + 1 + h).inv() if inverted else attitude(T + 1 + h)) for h in (0, H, -H)]
    return np.c_[at[0], (at[1] - at[2]) / (2 * H)]


@pytest.mark.parametrize("direction", ["A2B", "B2A"])
@pytest.mark.parametrize("body", ["A", "B"])
def test_every_type_in_either_direction_with_the_body_as_either_frame(direction, body, tmp_path):
    world = "AB".replace(body, "")
    frames = {f"REF_FRAME_{body}": "SC_BODY_1", f"REF_FRAME_{world}": "EME2000", "ATTITUDE_DIR": direction}
    inverted = direction[2] != body
    written = TURN.inv() if inverted else TURN
    angles, spin = written.as_euler("ZXY", degrees=True), written.as_euler("ZXZ", degrees=True)
    spin = np.c_[spin[:, 0] - 90, 90 - spin[:, 1], spin[:, 2], np.ones((4, 4))]
    # The angular velocity is that of the file's own rotation.
    rate = np.degrees(-OMEGA if inverted else OMEGA)
    cases = [
        ("QUATERNION", written.as_quat(), {}),
        ("QUATERNION", written.as_quat(scalar_first=True), {"QUATERNION_TYPE": "first"}),
        ("QUATERNION/RATE", np.c_[written.as_quat(), rate], {}),
        ("QUATERNION/DERIVATIVE", with_rates(lambda r: r.as_quat(), inverted), {}),
        ("QUATERNION/ANGVEL", np.c_[written.as_quat(), rate], {"ANGVEL_FRAME": f"REF_FRAME_{body}"}),
        ("EULER_ANGLE", angles, {"EULER_ROT_SEQ": "312"}),
        (
            "EULER_ANGLE/RATE",
            with_rates(lambda r: r.as_euler("XYZ", degrees=True), inverted),
            {"EULER_ROT_SEQ": "123"},
        ),
        (
            "EULER_ANGLE/DERIVATIVE",
            with_rates(lambda r: r.as_euler("YZY", degrees=True), inverted),
            {"EULER_ROT_SEQ": "YZY"},
        ),
        (
            "EULER_ANGLE/ANGVEL",
            np.c_[angles, TURN.apply(rate)],
            {"EULER_ROT_SEQ": "ZXY", "ANGVEL_FRAME": "EME2000"},
        ),
        ("SPIN", spin[:, :4], {}),
        ("SPIN/NUTATION", spin, {}),
        ("SPIN/NUTATION_MOM", spin, {}),
    ]
    for kind, rows, keys in cases:
        log = read(tmp_path, segment(rows, ATTITUDE_TYPE=kind, **frames, **keys))
        assert (log.rotation.source, log.rotation.target, log.epoch) == (
            "SC_BODY_1",
            "EME2000",
            np.datetime64("2024-03-15T10:00"),
        )
        np.testing.assert_array_equal(log.times, T)
        assert_turns_as(log, TURN)
        if "/" in kind and kind != "QUATERNION/RATE" and "SPIN" not in kind:
            np.testing.assert_allclose(log.omega, OMEGA, atol=1e-8, err_msg=kind)
        else:
            assert log.omega is None


def test_the_examples_as_orekit_reads_them(data):
    folder = data / "reference" / "aem"
    for name, segments in json.loads((folder / "expected.json").read_text("utf-8")).items():
        for number, expected in enumerate(segments):
            log = gx.io.read_attitude(folder / name, segment=number)
            assert (log.source, log.target) == (expected["source"], expected["target"])
            assert log.epoch == np.datetime64(expected["start"])
            np.testing.assert_allclose(log.times, expected["t"], atol=1e-6)
            assert_turns_as(log, Rotation.from_quat(expected["quat"], scalar_first=True))
            if "omega" in expected:
                np.testing.assert_allclose(log.omega, expected["omega"], atol=1e-9)


def test_segments_are_joined_or_listed(tmp_path):
    q = TURN.as_quat()
    first, second = segment(q[:2], STAMPS[:2]), segment(q[1:], STAMPS[1:])
    log = read(tmp_path, second, first)
    np.testing.assert_array_equal(log.times, T)
    assert_turns_as(log, TURN)
    with pytest.raises(ValueError, match=r"(?s)overlap in time.*segment=.*0: SAT 4 rows.*1: SAT 3 rows"):
        read(tmp_path, segment(q), second)
    with pytest.raises(ValueError, match=r"(?s)differ in their frames.*1: .*to ICRF"):
        read(tmp_path, first, second.replace("EME2000", "ICRF"))
    assert read(tmp_path, first, second.replace("EME2000", "ICRF"), segment=1).target == "ICRF"
    with pytest.raises(ValueError, match="has only 0 to 1"):
        read(tmp_path, first, second, segment=2)


def test_a_leap_second_counts_and_is_written_back(tmp_path):
    stamps = [f"2016-12-31T23:59:{s}.500000" for s in (58, 59, 60)] + ["2017-01-01T00:00:00.500000"]
    log = read(tmp_path, segment(TURN.as_quat(), stamps))
    np.testing.assert_array_equal(log.times, [0, 1, 2, 3])
    gx.io.write_attitude(tmp_path / "a.aem", log.times, log.rotation, epoch=log.epoch)
    assert [line.split()[0] for line in (tmp_path / "a.aem").read_text().splitlines()[-5:-1]] == stamps


@pytest.mark.parametrize("suffix", [".aem", ".xml"])
@pytest.mark.parametrize("omega", [None, OMEGA], ids=["plain", "rates"])
def test_what_is_written_is_read_by_another_parser_and_by_ours(suffix, omega, tmp_path):
    path, name = tmp_path / f"a{suffix}", "R&D <b>sat</b> &amp;"
    rotation = gx.Rotation(3 * TURN.as_quat(scalar_first=True), source="SC_BODY_1", target="ICRF")
    settings = {
        "epoch": "2024-03-15T10:00",
        "time_scale": "TAI",
        "name": name,
        "comment": "]]> one\nDATA_STOP",
    }
    gx.io.write_attitude(path, T + 1e-9, rotation, omega=omega, **settings)
    (theirs,) = ccsds_ndm.from_file(str(path)).segments
    meta = theirs.metadata
    assert (meta.object_name, meta.ref_frame_a, meta.ref_frame_b, meta.time_system) == (
        name,
        "ICRF",
        "SC_BODY_1",
        "TAI",
    )
    assert theirs.data.attitude_states_epochs[1] == "2024-03-15T10:00:00.250000001"
    expected = TURN.as_quat() if omega is None else np.c_[TURN.as_quat(), np.degrees(omega)]
    np.testing.assert_allclose(theirs.data.attitude_states_numpy, expected, atol=1e-12)

    log = gx.io.read_attitude(path)
    assert (log.name, log.comments, log.time_scale) == (name, ("]]> one", "DATA_STOP"), "TAI")
    assert log.epoch == np.datetime64("2024-03-15T10:00:00.000000001")
    assert_turns_as(log, TURN)
    assert log.omega is None if omega is None else np.abs(log.omega - omega).max() < 1e-14


GOOD = segment(TURN.as_quat())
ROW = GOOD.splitlines()[9]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace(ROW, ROW + " 1"), "line 11: .* is not a date and the 4 numbers"),
        (GOOD.replace(ROW, STAMPS[1] + " 1 0 0 nan"), "line 11: cannot read 'nan' as a number"),
        (GOOD.replace(ROW, STAMPS[1] + " 0 0 0 0"), "line 11: the quaternion is zero"),
        (GOOD.replace(STAMPS[1], "2023-366T10:00:00"), "line 11: cannot read .* as a date"),
        (GOOD.replace(STAMPS[1], "2024-074T10:00:00"), "line 11: time runs backwards"),
        (GOOD.replace("= QUATERNION", "= MATRIX"), "line 7: ATTITUDE_TYPE is 'MATRIX'"),
        (GOOD.replace("REF_FRAME_A = EME2000\n", ""), "line 2: the segment lacks REF_FRAME_A"),
        (GOOD.replace("META_STOP\n", ""), "line 8: expected META_STOP"),
        (GOOD.replace("DATA_STOP\n", ""), "line 13: the file ends before DATA_STOP"),
        (GOOD.replace(ROW, "1" * 2 * limits.MAX_LINE_LENGTH), "line 11: longer than the limit"),
    ],
    ids=range(10),
)
def test_damaged_text_is_refused_with_its_line(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<aem ", '<!DOCTYPE aem [<!ENTITY a "b">]>\n<aem ', "line 2: .*entities are not expanded"),
        ("gimbax", "&a;", "line 5: .*undefined entity"),
        ("gimbax", "x" * 5 * limits.MAX_LINE_LENGTH, "line 5: an element is longer than the limit"),
        ("gimbax", "<a>" * 99, "line 5: elements are nested"),
        ("QC>", "Q4>", "line 20: this state of QUATERNION lacks QC"),
        ("<Q1>", '<Q1 units="rad">', "line 20: the unit is 'rad'"),
        ("</aem>", "", "line 28: the XML is damaged or cut short"),
    ],
    ids=range(7),
)
def test_damaged_xml_is_refused_with_its_line(old, new, message, tmp_path):
    gx.io.write_attitude(tmp_path / "a.xml", T, gx.Rotation(TURN.as_quat(scalar_first=True)))
    with pytest.raises(ValueError, match=message):
        gx.io.read_attitude(write(tmp_path, (tmp_path / "a.xml").read_text().replace(old, new)))


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 100)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, GOOD)
