"""Read the formats that know their columns' types: those of R, Arrow, SPSS, Stata and SAS."""

import contextlib
from collections.abc import Iterator

import pandas as pd

from rinfer.common import temporary
from rinfer.reading import r_files, readstat_files, weight_marks
from rinfer.reading.names import tidy
from rinfer.reading.source import FileOptions, Source, TypedColumn, WeightMark


def read_r(raw: bytes, is_workspace: bool, options: FileOptions) -> Source:
    with _as_file(raw) as path:
        columns, mark = r_files.read_columns(path, is_workspace, options.table)
    return _source(columns, "R data", options, mark)


def read_typed(raw: bytes, name: str, options: FileOptions) -> Source:
    try:
        if name in readstat_files.FORMATS:
            with _as_file(raw) as path:
                columns, numeric = readstat_files.read_columns(path, name, options.encoding)
            mark = weight_marks.in_file(raw, name, numeric)
        else:
            from rinfer.reading import arrow_files

            columns, mark = arrow_files.read_columns(raw, name), None
    except (ImportError, Warning, temporary.TemporaryFolderError):
        raise
    except Exception as error:
        mend = "Fetch or save it again."
        if name in readstat_files.WITH_ENCODING:
            mend = "If its text is at fault, name the --encoding."
        raise ValueError(f"it is not a readable {name} file ({error}). {mend}") from None
    return _source(columns, name, options, mark)


def _source(
    columns: list[TypedColumn], name: str, options: FileOptions, mark: WeightMark | None
) -> Source:
    frame = pd.DataFrame({place: column.values for place, column in enumerate(columns)})
    frame = frame.iloc[: max(len(frame) - (options.footer or 0), 0)]
    if frame.empty:
        raise ValueError("it has no rows of data.")
    names = [tidy(str(column.name)) for column in columns]
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    declared = [column.declared for column in columns]
    if mark:
        mark = mark._replace(columns=tuple(map(tidy, mark.columns)))
    return Source(frame, "row", [name], True, dict(zip(names, declared, strict=True)), mark)


@contextlib.contextmanager
def _as_file(raw: bytes) -> Iterator[str]:
    with temporary.Folder() as folder:
        with temporary.writing_in(folder.parent):
            (path := folder / "table").write_bytes(raw)
        yield str(path)
