"""Merge the descriptions and warnings of the imputations, which differ in their details."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.diagnostics import Diagnostic
from rinfer.results.estimand import Contrast, Estimand
from rinfer.results.scales import Range

_FALSE_POSITIVE_RATES = np.linspace(0, 1, 501)
_HOW_OFTEN = " It arose in {} of the {} imputations, and any figures are from the first of those."


def merged_estimand(each: Sequence[Any]) -> Estimand:
    first, facts = each[0], {}
    for name in dict.fromkeys(name for own in each for name in own.facts):
        texts = [own.facts.get(name) for own in each]
        place, text = next(pair for pair in enumerate(texts, 1) if pair[1] is not None)
        facts[name] = text + f" (in imputation {place})" * (len(set(texts)) > 1)
    changes: dict[str, Any] = {
        "facts": facts,
        "ranges": tuple(map(_merged_range, zip(*(own.ranges for own in each), strict=True))),
        "least_slope": float(np.mean([own.least_slope for own in each])),
    }
    if isinstance(first, Contrast):
        changes["of"] = merged_estimand([own.of for own in each])
    if curves := getattr(first, "roc_curves", None):
        changes["roc_curves"] = {k: _mean_roc([own.roc_curves[k] for own in each]) for k in curves}
    if hasattr(first, "is_unsupported"):
        changes["is_unsupported"] = any_of([own.is_unsupported for own in each])
    return replace(first, **changes)


def any_of(flags: Sequence[Booleans | None]) -> Booleans | None:
    """Flag a value if any imputation does, or return None if none of them assessed it."""
    assessed = [own for own in flags if own is not None]
    return np.logical_or.reduce(assessed) if assessed else None


def _merged_range(each: Sequence[Range]) -> Range:
    """Average the ends, between which the mean score must lie, and keep the most cautious rule."""
    start, length = np.mean([(own.start, own.length) for own in each], axis=0).tolist()
    widened = max((own.widened for own in each), key=["never", "near the ends", "always"].index)
    n_units = min(own.n_units for own in each)
    return each[0]._replace(start=start, length=length, n_units=n_units, widened=widened)


def _mean_roc(curves: Sequence[Floats]) -> Floats:
    """Average the sensitivities, so that the area under the curve is the pooled AUC."""
    heights = np.mean([np.interp(_FALSE_POSITIVE_RATES, *each) for each in curves], axis=0)
    return np.column_stack([[0, 0], [_FALSE_POSITIVE_RATES, heights]])


def merged_points(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Where a column differs, keep every note, any flag, the fewest rows and the mean number."""
    points = frames[0].copy()
    for place, (name, first) in enumerate(frames[0].items()):
        columns = [frame.iloc[:, place] for frame in frames]
        if name == "step" or all(map(first.equals, columns)):
            continue
        each = np.array(columns)
        if name == "note":
            notes = (dict.fromkeys("; ".join(row).split("; ")) for row in each.T)
            points.isetitem(place, ["; ".join(filter(None, row)) for row in notes])
        elif how := {"b": np.any, "i": np.min, "f": np.mean}.get(each.dtype.kind):
            points.isetitem(place, how(each, axis=0))  # type: ignore[operator]
    return points


def merged_warnings(each: Sequence[Sequence[str]]) -> list[Diagnostic]:
    """Keep one of the warnings that differ between imputations only in their figures."""
    found: dict[str, dict[int, list[Diagnostic]]] = defaultdict(lambda: defaultdict(list))
    for place, own in enumerate(each):
        for warning in own:
            found[without_figures(warning)][place].append(Diagnostic.of(warning))
    merged = []
    for alike in found.values():
        first, *others = alike.values()
        is_shared = len(alike) == len(each) and all(own == first for own in others)
        added = "" if is_shared else _HOW_OFTEN.format(len(alike), len(each))
        rows = dict.fromkeys(row for own in alike.values() for v in own for row in v.rows)
        merged += [Diagnostic(warning + added, warning.category, rows) for warning in first]
    return merged


def without_figures(warning: str) -> str:
    return re.sub(r"-?\b\d[\d,.]*(e[-+]\d+)?", "#", warning)
