"""Run ``rinfer check``, which puts intervals on what a paper would print of its model."""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

from rinfer.analyses.performance.result import Performance
from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.cli.performance import say_the_positive_class, scores_of
from rinfer.common.settings import check_level
from rinfer.diagnostics import DataWarning, given_so_far, warn
from rinfer.errors import say
from rinfer.results.estimate import Estimate
from rinfer.results.methods import paragraph
from rinfer.results.report import Report

_MORE_TREES = (
    " There are too few trees for some of the variances, and more trees may separate more ranks."
)
_FOLDS_OF_GROUPS = 10
# Scripts may rely on the order of the tables in a CSV, so newer ones come last.
_FIRST_IN_FILES = ("performance", "importance", "test_performance")


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", level := options.confidence_level)
    analysis = Analysis(options, [])
    results = _results(options, analysis)
    scores, last = results["performance"], [*results.values()][-1]
    say_the_positive_class(options, results.get("test_performance", scores))
    carets = results.get("caret_performance", scores)
    if options.format == "csv" and carets.positive != scores.positive:
        say(f"In the rows of caret_performance it is {carets.positive}, as in caret.")
    about = {"forest": _what_it_is(analysis.model, scores), "data": _how_it_matches(scores)}
    if "importance" in results:
        about["ranks"] = _clear_ranks(last.to_frame(level)) + _MORE_TREES * last._lacks_trees
    order = [name for name in dict.fromkeys([*_FIRST_IN_FILES, *results]) if name in results]
    frames = {name: results[name].to_frame(**_at(results[name], level)) for name in order}

    def reports() -> list[Report]:
        *others, own = (each._report(**_at(each, level)) for each in results.values())
        ranks = [about["ranks"]] if "ranks" in about else []
        return [*others, replace(own, gist=[*own.gist, *ranks], notes=[*own.notes, *ranks])]

    def text() -> str:
        return f"{about['forest']}\n{about['data']}\n\n{output.as_text(options, *reports())}"

    def document() -> dict[str, Any]:
        head = analysis.document("check", scores.info, {"confidence_level": level})
        head["positive"] = scores.positive
        return head | about | {name: output.records(v.reset_index()) for name, v in frames.items()}

    def plot() -> Any:
        from matplotlib import pyplot

        size = (6 * len(results), max(4.8, 1.5 + 0.26 * min(len(last.to_frame()), 30)))
        _, axes = pyplot.subplots(
            1, len(results), figsize=size, layout="constrained", squeeze=False
        )
        for each, ax in zip(results.values(), axes[0], strict=True):
            each.plot(**_at(each, level), ax=ax)
        return axes[0, -1]

    def methods() -> str:
        return "\n\n".join(
            paragraph(each.info, each._methods(), given_so_far() * (each is last))
            for each in results.values()
        )

    output.deliver(options, text, lambda: _one_table(frames), document, plot, methods)
    if options.report:
        import matplotlib

        matplotlib.use("agg")
        from rinfer.cli.page import Section, write_page

        sections = [
            Section(
                report, each.plot(**_at(each, level)), paragraph(each.info, each._methods(), ())
            )
            for report, each in zip(reports(), results.values(), strict=True)
        ]
        write_page(options, [about["forest"], about["data"]], sections, given_so_far())
    return 0


def _results(options: argparse.Namespace, analysis: Analysis) -> dict[str, Any]:
    model, groups = analysis.model, analysis.groups
    saved = model._model().saved
    is_single_tree = saved is not None and saved.is_single_tree
    # The test set comes first, so that a fault in its file is found before any tree is grown.
    tested = (
        {"test_performance": scores_of(options, analysis, **analysis.new_rows())}
        if options.at
        else {}
    )
    cv, is_saved = analysis.cv, isinstance(analysis.cv, str)
    units = {"groups": groups, **analysis.positions}
    # A forest's first table has R's own numbers, which are out of bag.
    own = units | {"cv": (None if is_saved else cv) if is_single_tree else False}
    results: dict[str, Any] = {"performance": scores_of(options, analysis, **own)}
    if is_saved or (saved and saved.resampling and saved.resampling.method != "oob"):
        results |= _if_possible("caret_performance", options, analysis, "saved", is_saved)
    if cv is not None and not (is_saved or is_single_tree):
        results["cv_performance"] = scores_of(options, analysis, **units, cv=cv)
    elif (count := results["performance"].info.n_groups) and not is_single_tree:
        count = min(_FOLDS_OF_GROUPS, count)
        results |= _if_possible("cv_performance", options, analysis, count, False)
    results |= tested
    if not is_single_tree:
        results["importance"] = model.permutation_importance(**units)
    elif saved.nodes.right_child.any():
        results["splits"] = model.splits(**units)
    return results


def _if_possible(
    name: str, options: argparse.Namespace, analysis: Analysis, cv: Any, was_asked_for: bool
) -> dict[str, Performance]:
    """Scores that the user did not ask for should not stop the rest of the check."""
    try:
        units = {"groups": analysis.groups, **analysis.positions}
        return {name: scores_of(options, analysis, **units, cv=cv)}
    except ValueError as error:
        if was_asked_for:
            raise
        warn(str(error), DataWarning)
        return {}


def _at(result: Any, level: float) -> dict[str, float]:
    return {"confidence_level": level} if isinstance(result, Estimate) else {}


def _one_table(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    # As objects, integer labels are not made floats by the rows that have no label.
    tables = {
        name: each.astype({"positive": object}) if "positive" in each else each
        for name, each in frames.items()
    }
    rows = pd.concat(tables, names=["table", "name"]).reset_index()
    # Scripts may rely on the positions of the other columns.
    return rows[sorted(rows, key=lambda name: name == "positive")]


def _what_it_is(model: Any, scores: Performance) -> str:
    info = scores.info
    kind = f"{len(info.classes)} classes of" if info.classes else "regression of"
    what = f"A forest of {model.variance_.n_trees:,} trees from {info.package}"
    if info.package == "rpart":
        what = f"{info.m:,} bagged trees" if not info.is_single_tree else "A single tree from rpart"
    return (
        f"{what}, for {kind} {model.training_data()[1].name} on {model.n_features_in_:,} features."
    )


def _how_it_matches(scores: Performance) -> str:
    info = scores.info
    if info.is_single_tree:
        return f"R grows the same tree again from the {info.n:,} rows."
    if not info.is_from_r:
        return (
            f"The {info.n:,} rows match the saved forest's trees, but R grew a new forest in its "
            "place. So these are not the numbers that the saved one prints."
        )
    larger = ", and a forest regrown on them agrees with it" * bool(info.n_regrown)
    return f"The {info.n:,} rows are consistent with its trees{larger}."


def _clear_ranks(frame: pd.DataFrame) -> str:
    """Name the top ranks that are certain, and then the next set of features that is certain."""
    frame = frame.sort_values("rank", kind="stable")
    names, worst = [str(name) for name in frame.index], frame["worst_rank"].cummax().to_numpy()
    n_alone = (frame["best_rank"] == frame["worst_rank"]).cummin().sum()
    said = [f"{name} is number {place}" for place, name in enumerate(names[:n_alone], 1)]
    ends = [count for count in range(n_alone + 2, len(names)) if worst[count - 1] == count]
    if ends:
        members = ", ".join(names[n_alone : ends[0]])
        said.append(f"ranks {n_alone + 1} to {ends[0]} are {members}, in some order")
    return f"Clear ranks: {'; '.join(said)}." if said else "The top ranks are all uncertain."
