"""The column that a file marks as its weight. pyreadstat writes no mark, so these add one."""

import gzip
import re
import struct

import pandas as pd
import pyreadstat
import pytest
from files import contents, read, write_readstat
from plain_r import run_r

from rinfer.reading import WeightMark, weight_marks

FRAME = pd.DataFrame({"y": [1.5, 2.5], "w": [1.0, 3.0], "v": [2.0, 5.0]})
SVYSET = {"_svy_version": "2", "_svy_wvar": "w", "_svy_wtype": "pweight"}


def with_index(raw, index):
    return raw[:76] + struct.pack("<i", index) + raw[80:]


@pytest.mark.parametrize("compress", [False, True])
def test_spss_counts_the_records_of_long_texts(tmp_path, compress):
    frame = pd.DataFrame({"s": ["a" * 20] * 2, "essay": ["b" * 300] * 2}).join(FRAME)
    more = {"column_labels": {"s": "odd", "y": "income"}, "missing_ranges": {"y": [9, 99]}}
    frame = frame.rename(columns={"w": "final_design_weight"})
    raw = write_readstat(frame, path := tmp_path / "a.sav", compress=compress, **more).read_bytes()
    assert read(path).weight_mark is None
    # A record holds 8 bytes: 3 for s, then 32 and 6 for the essay's 255 and 48, and 1 for y.
    marked = read(path, gzip.compress(with_index(raw, 43)))
    assert marked.weight_mark == WeightMark(("final_design_weight",), may_be_counts=True)
    for senseless in (1, 5, 45, -1):
        found = read(path, with_index(raw, senseless))
        assert found.weight_mark is None and contents(found.frame) == contents(frame)


def test_spss_from_a_big_endian_machine():
    header = b"$FL2".ljust(64) + struct.pack(">5i", 2, 2, 0, 2, 0)
    records = [struct.pack(">6i8s", 2, 0, 0, 0, 0, 0, name) for name in (b"Y", b"W")]
    raw = b"".join([header.ljust(176), *records, struct.pack(">2i", 999, 0)])
    assert weight_marks.in_file(raw, "SPSS", ["y", "w"]).columns == ("w",)


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_a_portable_file(tmp_path, line_end):
    raw = write_readstat(FRAME, path := tmp_path / "a.por").read_bytes()
    assert read(path).weight_mark is None
    # An author who looks like a weight record, and the record itself before the first variable.
    text = re.sub(
        rb"(43/5\w+/)7", rb"23A/61/V" + b" " * 96 + rb"\g<1>61/W7", b"".join(raw.splitlines())
    )
    lines = [text[at : at + 80].rstrip() + line_end for at in range(0, len(text), 80)]
    assert read(path, b"".join(lines)).weight_mark == WeightMark(("W",))


def stata(path, settings, version=118, byteorder="<"):
    FRAME.to_stata(path, write_index=False, version=version, byteorder=byteorder)
    raw, width = path.read_bytes(), 129 if version > 117 else 33
    entries = [("v", "_svy_wvar", "v"), *(("_dta", *each) for each in settings.items())]
    fields = [
        struct.pack(f"{byteorder}I{width}s{width}s", 2 * width + len(value) + 1, owner, key)
        + value
        + b"\0"
        for owner, key, value in (map(str.encode, each) for each in entries)
    ]
    if version < 117:
        # Five bytes end the fields, and the six numbers follow.
        at = len(raw) - 5 - 6 * 8
        return raw[:at] + b"".join(b"\1" + each for each in fields) + raw[at:]
    added, at = b"".join(b"<ch>%b</ch>" % each for each in fields), raw.index(b"<map>") + 5
    offsets = struct.unpack_from(f"{byteorder}14Q", raw, at)
    moved = struct.pack(f"{byteorder}14Q", *offsets[:9], *(o + len(added) for o in offsets[9:]))
    raw = raw[:at] + moved + raw[at + len(moved) :]
    return raw.replace(b"<characteristics>", b"<characteristics>" + added)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_statas_svyset(tmp_path, version, byteorder):
    raw = stata(path := tmp_path / "a.dta", SVYSET, version, byteorder)
    found = read(path, raw)
    assert found.weight_mark == WeightMark(("w",), may_be_counts=False)
    assert contents(found.frame) == contents(FRAME)
    for length in range(0, len(raw), 7):
        assert weight_marks.in_file(raw[:length], "Stata", [*FRAME]) in (
            None,
            found.weight_mark,
            WeightMark(("w",)),
        )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, None),
        (SVYSET | {"_svy_wvar": "dropped"}, None),
        (SVYSET | {"_svy_wtype": "iweight"}, (("w",), True, None)),
        ({"pweight": "w", "psu": "v"}, (("w",), False, "v")),
        (SVYSET | {"_svy_su1": "v"}, (("w",), False, "v")),
        (SVYSET | {"_svy_su1": "_n"}, (("w",), False, None)),
        ({"_svy_weight2": "v", "_svy_weight1": "w"}, (("w", "v"), False, None)),
    ],
)
def test_statas_other_settings(tmp_path, settings, expected):
    raw = stata(path := tmp_path / "a.dta", settings)
    assert read(path, raw).weight_mark == expected


def test_r_keeps_statas_settings(tmp_path):
    code = """
    d <- data.frame(y = 1:2, w = 3:4)
    fields <- list(c("_dta", "_svy_wvar", "w"), c("_dta", "_svy_wtype", "pweight"), 1, "")
    saveRDS(structure(d, expansion.fields = fields), "marked.rds")
    saveRDS(structure(d, expansion.fields = sum), "odd.rds")
    """
    run_r("-e", code, cwd=tmp_path)
    assert read(tmp_path / "marked.rds").weight_mark == WeightMark(("w",), may_be_counts=False)
    assert read(tmp_path / "odd.rds").weight_mark is None


def test_weights_are_numbers_though_labelled_or_ignored(tmp_path):
    labels = {"w": {1: "1 person", 3: "3 people"}}
    pyreadstat.write_sav(FRAME, str(path := tmp_path / "a.sav"), variable_value_labels=labels)
    assert read(path).frame["w"].dtype == "category"
    found = read(path, weights="W", ignore=["w"])
    assert found.frame[found.weights].tolist() == [1, 3]
