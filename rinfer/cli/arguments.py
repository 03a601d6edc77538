"""The commands and their options. A command's module is imported only to run it."""

import argparse
import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from rinfer.cli import model_options
from rinfer.diagnostics import UsageWarning, warn
from rinfer.version import __version__

_AS_FEATURE = "The other column is then a feature, unless you --ignore it."
_IF_TWICE = {
    "groups": (
        f"{_AS_FEATURE} For nested groups, give the coarser one. Crossed groups are not supported."
    ),
    "target": f"{_AS_FEATURE} A time and an event need a survival model, which rinfer lacks.",
    "weights": _AS_FEATURE,
}


class _Once(argparse.Action):
    """Store a flag's value, and warn if it replaces an earlier value."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        if given.get(self.dest, values) != values:
            warn(
                f"{option_string} takes one value, and was given twice. {values} is used, and "
                f"{given[self.dest]} is not. {_IF_TWICE.get(self.dest, '')}",
                UsageWarning,
            )
        given[self.dest] = values
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: object) -> None:
        # An abbreviation that works today could become ambiguous when an option is added.
        super().__init__(allow_abbrev=False, **settings)  # type: ignore[arg-type]
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def with_negatives_joined(arguments: Sequence[str]) -> list[str]:
    """Join a list such as -9,-99 to its flag, since argparse would take the list for an option."""
    words: list[str] = []
    for word in arguments:
        takes_list = words[-1:] in (["--missing"], ["--not-missing"], ["--values"], ["--contrast"])
        if takes_list and re.match(r"-([\d.,]|-*$)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rinfer", description="Confidence intervals and feature tests for R's tree ensembles."
    )
    parser.add_argument("--version", action="version", version=f"rinfer {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    _fit(command("fit", "report the out-of-bag fit of the model"))
    _performance(
        command("performance", "estimate the error, R squared or AUC, with confidence intervals")
    )
    _check(
        command("check", "check a forest or a tree from R: its data, performance and importances")
    )
    _intervals(command("intervals", "give confidence intervals for predictions"))
    _curve(
        command(
            "curve",
            "estimate the partial dependence on one or two features, with a confidence band",
        )
    )
    _average(command("average", "estimate the mean prediction or response, overall or by subgroup"))
    _importance(command("importance", "measure how much each feature adds to the others"))
    _slopes(
        command(
            "slopes",
            "estimate the change in the target per unit of each feature, adjusted for the others",
        )
    )
    _interaction(
        command("interaction", "test whether the effect of one feature depends on another")
    )
    _test(
        command("test", "run Mentch and Hooker's test of whether features change the predictions")
    )
    _replicate(
        command("replicate", "rerun a study from Mentch and Hooker's paper, or list the studies")
    )
    command("doctor", "check R, rpy2 and the R packages").set_defaults(module="doctor")
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="performance", entry="run_fit", at=None)
    _data_options(parser)
    model_options.add_options(parser)
    _output_options(parser)


def _performance(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="performance", question="performance")
    _data_options(parser)
    about = (
        "a test set, with its own column for any --groups or --weights; default: score out of bag"
    )
    parser.add_argument("--at", type=Path, metavar="ROWS", help=about)
    _score_options(parser)
    model_options.add_options(parser)
    _level_option(_output_options(parser))


def _check(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="check", question="check")
    parser.add_argument(
        "forest", type=Path, metavar="FOREST", help="the saved forest or tree, an rds or rda file"
    )
    _data_options(parser, has_forest=True)
    about = "a test set to score the forest on too, with its own column for any --groups"
    parser.add_argument("--at", type=Path, metavar="ROWS", help=about)
    _score_options(parser)
    model_options.add_options(parser, has_forest=True)
    _level_option(group := _output_options(parser))
    about = "also write everything as one self-contained web page"
    group.add_argument("--report", type=Path, metavar="FILE", help=about)


def _score_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scores")
    group.add_argument(
        "--cv",
        type=_name,
        metavar="N|saved|COL",
        help="cross-validate: a number of folds, the resampling that caret saved, or a column of "
        "fold labels",
    )
    about = "further metrics: mae, squared_correlation, accuracy, kappa, mcc, tss, precision, f1"
    _column_list(group, "--metrics", about)


def _intervals(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="intervals")
    _data_options(parser)
    where = parser.add_argument_group("points (by default, one typical row)")
    either = where.add_mutually_exclusive_group()
    either.add_argument("--at", type=Path, metavar="POINTS", help="a file with one row per point")
    either.add_argument("--vary", metavar="COL", help="vary this feature in a typical row")
    parser.add_argument(
        "--new",
        action="store_true",
        help="give prediction intervals for new observations, not confidence intervals",
    )
    model_options.add_options(parser)
    _interval_options(_output_options(parser))


def _curve(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="effects", entry="run_curve")
    _data_options(parser)
    group = parser.add_argument_group("curve")
    group.add_argument(
        "--vary",
        type=_names,
        action="extend",
        required=True,
        metavar="A[,B]",
        help="the feature to vary, or two of them",
    )
    group.add_argument(
        "--values",
        type=_names,
        action="append",
        default=[],
        metavar="X,Y",
        help="the values to use; repeat for each feature; default: a grid within the data",
    )
    group.add_argument(
        "--at",
        type=Path,
        metavar="ROWS",
        help="the rows to average over; default: 250 training rows",
    )
    about_by = (
        "give a curve for each subgroup; also --ignore the column if it is not a feature. A "
        "--contrast scheme then applies within each subgroup, and a second one compares the "
        "subgroups"
    )
    _mean_options(parser, group, about_by)


def _average(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="effects", entry="run_average", at=None)
    _data_options(parser)
    about_by = (
        "give a mean for each subgroup; with --corrected, this is the subgroup's mean response"
    )
    _mean_options(parser, parser.add_argument_group("average"), about_by)


def _mean_options(
    parser: argparse.ArgumentParser, group: argparse._ArgumentGroup, about_by: str
) -> None:
    group.add_argument(
        "--by", type=_names, action="extend", default=[], metavar="COL[,COL]", help=about_by
    )
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--corrected",
        action="store_true",
        default=None,
        help="add the one-step correction; the default with stages or --debias",
    )
    either.add_argument(
        "--uncorrected",
        action="store_false",
        default=None,
        dest="corrected",
        help="do not add the one-step correction",
    )
    model_options.add_options(parser)
    _interval_options(_output_options(parser))


def _importance(parser: argparse.ArgumentParser) -> None:
    group = _feature_effect_options(
        parser, "importance", "the features to measure, one at a time; default: all"
    )
    group.add_argument(
        "--set",
        type=_named_set,
        action="append",
        dest="sets",
        metavar="NAME=A,B",
        help="a named set of features to measure jointly; repeat for each set",
    )
    group.add_argument(
        "--plain",
        action="store_true",
        help="permute each feature without conditioning on the others",
    )
    group.add_argument(
        "--permutation",
        action="store_true",
        help="give Breiman's permutation importance, as R prints it, with intervals and ranks",
    )
    model_options.add_options(parser)
    _level_option(_output_options(parser))


def _slopes(parser: argparse.ArgumentParser) -> None:
    _feature_effect_options(parser, "slopes", "the features to give slopes for; default: all")
    model_options.add_options(parser)
    _interval_options(_output_options(parser))


def _interaction(parser: argparse.ArgumentParser) -> None:
    _feature_effect_options(
        parser, "interaction", "test every pair of these features; default: all"
    )
    model_options.add_options(parser)
    _level_option(_output_options(parser))


def _feature_effect_options(
    parser: argparse.ArgumentParser, name: str, about_features: str
) -> argparse._ArgumentGroup:
    parser.set_defaults(module="feature_effects", question=name, at=None, sets=[])
    _data_options(parser)
    group = parser.add_argument_group(name)
    _column_list(group, "--features", f"{about_features}. The other --columns are adjusted for")
    return group


def _level_option(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--confidence-level", type=float, default=0.95, metavar="P", help="default: 0.95"
    )


def _interval_options(group: argparse._ArgumentGroup) -> None:
    _level_option(group)
    group.add_argument(
        "--contrast",
        type=_names,
        action="append",
        default=[],
        metavar="WEIGHTS",
        help="compare the rows: reference, sequential, pairwise, -1,0,1 or LABEL=1,LABEL=-1",
    )
    group.add_argument(
        "--comparison",
        choices=("difference", "ratio", "odds_ratio"),
        type=lambda word: word.replace("-", "_"),
        default="difference",
        help="the kind of comparison that --contrast makes; default: difference",
    )
    group.add_argument("--simultaneous", action="store_true", help="give simultaneous intervals")


def _test(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="feature_tests")
    _data_options(parser)
    group = parser.add_argument_group("test")
    _column_list(
        group, "--features", "test these features jointly; default: test each feature separately"
    )
    group.add_argument(
        "--at", type=Path, metavar="POINTS", help="the points to test at; default: 20 training rows"
    )
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--against",
        choices=("permuted", "reduced"),
        default="permuted",
        help="permute the features or drop them; default: permuted",
    )
    either.add_argument("--battery", action="store_true", help="run the paper's four comparisons")
    model_options.add_options(parser)
    _output_options(parser)


def _replicate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(module="studies")
    parser.add_argument("study", nargs="?", help="the study to run; omit it to list the studies")
    parser.add_argument(
        "--quick", action="store_true", help="run a reduced version, within a minute"
    )
    parser.add_argument(
        "--folder", type=Path, help="where to write results and checkpoints; default: rinfer-STUDY"
    )
    parser.add_argument(
        "--datasets",
        type=int,
        metavar="N",
        help="the number of simulated data sets; default: the paper's 250",
    )
    parser.add_argument("--data", type=Path, metavar="FILE", help="for ebird: the file of reports")
    parser.add_argument(
        "--target", default="detected", metavar="COL", help="for ebird: the response"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed; default: 0"
    )
    parser.add_argument(
        "--jobs", type=int, default=-1, metavar="N", help="worker processes; default: all cores"
    )
    _file_options(parser)


def _auto_or_count(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number of trees or auto, not {text!r}") from None


def _data_options(parser: argparse.ArgumentParser, has_forest: bool = False) -> None:
    parser.add_argument(
        "data",
        type=Path,
        nargs="?",
        metavar="DATA",
        help="a text, xlsx, Parquet, Feather, R, SPSS, Stata or SAS file; optional if the forest "
        "holds its data",
    )
    parser.add_argument(
        "--target", metavar="COL", help="the response, unless the forest records it"
    )
    parser.add_argument(
        "--classes",
        action="store_true",
        help="treat the target as classes; the default for text with three or more labels",
    )
    parser.add_argument(
        "--positive",
        metavar="LABEL",
        help="which of a target's two labels is the event; default: the second level, or the label "
        "that sorts last",
    )
    parser.add_argument(
        "--groups",
        metavar="COL",
        help="a column that labels clusters of dependent rows, such as sites",
    )
    _column_list(
        parser,
        "--positions",
        "a column of dates or times, or two or three of coordinates, if nearby rows are dependent",
    )
    parser.add_argument(
        "--n-blocks", type=int, metavar="N", help="the number of blocks of --positions; default: 20"
    )
    parser.add_argument(
        "--weights",
        type=_name,
        metavar="COL",
        help="a column of sampling weights, or a rate's exposure; not frequency weights",
    )
    _forest_options(parser, has_forest)
    _file_options(parser)


def _forest_options(parser: argparse.ArgumentParser, has_forest: bool) -> None:
    group = parser.add_argument_group("a forest from R")
    if not has_forest:
        about = (
            "a forest that R grew on DATA, as an rds or rda file; --n-trees grows a new one with "
            "the same settings"
        )
        group.add_argument("--forest", type=Path, metavar="FILE", help=about)
    group.add_argument(
        "--forest-name", metavar="NAME", help="which forest to use, if the file has several"
    )
    group.add_argument(
        "--regrow",
        type=_auto_or_count,
        metavar="N",
        help="the number of trees to regrow for the variance, or auto for as few as each question "
        "needs; default: 10,000 or more, unless the forest's own in-bag counts are enough",
    )
    group.add_argument(
        "--argument",
        dest="arguments",
        action="append",
        metavar="NAME=VALUE",
        help="an argument that R did not save, such as nodesize=20, sampsize=40,40 or "
        "weights=COLUMN",
    )


def _file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data")
    _column_list(group, "--columns", "the features; default: every column except the target")
    _column_list(group, "--ignore", "columns to leave out")
    _column_list(group, "--categorical", "columns to treat as categories, or a yes/no target")
    _column_list(group, "--numeric", "columns of text or labelled codes to treat as numbers")
    codes = "such as .,-999, or age=99 for one column"
    _column_list(group, "--missing", f"more codes for a missing value, {codes}")
    _column_list(
        group, "--not-missing", "codes that are real values, not missing, such as NA or country=NA"
    )
    group.add_argument(
        "--footer",
        type=_count,
        metavar="N",
        help="the number of rows at the bottom to leave out; default: any rows of totals",
    )
    group.add_argument(
        "--table", metavar="NAME", help="which sheet to read, or which table of an rda or zip file"
    )
    group.add_argument("--at-table", metavar="NAME", help="like --table, for the file of --at")
    group.add_argument(
        "--encoding", metavar="NAME", help="the text encoding, such as cp1250; default: detected"
    )
    group.add_argument(
        "--separator",
        type=_separator,
        metavar="CHAR",
        help="the column separator: a character, or tab",
    )
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,"
    )


def _output_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--format", choices=("table", "csv", "json"), default="table")
    group.add_argument(
        "--output", type=Path, metavar="FILE", help="write to this file instead of standard output"
    )
    group.add_argument(
        "--methods", action="store_true", help="add a methods paragraph, with references"
    )
    group.add_argument("--verbose", action="store_true", help="print the settings and all caveats")
    group.add_argument("--plot", type=Path, metavar="FILE", help="save a plot as png, pdf or svg")
    return group


def _column_list(group: argparse._ActionsContainer, flag: str, summary: str) -> None:
    group.add_argument(flag, type=_names, action="extend", default=[], metavar="A,B", help=summary)


def _name(text: str) -> str:
    # A script's unset variable must not turn the option off.
    if not text.strip():
        raise argparse.ArgumentTypeError("give the name of a column")
    return text


def _names(text: str) -> list[str]:
    """Split the text at commas. A name that contains a comma must be in double quotes."""
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    if not any(names):
        raise argparse.ArgumentTypeError("give at least one name or value")
    return [name for name in names if name]


def _named_set(text: str) -> tuple[str, list[str]]:
    name, has_name, members = text.partition("=")
    if not (has_name and name.strip()):
        raise argparse.ArgumentTypeError("give a name and its columns, like weather=Temp,Wind")
    return name.strip(), _names(members)


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("give a whole number, 0 or more")
    return int(text)


def _separator(text: str) -> str:
    separator = "\t" if text in ("tab", "\\t") else text
    if len(separator) != 1:
        raise argparse.ArgumentTypeError("give one character, or the word tab")
    return separator
