"""Read a file into a typed frame, whatever its format."""

import hashlib
import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rinfer.diagnostics import DataWarning, warn, warn_once_for_all
from rinfer.errors import RError, as_argument, listed
from rinfer.reading import kinds, numbers
from rinfer.reading.cells import Cells, Concern
from rinfer.reading.footer import count_footer_rows
from rinfer.reading.formats import read_source
from rinfer.reading.missing import MissingCodes
from rinfer.reading.named_codes import warn_of_general_codes
from rinfer.reading.names import Columns, fold
from rinfer.reading.non_answers import note_non_answers
from rinfer.reading.source import RECALCULATE, FileOptions, Source, WeightMark

# R, readr and pandas give these names to a column of row names when they read or write one.
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|row\.?names")
# read.csv gives that column this name, which a real feature could also have.
_MAYBE_ROW_NAMES = re.compile(r"X(\.\d+)?")
_NEW_ROWS = "the file (new rows need their own column for --weights or --groups)"


@dataclass(frozen=True)
class Reading:
    frame: pd.DataFrame
    #: One line on how the file was read.
    description: str
    #: SHA-256 of the bytes that were read.
    checksum: str
    #: Such as "mins" or "%", for each column that has one.
    units: dict[Hashable, str]
    #: Each row's number as the user would find it, and what to call that: "line" or "row".
    numbers: pd.Index
    place: str
    #: The frame's name for the column of weights that was asked for.
    weights: Hashable | None
    weight_mark: WeightMark | None


def read_table(
    path: Path,
    expected: Sequence[str],
    options: FileOptions = FileOptions(),  # noqa: B008 (it is frozen)
    *,
    only: Sequence[str] = (),
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    numeric: Sequence[str] = (),
    weights: str | None = None,
    like: pd.DataFrame | None = None,
    units: Mapping[Hashable, str] | None = None,
    needed: Callable[[list[Hashable]], Collection[Hashable]] | None = None,
) -> Reading:
    """Read a table whose header has some of the ``expected`` names, the response's first.

    With ``only``, keep those columns, the expected ones and the weights, and no others.

    The column of ``weights`` is read as numbers, even if it is to be ignored. With ``like``, keep
    that frame's columns, with its names and types and in ``units``. Of the other columns, keep only
    ``categorical`` and ``weights``.

    ``needed`` selects the columns that the analysis uses. Any other column that no argument names
    causes no warning or error, and is kept as text if its kind is unclear.
    """
    raw = path.read_bytes()
    try:
        sought = [*expected, *(() if like is None else categorical), *filter(None, [weights])]
        source = _with_distinct_names(read_source(path, raw, sought, options), sought)
        names = Columns(source.cells.columns, "the file")
        asked, ignored, amounts = (
            [names.find(name) for name in each] for each in (expected, ignore, numeric)
        )
        own = names if like is None else Columns(source.cells, _NEW_ROWS)
        factors = [own.find(name) for name in categorical]
        weighing = own.find(weights) if weights else None
        named = {*map(names.find, only), *asked}
        if only:
            ignored += [name for name in source.cells if name not in named]
        if weighing is not None:
            if weighing in factors:
                raise ValueError(
                    f"{weighing!r} holds the --weights, which are numbers, so it cannot be the "
                    "--groups or --categorical too. Name another column."
                )
            amounts.append(weighing)
            ignored = [name for name in ignored if name != weighing]
        if both := set(factors) & set(amounts):
            raise ValueError(f"{listed(both)} cannot be both --numeric and a category; choose one.")
        unused: set[Hashable] = set()
        if needed is not None:
            unused = set(source.cells) - {*needed(list(source.cells)), *named, *factors, *amounts}
            ignored += [n for n, v in source.declared.items() if n in unused and v.unusable]
        if like is None:
            kept = _columns_to_keep(source, set(ignored), {*named, *factors, *amounts, *unused})
            wanted = {name: name for name in kept}
        else:
            wanted = {name: names.find(name) for name in like.columns}
            wanted |= {name: name for name in (*factors, *amounts) if name not in wanted.values()}
        codes = MissingCodes(options, names, must_exist=like is None)
        columns, decimal = _as_cells(source, wanted, codes, options, set(factors))
        response = next(iter(asked), None)
        if like is None and options.footer is None and not source.is_typed:
            whole, source = source, _without_footer(source, columns, response, decimal)
            if source is not whole:
                columns, decimal = _as_cells(source, wanted, codes, options, set(factors))

        def typed(name: Hashable, cells: Cells) -> Any:
            if like is not None and name in like:
                return kinds.like(cells, like[name], (units or {}).get(name, ""), decimal)
            if name in factors:
                return cells.as_categories(decimal)
            if name in amounts:
                return kinds.as_numbers(cells, decimal)
            if name in unused:
                try:
                    return kinds.infer(cells, decimal, False)
                except ValueError:
                    return cells.spread(str)
            return kinds.infer(cells, decimal, name == response)

        values = _each_typed(columns, typed)
        used = [name for name in columns if name not in unused]
        warn_of_general_codes([columns[name] for name in used], decimal)
        numbered = [name for name in used if values[name].dtype == float]
        found = {name: unit for name in numbered if (unit := columns[name].unit)}
        for name in numbered:
            note_non_answers(columns[name])
            if warning := columns[name].declared.warning:
                advice = f"{RECALCULATE}."
                columns[name].concerns.append(Concern(f"column {name!r} {warning}", advice))
        _warn_of(concern for name in used for concern in columns[name].concerns)
    except (ValueError, RError) as error:
        raise ValueError(f"{path}: {error}") from None
    frame = pd.DataFrame(values)
    if like is None:
        _warn_of(_row_counters(frame[used]))
    description = _describe(path, frame, source.facts, decimal, found)
    checksum, rows = hashlib.sha256(raw).hexdigest(), (source.cells.index, source.place)
    return Reading(frame, description, checksum, found, *rows, weighing, source.weight_mark)


