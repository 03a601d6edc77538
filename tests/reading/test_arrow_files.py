"""Parquet, Feather and Arrow streams, as pandas, polars and Arrow itself write them."""

import pandas as pd
import polars
import pyarrow as pa
import pytest
from files import contents, read, read_points, write_arrow
from pyarrow import feather, parquet

from rinfer import RinferWarning

Y = [1.5, 2.5, 4.0, 3.0]


@pytest.fixture(params=["parquet", "feather", "arrows"])
def path(request, tmp_path):
    return tmp_path / f"d.{request.param}"


@pytest.mark.filterwarnings("ignore:.*feather.*deprecated")
@pytest.mark.parametrize("how", [{"version": 1}, {"compression": "lz4"}, {"compression": "zstd"}])
def test_each_kind_of_feather(tmp_path, how):
    feather.write_feather(pa.table({"y": Y}), path := tmp_path / "d.feather", **how)
    assert contents(read(path).frame) == {"y": Y}


@pytest.mark.parametrize("is_ordered", [False, True])
@pytest.mark.parametrize("values", [[30, 10, None, 20], [0.5, 0.25, None, 2.0]])
def test_numbers_saved_as_categories(path, values, is_ordered):
    column = pd.Categorical(values, ordered=is_ordered)
    data = read(write_arrow(pd.DataFrame({"y": Y, "k": column}), path))
    pd.testing.assert_extension_array_equal(data.frame["k"].array, column)
    assert read_points(path, data) == {"k": values}
    assert read_points(path.with_suffix(".csv"), data, f"k\n{values[0]}\n") == {"k": values[:1]}
    amounts = read(path, numeric=["k"]).frame
    assert amounts["k"].dtype == float and contents(amounts)["k"] == values
    assert read(path, missing=[str(values[0])]).frame["k"].nunique() == 2


def test_categories_that_pandas_did_not_write(path):
    table = pa.table({"y": Y, "k": pa.array([1, 2, 1, 7]).dictionary_encode(), "n": [1, 2, 1, 7]})
    frame = read(write_arrow(table, path)).frame
    assert frame["k"].cat.categories.tolist() == [1, 2, 7] and frame["n"].dtype == float


def test_amounts_that_replaced_categories_are_amounts(path):
    table = pa.Table.from_pandas(pd.DataFrame({"y": Y, "k": pd.Categorical(list("abab"))}))
    # The table keeps pandas' note that the column is categorical.
    column = read(write_arrow(table.set_column(1, "k", pa.array(Y)), path)).frame["k"]
    assert column.dtype == float and column.tolist() == Y


def test_categories_that_only_pandas_notes_declare(tmp_path):
    table = pa.Table.from_pandas(pd.DataFrame({"y": Y, "k": pd.Categorical([1, 2, 1, 7])}))
    with parquet.ParquetWriter(
        path := tmp_path / "d.parquet", table.schema, store_schema=False
    ) as file:
        file.write_table(table)
        file.add_key_value_metadata(table.schema.metadata)
    assert read(path).frame["k"].cat.categories.tolist() == [1, 2, 7]


def test_bins_are_levels_in_their_order(path):
    bins = pd.cut([15, 3, float("nan"), 7], [0, 5, 10, 20])
    # pyarrow cannot write a categorical of bins to Parquet.
    for column in [bins.astype("interval"), *[bins] * (path.suffix != ".parquet")]:
        data = read(write_arrow(pd.DataFrame({"y": Y, "k": column}), path))
        names = [str(each) for each in pd.Series(column).dropna().sort_values()]
        assert data.frame["k"].cat.categories.tolist() == names and data.frame["k"].cat.ordered
        assert read_points(path, data) == {"k": [names[2], names[0], None, names[1]]}
        text = f'k\n"{names[1]}"\n'
        assert read_points(path.with_suffix(".csv"), data, text) == {"k": [names[1]]}


def test_categories_of_periods_keep_their_names(tmp_path):
    # Built by hand, since the oldest pyarrow cannot write them from pandas.
    months = pa.array([601, None, 600, 601]).dictionary_encode()
    notes = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    schema = pa.schema([("y", pa.float64()), pa.field("k", months.type, metadata=notes)])
    path = write_arrow(pa.table([Y, months], schema=schema), tmp_path / "d.feather")
    assert contents(read(path).frame)["k"] == ["2020-02", None, "2020-01", "2020-02"]


@pytest.mark.parametrize("index", [pd.RangeIndex(2, 10, 2, name="i"), pd.Index(Y, name="i")])
def test_an_index_is_kept_only_by_name(path, index):
    frame = pd.DataFrame({"y": Y}, index)
    assert read(write_arrow(frame, path), numeric=["i"]).frame["i"].tolist() == index.tolist()
    for name in (None, "y"):
        assert contents(read(write_arrow(frame.rename_axis(name), path)).frame) == {"y": Y}


def test_what_polars_writes(path):
    words = ["b", "a", None, "b"]
    kinds = {"text": polars.String, "level": polars.Categorical, "rank": polars.Enum(["b", "a"])}
    frame = polars.DataFrame({"y": Y} | dict.fromkeys(kinds, words), schema_overrides=kinds)
    writers = {".parquet": "write_parquet", ".feather": "write_ipc", ".arrows": "write_ipc_stream"}
    getattr(frame, writers[path.suffix])(path)
    found = read(path).frame
    assert contents(found) == frame.to_dict(as_series=False)
    assert found["rank"].cat.categories.tolist() == ["b", "a"]


def test_a_stream_must_end_where_its_table_does(tmp_path):
    path = write_arrow(pa.table({"y": Y}), tmp_path / "d.arrows")
    raw = path.read_bytes()
    with pytest.warns(RinferWarning, match="truncated.*stops after 4 rows"):
        read(path, raw[:-8])
    for damaged in (raw[:-12], raw + raw):
        with pytest.raises(ValueError, match="not a readable Arrow stream"):
            read(path, damaged)
