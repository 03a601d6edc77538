"""Run ``rinfer fit``, ``performance``, ``importance --permutation`` or ``check``."""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

from rinfer.analyses.importance.permutation_result import PermutationImportance
from rinfer.analyses.performance.result import Performance
from rinfer.cli import output, weights
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.diagnostics import given_so_far
from rinfer.errors import say
from rinfer.results.estimate import Estimate
from rinfer.results.methods import paragraph

_MORE_TREES = (
    " There are too few trees for some of the variances, and more trees may separate more ranks."
)


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    analysis = Analysis(options, [])
    if options.question == "check":
        _check(options, analysis)
    else:
        found = _performance(options, analysis, on_new_rows=bool(options.at))
        deliver(options, analysis, found)
    return 0


def _performance(options: argparse.Namespace, analysis: Analysis, on_new_rows: bool) -> Performance:
    rows = analysis.new_rows() if on_new_rows else {"groups": analysis.groups}
    with weights.called_by_the_flag():
        found: Performance = analysis.model.performance(**rows, positive=options.positive)
    if options.format == "csv" and found.positive is not None and on_new_rows == bool(options.at):
        say(f"The positive class is {found._estimand.facts['Positive']}.")
    return found


def deliver(options: argparse.Namespace, analysis: Analysis, found: Estimate) -> None:
    level = options.confidence_level
    rows = found.to_frame(level).reset_index()

    def document() -> dict[str, Any]:
        head = analysis.document(options.question, found.info, {"confidence_level": level})
        named = {"positive": found.positive} if isinstance(found, Performance) else {}
        return {**head, **named, "results": output.records(rows)}

    output.deliver(
        options,
        lambda: found._report(level),
        lambda: rows,
        document,
        lambda: found.plot(confidence_level=level),
        found.methods,
    )


def _check(options: argparse.Namespace, analysis: Analysis) -> None:
    model, level = analysis.model, options.confidence_level
    # The test set comes first, so that a fault in its file is found before any tree is grown.
    tested = [_performance(options, analysis, on_new_rows=True)] if options.at else []
    scores = _performance(options, analysis, on_new_rows=False)
    importance: PermutationImportance = model.permutation_importance(groups=analysis.groups)
    frames = {"performance": scores.to_frame(level), "importance": importance.to_frame(level)}
    if tested:
        frames["test_performance"] = tested[0].to_frame(level)
    results = [scores, *tested, importance]
    about = {
        "forest": _what_it_is(model, scores),
        "data": _how_it_matches(scores),
        "ranks": _settled(frames["importance"]) + _MORE_TREES * importance._lacks_trees,
    }

    def text() -> str:
        *others, last = (each._report(level) for each in results)
        last = replace(last, gist=[*last.gist, about["ranks"]], notes=[*last.notes, about["ranks"]])
        return f"{about['forest']}\n{about['data']}\n\n{output.as_text(options, *others, last)}"

    def document() -> dict[str, Any]:
        head = analysis.document("check", scores.info, {"confidence_level": level})
        head["positive"] = scores.positive
        return head | about | {name: output.records(v.reset_index()) for name, v in frames.items()}

    def plot() -> Any:
        from matplotlib import pyplot

        height = max(4.8, 1.5 + 0.26 * min(len(importance.mean), 30))
        size = (6 * len(results), height)
        _, axes = pyplot.subplots(1, len(results), figsize=size, layout="constrained")
        for each, ax in zip(results, axes, strict=True):
            each.plot(confidence_level=level, ax=ax)
        return axes[-1]

    def methods() -> str:
        paragraphs = (
            paragraph(each.info, each._methods(), given_so_far() * (each is importance))
            for each in results
        )
        return "\n\n".join(paragraphs)

    def frame() -> pd.DataFrame:
        # As objects, integer labels are not made floats by the rows that have no label.
        tables = {
            name: each.astype({"positive": object}) if "positive" in each else each
            for name, each in frames.items()
        }
        rows = pd.concat(tables, names=["table", "name"]).reset_index()
        # Scripts may rely on the positions of the other columns.
        return rows[sorted(rows, key=lambda name: name == "positive")]

    output.deliver(
        options,
        text,
        frame,
        document,
        plot,
        methods,
    )


def _what_it_is(model: Any, scores: Performance) -> str:
    info = scores.info
    kind = f"{len(info.classes)} classes of" if info.classes else "regression of"
    return (
        f"A forest of {model.variance_.n_trees:,} trees from {info.package}, for {kind} "
        f"{model.training_data()[1].name} on {model.n_features_in_:,} features."
    )


def _how_it_matches(scores: Performance) -> str:
    larger = ", and a forest regrown on them agrees with it" * bool(scores.info.n_regrown)
    if not scores.info.is_from_r:
        return (
            f"The {scores.info.n:,} rows match the saved forest's trees, but R grew a new forest "
            "in its place. So these are not the numbers that the saved one prints."
        )
    return f"The {scores.info.n:,} rows are consistent with its trees{larger}."


def _settled(frame: pd.DataFrame) -> str:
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


def run_fit(options: argparse.Namespace) -> int:
    analysis = Analysis(options, [])
    found = analysis.model.out_of_bag()

    def document() -> dict[str, Any]:
        names = ("mse", "r2", "brier", "error_rate")
        measures = pd.DataFrame([{name: getattr(found, name, None) for name in names}])
        return {
            **analysis.document("fit", found.info, {}),
            **output.records(measures)[0],
            "results": output.records(found.to_frame()),
        }

    output.deliver(options, found._report, found.to_frame, document, found.plot, found.methods)
    return 0
