"""Codes for missing values, in any precision and under any label."""

import numpy as np
import pandas as pd
import pytest
from files import contents, read, read_points, write_arrow, write_readstat

from rinfer import RinferWarning
from rinfer.reading.numbers import cut_short

SINGLE = pd.DataFrame({"y": [1.0, 2, 3], "a": np.float32([9.9, 0.1, 9.8])})
WIDENED = SINGLE.astype(float)
WRITERS = {
    "d.dta": lambda path: SINGLE.to_stata(path, write_index=False),
    "d.parquet": lambda path: write_arrow(SINGLE, path),
    "d.arrows": lambda path: write_arrow(SINGLE, path),
    "half.feather": lambda path: write_arrow(SINGLE.astype("float16"), path),
    "d.sav": lambda path: write_readstat(WIDENED, path),
    "d.xpt": lambda path: write_readstat(WIDENED, path),
    "d.xlsx": lambda path: WIDENED.to_excel(path, index=False),
    "from_r.csv": lambda path: WIDENED.to_csv(path, index=False, float_format="%.15g"),
    "from_stata.csv": lambda path: WIDENED.to_csv(path, index=False, float_format="%.8g"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_decimal_code_in_single_precision(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole, data = contents(read(path).frame)["a"], read(path, missing=["a=9.9"])
    assert whole == pytest.approx([9.9, 0.1, 9.8], rel=1e-3)
    assert contents(data.frame)["a"] == [None, *whole[1:]]
    assert read_points(path, data, missing=["9.9"])["a"] == [None, *whole[1:]]
    assert contents(read(path, missing=["9.9"], not_missing=["a=9.90"]).frame)["a"] == whole


def test_a_code_takes_no_neighbour_with_it(tmp_path):
    near = [1e8, 9.9000001, 999999.88, 1e6]
    path = write_arrow(pd.DataFrame({"y": near}), tmp_path / "d.parquet")
    codes = ["99999999", "9.9", "999999.9", "999999.99", "1e300"]
    assert read(path, missing=codes).frame["y"].tolist() == near
    write_arrow(pd.DataFrame({"y": np.float32([99999999, 5])}), path)
    assert contents(read(path, missing=codes).frame) == {"y": [None, 5]}


def test_a_code_in_a_short_column_of_sas(tmp_path):
    assert cut_short(9.9, 4) == 9.899993896484375
    path = write_readstat(pd.DataFrame({"y": [cut_short(9.9, 4)] * 20}), tmp_path / "d.xpt")
    raw, start = bytearray(path.read_bytes()), path.read_bytes().index(b"NAMSTV8")
    # The column's length is the third number after the header line of 80 bytes.
    raw[start - 20 + 85] = 4
    rows = raw[-160:-156] * 19 + bytes.fromhex("41100000")
    found = read(path, bytes(raw[:-160] + rows), missing=["9.9"]).frame
    assert contents(found) == {"y": [None] * 19 + [1]}


def test_levels_are_matched_across_precisions(tmp_path):
    single = write_arrow(SINGLE, tmp_path / "d.feather")
    data, text = read(single, categorical=["a"]), tmp_path / "d.csv"
    assert read_points(text, data, "a\n0.1\n") == {"a": [float(np.float32(0.1))]}
    data = read(text, "y,a\n1,9.9\n2,0.1\n3,9.8\n", categorical=["a"])
    assert read_points(single, data) == {"a": [9.9, 0.1, 9.8]}


def labelled(path, values, labels):
    frame = pd.DataFrame({"y": np.array(values, dtype=float), "k": np.array(values, dtype=float)})
    return write_readstat(frame, path, variable_value_labels={"k": labels})


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_labelled_non_answer_is_named_until_it_is_settled(tmp_path, suffix):
    path = labelled(tmp_path / f"d.{suffix}", [1, 2, 3, 4], {1: "low", 3: "high", 4: "No opinion"})
    hint = r"labelled 4 \('No opinion'\).*--missing k=4.*--not-missing k=4"
    with pytest.warns(RinferWarning, match=hint):
        data = read(path)
    with pytest.warns(RinferWarning, match=hint):
        read_points(path, data)
    for code in ("k=4", "No opinion"):
        assert contents(read(path, missing=[code]).frame)["k"] == [1, 2, 3, None]
        assert contents(read(path, not_missing=[code]).frame)["k"] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("values", "labels", "codes"),
    [
        ([1, 2, 3, 4], {1: "low", 4: "Don\u2019t know"}, "k=4"),
        ([1, 2, 3, 4], {1: "v\u00e4h\u00e4n", 3: "paljon", 4: "en osaa sanoa"}, "k=4"),
        ([20, 35, 98, 99], {98: "98. nie wiem", 99: "odmowa"}, "k=98,k=99"),
        ([-1, 0, 2, 7], {-1: "nevim", 0: "nic"}, "k=-1"),
        ([0, 5, 7], {0: "NIU"}, "k=0"),
        ([1, 2, 3, 8], {1: "a", 2: "b", 3: "c", 8: "nem tudja"}, "k=8"),
    ],
)
def test_non_answers_in_any_language(tmp_path, values, labels, codes):
    path = labelled(tmp_path / "d.sav", values, labels)
    for how in ({"numeric": ["k"]}, {"expected": ["k"]}):
        with pytest.warns(RinferWarning, match=f"--missing {codes}, and"):
            read(path, **how)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1, 2, 3, 4, 5], {1: "left", 3: "centre", 5: "right", 9: "Refused"}),
        ([-2, -1, 0, 1, 2], {-2: "against", 2: "for"}),
        ([0, 15, 50, 85, 100], {0: "cold", 50: "neither", 100: "warm"}),
        ([0, 1, 3, 8], {0: "None", 8: "Eight or more"}),
        ([1, 2, 3, 5], {1: "low", 5: "high"}),
        ([18, 40, 90], {90: "90+"}),
        ([1, 2, 3], {1: "low", 2: "middling", 3: "high"}),
    ],
)
def test_labelled_amounts_need_no_warning(tmp_path, values, labels):
    path = labelled(tmp_path / "d.sav", values, labels)
    assert read(path, numeric=["k"]).frame["k"].tolist() == values
