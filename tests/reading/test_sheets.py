"""Sheets and text as people make them."""

import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files import contents, read, read_points

from rinfer import RinferWarning
from rinfer.cli import main
from rinfer.errors import as_argument

GENERATOR = np.random.default_rng(0)
EXACT = pd.DataFrame({"y": GENERATOR.normal(50, 5, 30), "x": GENERATOR.normal(0, 1, 30)})
BODY = EXACT.round(2).assign(g=["a", "b", "c"] * 10)
TEXT = BODY.to_csv(index=False)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


def foot(statistic, label, digits=2, of=BODY):
    return "{:.{d}f},{:.{d}f},".format(*of[["y", "x"]].agg(statistic), d=digits) + label + "\n"


FEET = {
    "totals": foot("sum", "Total"),
    "in Russian": foot("sum", "\u0418\u0442\u043e\u0433\u043e"),
    "no label": foot("sum", ""),
    "of hidden digits": foot("sum", "Summe", of=EXACT),
    "means": foot("mean", "Moyenne"),
    "means with no label": foot("mean", "", 4),
    "a label among numbers": f"Total,{BODY['x'].sum()},\n",
    "several": foot("count", "n") + foot("mean", "mean") + foot("std", "sd") + "Source: us,,\n",
}


@pytest.mark.parametrize("name", FEET)
def test_a_foot_of_summaries_is_left_out(path, name):
    count = FEET[name].count("\n")
    with pytest.warns(RinferWarning, match=f"Left out lines? 32.*--footer {count}"):
        assert contents(read(path, TEXT + FEET[name]).frame) == contents(BODY)
    assert contents(read(path, footer=count).frame) == contents(BODY)


def test_a_doubtful_foot_is_refused_and_can_be_kept(path):
    with pytest.raises(
        ValueError, match="line 32 looks like the totals.*more numbers follow.*--footer"
    ):
        read(path, TEXT + foot("sum", "Total") + "3.21,77.7,a\n")
    assert len(read(path, footer=0).frame) == 32
    halves = [BODY[:15], BODY[15:]]
    text = "y,x,g\n" + "".join(
        half.to_csv(index=False, header=False) + foot("sum", "sub", of=half) for half in halves
    )
    for content in (text, text + foot("sum", "all")):
        with pytest.raises(ValueError, match="subtotals"):
            read(path, content)


@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1, 1e12])
def test_subtotals_are_told_from_data_in_any_unit(path, unit):
    generator = np.random.default_rng(2)
    for _ in range(10):
        frame = pd.DataFrame(unit * generator.lognormal(size=(30, 3)), columns=["y", "a", "b"])
        assert len(read(path, frame.to_csv(index=False)).frame) == 30
    parts = [each for half in (frame[:15], frame[15:]) for each in (half, half.agg(["sum"]))]
    with pytest.raises(ValueError, match="subtotals"):
        read(path, pd.concat(parts).to_csv(index=False))


def test_rows_of_data_are_never_taken_for_a_foot(path):
    generator = np.random.default_rng(1)
    for n in [8, 15, 40, 200] * 25:
        frame = pd.DataFrame(generator.choice([-1, 1], (n, 6))).add_prefix("f")
        frame.iloc[-2:] = 0
        frame["y"], frame["count"] = generator.normal(5, 1, n).round(), generator.poisson(1, n)
        frame["g"] = ["a"] * (n - 1) + ["z"]
        for columns in (list(frame), ["y"], ["y", "count", "g"]):
            assert len(read(path, frame[columns].to_csv(index=False)).frame) == n


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "-$3", "$-4", "($5.25)", "$ (6)", "7"], [1200.5, -3, -4, -5.25, -6, 7]),
        (["1.200,50 \u20ac", "-3\u00a0\u20ac"], [1200.5, -3]),
        (["CHF 1'200.5", "CHF 2"], [1200.5, 2]),
        (["12%", "0.7 %", "-1.1%", "0"], [0.12, 0.007, -0.011, 0]),
        (["12,5%", "7%"], [0.125, 0.07]),
        (["(2.5)", "3"], [-2.5, 3]),
        (["(1)", "(2)"], ["(1)", "(2)"]),
        (["1:10", "1:100"], ["1:10", "1:100"]),
        (["New\u00a0York", "New York\u200b", "Cafe\u0301"], ["New York", "New York", "Caf\u00e9"]),
    ],
)
def test_cells(path, cells, values):
    text = "y;x\n" + "".join(f"1;{cell}\n" for cell in cells)
    assert read(path, text).frame["x"].tolist() == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$1", "\u20ac2"], "not in the same unit"),
        (["12%", "12"], "'12%'.*line 2 and '12'.*line 3 are not in the same unit"),
        (["1:10", "1:20"], "times or ratios.*--categorical x"),
        (["1", "2", "."], "--missing x=. or"),
    ],
)
def test_doubtful_cells(path, cells, message):
    with pytest.raises(ValueError, match=message):
        read(path, "y;x\n" + "".join(f"1;{cell}\n" for cell in cells))


def test_points_must_be_in_the_unit_of_the_data(path):
    data = read(path, "y,share,price\n1,10%,$5\n2,30%,$6\n")
    assert read_points(path, data, "share,price\n0.2,7\n") == {"share": [0.2], "price": [7]}
    for row in ("20,7", "20%,\u00a37"):
        with pytest.raises(ValueError, match="Write both in the same unit"):
            read_points(path, data, f"share,price\n{row}\n")


def test_codes_for_missing_values(path):
    text = "y;age;g\n-999,0;99;.\n99;.;NA\n1,5;40;EU\n"
    found = read(path, text, missing=[".", "-999", "AGE=99"], not_missing=["g=NA"]).frame
    assert contents(found) == {
        "y": [None, 99, 1.5],
        "age": [None, None, 40],
        "g": [None, "NA", "EU"],
    }
    with pytest.warns(RinferWarning, match="--not-missing g=NA"):
        read(path, missing=["."])
    with pytest.raises(ValueError, match="no column 'aeg'"):
        read(path, missing=["aeg=99"])


def test_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    rows = [["A title"], ["y", "Site"], [None, "g", "x"], [1, "a", 5], [2, None, 6], [3, "b", 7]]
    for row in rows:
        book.active.append(row)
    for cells in ("A1:C1", "A2:A3", "B2:C2", "B4:B5"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "d.xlsx")
    assert contents(read(path).frame) == {"y": [1, 2, 3], "g": ["a", "a", "b"], "x": [5, 6, 7]}
    book.active.merge_cells("B6:C6")
    book.save(path)
    with pytest.warns(RinferWarning, match="'B6:C6' are merged across columns"):
        read(path)


@pytest.mark.parametrize("name", ["Individual ID", "a,b", 'the "id"', "$id", "it's (mine)"])
def test_a_hint_can_be_pasted_into_a_shell(path, capsys, name):
    frame = BODY.assign(
        y=BODY["y"].mask(BODY.index < 2, -999), **{name: BODY.index.map("p{}".format)}
    )
    frame.to_csv(path, index=False)
    command = [
        "intervals",
        str(path),
        *["--target", "y", "--n-fixed", "5", "--n-mc", "5", "--missing", "-999,-99"],
    ]
    hint = f"--ignore {as_argument(name)}"
    assert main(command) == 2 and hint in capsys.readouterr().err
    assert main([*command, *shlex.split(hint)]) == 0 and "28 rows" in capsys.readouterr().out
