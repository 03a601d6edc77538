"""Files as people save them give the frame that a clean file gives, or a message."""

import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files import contents
from plain_r import run_r

from rinfer import RinferWarning
from rinfer.reading import FileOptions, read_table

CLEAN = "yield,région,dose,wet\n1.5,Zürich,1200,TRUE\n-2.25,Genève,NA,FALSE\n0.1,NA,7,TRUE\n"
EXPECTED = {
    "yield": [1.5, -2.25, 0.1],
    "région": ["Zürich", "Genève", None],
    "dose": [1200, None, 7],
    "wet": [True, False, True],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines()


def read(tmp_path, content, name="data.csv", expected=("YIELD",), options=FileOptions(), **more):  # noqa: B008
    if content is not None:
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / name, expected, options, **more)


def numbered(header_start):
    return "\n".join([header_start + HEADER, *(f'"{i}",{row}' for i, row in enumerate(ROWS, 1))])


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n,,,\n"),
    "title": "Yield\nSpring trial, 2020\n\n" + CLEAN,
    "title over decimal commas": "Trial, spring;;;\n" + EUROPEAN,
    "spaces around cells": CLEAN.replace(",", " ,  "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "question marks": CLEAN.replace("NA", "?"),
    "empty cells": CLEAN.replace("NA", ""),
    "write.csv": numbered('"",'),
    "write.table": numbered(""),
    "read.csv then write.csv": numbered("X,"),
    "pandas twice": numbered("Unnamed: 0,"),
}


@pytest.mark.parametrize("variant", SAME)
def test_text_variants(tmp_path, variant):
    assert contents(read(tmp_path, SAME[variant]).frame) == EXPECTED


def test_the_description_says_how_it_was_read(tmp_path):
    text = ("Trial\n" + numbered('"",').replace(",", ";").replace(".", ",")).encode("cp1252")
    description = read(tmp_path, text).description
    for part in (
        "cp1252",
        "a guess",
        "semicolons",
        "line 2",
        "row names",
        "decimal commas",
        "3 rows",
    ):
        assert part in description


@pytest.mark.parametrize(("page", "name"), [("cp1251", "урожай"), ("cp1250", "šířka")])
def test_the_name_that_was_asked_for_settles_the_code_page(tmp_path, page, name):
    frame = read(tmp_path, f"{name},x\n1,2\n".encode(page), expected=[name]).frame
    assert list(frame) == [name, "x"]


def test_decimals_are_rounded_correctly(tmp_path):
    values = np.random.default_rng(0).normal(size=500).tolist()
    assert (
        read(tmp_path, "\n".join(["yield", *map(repr, values)])).frame["yield"].tolist() == values
    )


def test_a_single_column_keeps_its_decimal_commas(tmp_path):
    assert contents(read(tmp_path, "yield\n1,5\n2,5\n").frame) == {"yield": [1.5, 2.5]}


def test_other_formats(tmp_path):
    frame = read(tmp_path, CLEAN).frame
    frame.to_parquet(tmp_path / "data.parquet")
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    run_r(
        "-e",
        "d <- read.csv('data.csv', check.names = FALSE, encoding = 'UTF-8'); n <- 1",
        "-e",
        "saveRDS(d, 'data.rds'); save(d, n, file = 'data.RData'); write.csv2(d, 'r.csv')",
        cwd=tmp_path,
    )
    for name in ("data.parquet", "data.xlsx", "data.rds", "data.RData", "r.csv"):
        assert contents(read(tmp_path, None, name).frame) == EXPECTED, name


def test_r_files_keep_ordered_factors_and_ask_which_table(tmp_path):
    run_r("-e", "save(esoph, cars, file = 'two.rda'); saveRDS(sum, 'sum.rds')", cwd=tmp_path)
    with pytest.raises(ValueError, match="--table: esoph, cars"):
        read(tmp_path, None, "two.rda", ["ncases"])
    frame = read(tmp_path, None, "two.rda", ["ncases"], FileOptions(table="esoph")).frame
    assert frame["alcgp"].cat.ordered and frame["alcgp"].cat.categories[-1] == "120+"
    with pytest.raises(ValueError, match="is a function; a data frame is needed"):
        read(tmp_path, None, "sum.rds")