def _warn_of(concerns: Iterable[Concern]) -> None:
    """Give one warning for each kind of concern, with a fix that covers all of its columns."""
    by_advice: dict[str, list[Concern]] = {}
    for concern in concerns:
        by_advice.setdefault(concern.advice, []).append(concern)
    for advice, alike in by_advice.items():
        entries = as_argument(*(entry for each in alike for entry in each.entries))
        warn_once_for_all([each.fact for each in alike], advice.format(entries), DataWarning)


def _each_typed(
    columns: dict[Hashable, Cells], typed: Callable[[Hashable, Cells], Any]
) -> dict[Hashable, Any]:
    """Convert each column. Report all that fail at once, so that the user need not rerun."""
    values, errors = {}, {}
    for name, cells in columns.items():
        try:
            values[name] = typed(name, cells)
        except ValueError as error:
            errors[name] = str(error)
    if not errors:
        return values
    first, *others = errors
    more = (
        f" These columns cannot be read either: {listed(others)}. To leave them all out, pass "
        f"--ignore {as_argument(*errors)}, or name the features with --columns."
    )
    raise ValueError(errors[first] + more * bool(others))


def _with_distinct_names(source: Source, expected: Sequence[str]) -> Source:
    """Drop leading columns of row names, and refuse names that are repeated.

    A file that was read and saved again has several such columns.
    """
    cells, wanted = source.cells, {fold(name) for name in expected}
    while cells.shape[1] > 1 and fold(name := cells.columns[0]) not in wanted:
        is_unsure = cells.shape[1] > 2 and _MAYBE_ROW_NAMES.fullmatch(name)
        if not (_ROW_NAMES.fullmatch(name) or (is_unsure and _counts_rows(cells.iloc[:, 0]))):
            break
        cells = cells.iloc[:, 1:]
    if cells.columns.has_duplicates:
        repeated = cells.columns[cells.columns.duplicated()].unique()
        raise ValueError(f"more than one column is named {listed(repeated)}; rename them.")
    if cells is source.cells:
        return source
    return replace(source, cells=cells, facts=[*source.facts, "row names dropped"])


