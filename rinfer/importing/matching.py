"""Rebuild the user's X as R saw it, with the forest's rows, columns and levels.

Where the forest does not record a choice, each possibility is tested against its trees.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners import SavedForest
from rinfer.importing import diagnosis, responses, rpart, verifying
from rinfer.importing.codings import codings_of
from rinfer.importing.description import Description
from rinfer.importing.level_order import in_rs_order
from rinfer.importing.names import column_named_by, columns_for
from rinfer.importing.rewritten_response import (
    recovered_from_leaves,
    was_changed_in_the_forest,
    without_the_changes,
)
from rinfer.importing.subsets import rows_of_subset
from rinfer.table import Classes, Feature, Response, Table
from rinfer.table.copies import about_copies
from rinfer.table.data_warnings import warn_of_likely_mistakes


class Match(NamedTuple):
    table: Table
    saved: SavedForest
    n_conflicts: int
    misfit: float


def matched(
    found: Description, frame: pd.DataFrame, named: bool, y: Any
) -> tuple[Table, SavedForest]:
    given = responses.given_response(found, frame, y)
    found, (table, saved, n_conflicts, _) = _with_response(found, frame, named, given)
    # In-bag counts prove that the rows match, so a column that merely shares the response's name
    # can be ignored. So can one whose name differs in case, such as a coordinate Y and a response
    # y.
    is_named = column_named_by(found.response, frame, any_case=False) is not None
    if n_conflicts and (y is not None or (found.counts is None and is_named)):
        raise ValueError(
            f"{verifying.NOT_THE_DATA}its response differs from the forest's in {n_conflicts:,} "
            f"of {len(table.y):,} rows. Give the same rows in the same order. If the column "
            f"{found.response!r} is something else, leave it out."
        )
    table = in_rs_order(found, table, saved)
    (rpart if found.is_of_rpart else verifying).verify(table, saved, found)
    warn_of_likely_mistakes(table.x, table.y, table.features, table.response)
    warn(about_copies(table.x, table.y, table.response, None) or _about_names(found), DataWarning)
    # fit_in_r passes its table to R without rounding.
    if found.rows is None and not found.is_of_rpart:
        warn(verifying.about_rounding(table, saved), DataWarning)
    return table, saved


@contextlib.contextmanager
def naming_the_cause(
    found: Description, frame: pd.DataFrame, named: bool, y: Any
) -> Iterator[None]:
    """Add the likely mistake to any refusal of the table, whichever check made it."""
    try:
        yield
    except ValueError as error:
        if not (refusal := str(error)).startswith(verifying.NOT_THE_DATA) or found.is_of_rpart:
            raise
        # Without its out-of-bag values, a ranger forest accepts any response.
        lenient = replace(found, out_of_bag=None, stored=found.stored | {"classes_out_of_bag": ()})
        with contextlib.suppress(ValueError):
            given = responses.given_response(found, frame, y)
            lenient, match = _with_response(lenient, frame, named, given)
            given = responses.at_rows(given, match.table.positions, len(frame))
            misfit = verifying.Misfit(match.table, match.saved, lenient, excuses_empty_leaves=True)
            refusal = diagnosis.explained(refusal, misfit, given, match.n_conflicts)
        raise ValueError(refusal) from None


def _with_response(
    found: Description, frame: pd.DataFrame, named: bool, given: pd.Series | None
) -> tuple[Description, Match]:
    """Return the forest with the response that grew its trees, and the closest table."""
    if found.is_of_rpart:
        return found, _best_match(found, frame, named, given)
    if was_changed_in_the_forest(found, given):
        found = without_the_changes(found)
    match = _best_match(found, frame, named, given)
    if given is None and (own := recovered_from_leaves(found, *match[:2])) is not None:
        found = replace(found, y=own)
        match = _best_match(found, frame, named, None)
    return found, match


def _about_names(found: Description) -> str | None:
    """R names the copies of row 12 as 12.1, 12.2 and so on."""
    names = set(found.row_names)
    count = sum(bool(re.fullmatch(r"\d+\.\d", name)) and name[:-2] in names for name in names)
    if not count or not all(re.fullmatch(r"[\d.]+", name) for name in names):
        return None
    return (
        f"R's row names show that {count:,} of the forest's rows are copies of others. A row is "
        "predicted from its own copy, so the out-of-bag error is too small and intervals are too "
        "narrow."
    )


def _best_match(
    found: Description, frame: pd.DataFrame, named: bool, given: pd.Series | None
) -> Match:
    features = frame.iloc[:, columns_for(found.names, frame, named)]
    matches, errors = [], []
    for rows in _possible_rows(found, frame, features, given):
        try:
            matches.append(_match(found, features, named, rows, given))
        except ValueError as error:
            errors.append(error)
            continue
        if matches[-1][2:] == (0, 0):
            break
    if not matches:
        raise errors[0]
    return min(matches, key=lambda match: (match.n_conflicts, match.misfit))


def _possible_rows(
    found: Description, frame: pd.DataFrame, features: pd.DataFrame, given: pd.Series | None
) -> list[Integers]:
    if found.rows is not None:
        return [found.rows]
    n, everyone = found.n_rows or len(frame), np.arange(len(frame))
    is_complete = features.notna().all(axis=1).to_numpy()
    if given is not None and len(given) == len(frame):
        is_complete = is_complete & given.notna().to_numpy()
    choices = [*rows_of_subset(found, frame), everyone]
    choices += [np.setdiff1d(everyone, found.dropped_rows - 1), *_by_name(found, frame)]
    # A script often drops incomplete rows before it calls the forest.
    choices += [everyone[is_complete], everyone[frame.notna().all(axis=1).to_numpy()]]
    if not (distinct := {rows.tobytes(): rows for rows in choices if len(rows) == n}):
        n_dropped = len(found.dropped_rows)
        aside = f", after na.action had dropped {n_dropped:,}" if n_dropped else ""
        fix = "Give the rows that it was grown on, in their order"
        fix += ", or index X by R's row names." if found.row_names else "."
        if "text" in (subset := found.stored.get("subset", {})):
            fix = f"The call had subset = {subset['text'][0]:.60}, whose value was not kept. {fix}"
        raise ValueError(
            f"The forest was grown on {n:,} rows{aside}, and X has {len(frame):,}. {fix}"
        )
    return list(distinct.values())


def _by_name(found: Description, frame: pd.DataFrame) -> Iterator[Integers]:
    """Find R's row names in the index, among the rows' numbers, or in write.csv's first column."""
    if len(set(found.row_names)) != found.n_rows:
        return
    for labels in (frame.index, np.arange(1, len(frame) + 1), frame.iloc[:, 0]):
        with contextlib.suppress(pd.errors.InvalidIndexError):
            rows = pd.Index([str(label) for label in labels]).get_indexer(found.row_names)
            if (rows >= 0).all():
                yield rows.astype(int)