def test_workbooks_that_are_ambiguous(tmp_path):
    book = openpyxl.Workbook()
    for row in [("yield", "x"), (1, 2), (2, "=A3*2")]:
        book.active.append(row)
    book.copy_worksheet(book.active)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(ValueError, match="choose one with --table"):
        read(tmp_path, None, "data.xlsx")
    with pytest.raises(ValueError, match="row 3 has a formula with no stored value"):
        read(tmp_path, None, "data.xlsx", options=FileOptions(table="Sheet"))


IDS = "yield,id\n" + "".join(f"{i % 7},plot{i}\n" for i in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-2.25", "lost"), "'lost' in column 'yield' on line 3 is not a number"),
        ("Title\n\n" + CLEAN.replace("0.1", "inf"), "'inf' in column 'yield' on line 6"),
        (IDS, "'id' looks like an identifier.*--ignore id"),
        (IDS.replace("plot", "").replace("\n", " cm\n"), "numbers with a unit, such as '0 cm'"),
        (IDS.replace("plot", "") + "Source: us,\n", "notes at the bottom, pass --footer 1"),
        ("yield;x\n1,200;1\n3,400;2\n", "could mark decimals or thousands.*--decimal"),
        ("yield;x\n1,5;1\n3.5;2\n", "mixes decimal points.*and decimal commas"),
        (CLEAN + "1,a\n", "line 5 has 2 cell.*header on line 1 has 4"),
        (CLEAN + "1,5,a,3,TRUE\n", "line 5 has 5 cell"),
        (CLEAN.replace("FALSE", '"FALSE'), "line 3 opens a quote"),
        (CLEAN.replace("dose", ""), "column 3 has values but no name"),
        (CLEAN.replace("dose", "wet"), "more than one column is named 'wet'"),
        (CLEAN.replace("dose", "Yield"), "could be any of 'yield', 'Yield'"),
        (CLEAN.replace("yield", "yeild"), "Did you mean 'yeild'"),
        ((CLEAN * 2).encode() + b"1,\xe9,1,TRUE\n", "line 9 is not valid UTF-8"),
        (HEADER, "no data below it"),
        ("", "it is empty"),
        (b"\x89PNG\x00\x01\x02", "NUL byte"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not a readable Parquet"),
    ],
)
def test_a_doubtful_file_gets_a_message(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_repeated_numbers_with_a_unit_stay_levels_with_a_warning(tmp_path):
    content = "yield,dose\n" + "".join(f"{i % 7},{i % 10} mg\n" for i in range(30))
    with pytest.warns(RinferWarning, match="'0 mg', and is read as categories"):
        read(tmp_path, content)


def test_options_settle_the_doubt(tmp_path):
    for decimal, value in ((",", 1.2), (".", 1200)):
        options = FileOptions(decimal=decimal)
        assert read(tmp_path, "yield;x\n1,200;1\n", options=options).frame["yield"][0] == value
    assert list(read(tmp_path, IDS, ignore=["ID"]).frame) == ["yield"]
    frame = read(tmp_path, IDS + "10,plot0\n", categorical=["id", "yield"]).frame
    assert frame["yield"].cat.categories.tolist() == [*range(7), 10]
    assert frame["id"].nunique() == 30


def test_a_column_that_counts_the_rows_is_pointed_out(tmp_path):
    with pytest.warns(RinferWarning, match="'id' just counts the rows"):
        read(tmp_path, IDS.replace("plot", ""))


@pytest.mark.parametrize(
    ("cell", "fix"),
    [
        (str, "--ignore a,b."),
        (lambda row: f"{row % 12} kg", "--categorical a,b."),
        (lambda row: ["NA", "US", "FR"][row % 3], "--missing a=NA,b=NA."),
    ],
)
def test_columns_with_the_same_problem_share_one_warning_and_fix(tmp_path, cell, fix):
    rows = [f"{row * 7 % 11},{cell(row)},{cell(row)}" for row in range(40)]
    with pytest.warns(RinferWarning, match="Column 'a' .*; column 'b' ") as caught:
        read(tmp_path, "\n".join(["yield,a,b", *rows]))
    assert len(caught) == 1 and str(caught[0].message).endswith(fix)


def test_points_take_the_names_and_kinds_of_the_training_data(tmp_path):
    like = pd.DataFrame({"code": ["1", "b"], "cyl": pd.Categorical([4, 6]), "wet": [True, False]})
    frame = read(tmp_path, "WET,note,Cyl,code\ntrue,x,6.0,1\n", expected=["code"], like=like).frame
    assert contents(frame) == {"code": ["1"], "cyl": [6], "wet": [True]}