def _columns_to_keep(
    source: Source, ignored: set[Hashable], named: set[Hashable]
) -> list[Hashable]:
    """Return the columns in use. An index may be just labels, so it is used only if named."""
    indexes = [name for name, declared in source.declared.items() if declared.is_index]
    left_out = [name for name in indexes if name in source.cells and name not in ignored | named]
    advice = (
        "To make it a feature, pass --categorical {0} or --numeric {0}, and otherwise --ignore {0}."
    )
    _warn_of(Concern(f"the index {name!r} is left out", advice, [name]) for name in left_out)
    return [name for name in source.cells if name not in ignored and name not in left_out]


def _as_cells(
    source: Source,
    wanted: dict[Hashable, Hashable],
    codes: MissingCodes,
    options: FileOptions,
    factors: Collection[Hashable],
) -> tuple[dict[Hashable, Cells], str]:
    """Return each wanted column under the name that it is to have, and the decimal mark."""
    columns = {
        name: Cells(name, source.cells[own], source.place, codes.of(own), source.declared.get(own))
        for name, own in wanted.items()
    }
    texts = (each.number_texts() for name, each in columns.items() if name not in factors)
    decimal = options.decimal or numbers.detect_decimal(itertools.chain.from_iterable(texts))
    for cells in columns.values():
        cells.drop_named_codes(decimal)
    return columns, decimal


def _without_footer(
    source: Source, columns: dict[Hashable, Cells], response: Hashable, decimal: str
) -> Source:
    numeric = [name for name, cells in columns.items() if cells.looks_numeric]
    if not numeric:
        return source
    # A label is a word that no other row of its column has, unless half the rows have such a word.
    is_labelled = np.zeros(len(source.cells), dtype=bool)
    for name, cells in columns.items():
        is_word = np.array([value is None for value in cells.parsed(decimal)] + [False])
        is_alone = np.append(np.bincount(cells.codes[cells.codes >= 0]) == 1, False)
        if name in numeric[:1] or 2 * (is_word & is_alone).sum() < len(is_labelled):
            is_labelled |= (is_word & is_alone)[cells.codes]
    table = np.column_stack([columns[name].numbers_or_nan(decimal) for name in numeric])
    lines, place = source.cells.index, source.place
    target = numeric.index(response) if response in numeric else None
    if not (count := count_footer_rows(table, is_labelled, target, lines, place)):
        return source
    where = f"{place} {lines[-1]}" if count == 1 else f"{place}s {lines[-count]} to {lines[-1]}"
    warn(
        f"Left out {where}, as the totals or means of the {place}s above. Confirm with --footer "
        f"{count}, or keep every row with --footer 0.",
        DataWarning,
    )
    return replace(source, cells=source.cells.iloc[:-count])


def _counts_rows(column: pd.Series) -> bool:
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _row_counters(frame: pd.DataFrame) -> Iterator[Concern]:
    for name, column in frame.select_dtypes("number").items():
        # In a short table a real feature may well run 1, 2, 3.
        if len(frame) > 20 and column.iloc[1] in (1, 2) and _counts_rows(column):
            advice = "If it is an identifier, pass --ignore {0}."
            yield Concern(f"column {name!r} just counts the rows", advice, [name])


def _describe(
    path: Path, frame: pd.DataFrame, facts: list[str], decimal: str, units: dict[Hashable, str]
) -> str:
    times = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    words = [name for name, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
    words = [name for name in words if name not in times]
    n_missing = int(frame.isna().to_numpy().sum())
    contents = [
        f"{len(frame):,} rows",
        f"{frame.shape[1]:,} columns",
        *([f"{n_missing:,} missing cells"] if n_missing else []),
        *([f"categories in {listed(words)}"] if words else []),
        *([f"dates in {listed(times)}"] if times else []),
    ]
    for unit in dict.fromkeys(units.values()):
        named = listed(name for name in units if units[name] == unit)
        contents.append(f"{named} as shares (12% is 0.12)" if unit == "%" else f"{named} in {unit}")
    facts = [*facts, "decimal commas"] if decimal == "," else facts
    return f"read {path} as {', '.join(facts)}: {'; '.join(contents)}"