def _match(
    found: Description, features: pd.DataFrame, named: bool, rows: Integers, given: pd.Series | None
) -> Match:
    given = responses.at_rows(given, rows, len(features))
    y, columns = responses.response_of(found, given), [v for _, v in features.iloc[rows].items()]
    response = (Response if found.classes is None else Classes).learn(y)
    if found.classes is not None and len(response.classes) != len(found.classes):
        raise ValueError(f"The forest has the classes {found.classes}, and y lacks some of them.")
    codings = [codings_of(column, found, place) for place, column in enumerate(columns)]
    likeliest = tuple(each[0] for each in codings)
    x = np.transpose([coding.encode(v, "X") for coding, v in zip(likeliest, columns, strict=True)])
    table = Table(
        x.copy(),
        response.encode(y),
        rows,
        likeliest,
        response,
        named,
        features.index.copy(deep=True),
    )
    out_of_bag = found.out_of_bag
    if isinstance(response, Classes) and out_of_bag is not None:
        out_of_bag = out_of_bag[:, np.argsort(response.order_in_r)]
    classes = found.stored.get("classes_out_of_bag", ())
    is_whole = isinstance(response, Classes) and len(classes) == len(rows)
    classes = np.append(-1, getattr(response, "order_in_r", ()))[classes] if is_whole else None
    nodes = found.nodes.in_classes_of(response)
    xerror = [*found.stored.get("xerror", ()), *found.stored.get("root_error", ())]
    saved = SavedForest(
        nodes.voting() if found.package == "ipred" else nodes,
        found.counts,
        len(rows),
        found.package,
        found.columns,
        found.recoded,
        out_of_bag,
        found.times_out_of_bag,
        out_of_bag_classes=classes,
        importance=found.importance,
        wrapper=found.stored.get("wrapper", [""])[0],
        resampling=found.resampling,
        xerror=tuple(map(float, xerror)) if len(xerror) == 3 else (),
        error_of_ipred=next(map(float, found.stored.get("error_rate", ())), None),
    )
    misfit_of: Any = rpart.Misfit if found.is_of_rpart else verifying.Misfit
    misfit = misfit_of(table, saved, found)
    for place, others in enumerate(codings):
        # Numbers are tried as levels only where the cuts show that they were not split as numbers.
        is_settled = not (others[0].levels or others[0].time_unit)
        is_settled &= place not in (*found.were_ordered, *misfit.miscut)
        for coding in others[1:] if not (is_settled and found.cuts_are_midpoints) else ():
            if not misfit.size:
                break
            other = _with_feature(table, place, coding, columns[place])
            if (other_misfit := misfit_of(other, saved, found)).size < misfit.size:
                table, misfit = other, other_misfit
    return Match(table, saved, responses.count_conflicts(found, given), misfit.size)


def _with_feature(table: Table, place: int, feature: Feature, column: pd.Series) -> Table:
    x, features = table.x.copy(), list(table.features)
    x[:, place], features[place] = feature.encode(column, "X"), feature
    return replace(table, x=x, features=tuple(features))
