"""Record how a result was computed, and lay out its report as text or HTML."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import Diagnostic
from rinfer.results.labels import with_distinct_labels
from rinfer.version import describe_software

_WIDTH = 100
_MOST_ROWS = 40
# A longer note would push the table past the edge of the screen, so it becomes a footnote.
_LONGEST_NOTE = 40
# Without these the table could be misread, so even the short report has them.
_VITAL_FACTS = (
    "Positive",
    "Against",
    "Labels",
    "Error",
    "Rows",
    "Folds",
    "Stored",
    "Tuning",
    "Position",
)
_ESTIMATES = ("mean", "importance", "std_error", "lower", "upper")


@dataclass(frozen=True)
class RunInfo:
    """How a result was computed.

    Attributes
    ----------
    n, k, m : int
        Rows with a response, rows in a subsample, and trees in the ensemble.
    learner, variance : str
        The learner and the variance method, with their arguments.
    seed : int
        The ``random_state`` that reproduces these trees.
    target : str
        What is predicted: the response's name, or a probability such as ``P(y = yes)``.
    label : object or None
        The label whose probability is predicted; None for a numeric response.
    versions : dict
        The versions of rinfer, and of the R and the package that grew the trees.
    n_stages : int
        With more than one, each of the m subsamples has a tree for every stage.
    n_groups : int or None
    classes : tuple
        A classifier's classes, for which each point has a probability. Otherwise it is empty.
    is_from_r : bool
        Whether the trees are those of a forest that R saved, which ``seed`` does not reproduce.
    n_left_out : int
        The rows of X that are not among the n, because of missing values or, for a forest from
        R, a subset.
    has_missing : bool
        Whether any feature is missing in some of the n rows.
    package : str
        The R package that grew the trees. It is empty for a scikit-learn learner.
    estimator : str
        Which estimator of the variance was used, such as "internal" or "bootstrap".
    with_replacement : bool
    n_regrown : int
        The number of trees that R regrew by the call of a saved forest. Those trees gave the
        variance and, unless ``is_from_r``, the values too.
    n_effective : float or None
        With unequal weights, Kish's effective sample size.
    n_weightless : int
        The rows of X that are not among the n, because their weight is 0.
    estimated_arguments : tuple of str
        The arguments of a saved forest that R did not keep, and that were estimated from its trees.
    trees_ignore_groups : bool
        Whether the trees drew single rows, so that only the variance accounts for the groups.
    blocks : str
        If the groups are blocks, what they are blocks of, such as "time". Otherwise it is empty.
    """

    n: int
    k: int
    m: int
    learner: str
    variance: str
    seed: int
    target: str
    label: Any
    versions: dict[str, str]
    n_stages: int = 1
    n_groups: int | None = None
    classes: tuple[Any, ...] = ()
    is_from_r: bool = False
    n_left_out: int = 0
    has_missing: bool = False
    package: str = field(default="", repr=False)
    estimator: str = field(default="", repr=False)
    with_replacement: bool = field(default=False, repr=False)
    n_regrown: int = field(default=0, repr=False)
    trees_ignore_groups: bool = field(default=False, repr=False)
    n_effective: float | None = field(default=None, repr=False)
    n_weightless: int = field(default=0, repr=False)
    estimated_arguments: tuple[str, ...] = field(default=(), repr=False)
    blocks: str = field(default="", repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "estimator" not in state:
            # Releases up to 0.3 stored only the reprs of the settings.
            learner, method = (state[name].partition("(")[0] for name in ("learner", "variance"))
            is_infinitesimal = re.search(r"infinitesimal=(np\.)?True", state["variance"])
            state = state | {
                "package": {"Rpart": "rpart", "RandomForest": "randomForest"}.get(learner, ""),
                "estimator": "infinitesimal" if is_infinitesimal else method.lower(),
                "with_replacement": method == "Bootstrap",
            }
        vars(self).update(state)

    def _in_words(self, text: str) -> str:
        """Replace "P(y = class)", in which "class" stands for each of the labels."""
        return text.replace(self.target, "each class's probability") if self.classes else text

    @property
    def n_units(self) -> float:
        """The smaller of the number of independent units and the effective sample size."""
        return min(self.n_groups or self.n, self.n_effective or self.n)

    @property
    def in_groups(self) -> str:
        kind = f"blocks of {self.blocks}" if self.blocks else "groups"
        return f" in {self.n_groups:,} {kind}" if self.n_groups else ""

    @property
    def is_single_tree(self) -> bool:
        return self.is_from_r and self.m == 1 and self.package == "rpart"

    @property
    def draws_groups(self) -> bool:
        return bool(self.n_groups) and not self.trees_ignore_groups

    @property
    def is_probability(self) -> bool:
        return self.label is not None or bool(self.classes)


@dataclass(frozen=True)
class Report:
    """What a result prints. ``table`` holds formatted text."""

    title: str
    info: RunInfo
    table: pd.DataFrame
    #: The minimum needed to interpret the table correctly.
    gist: Sequence[str]
    #: The explanations and caveats, which replace the gist in the full report.
    notes: Sequence[str]
    more_facts: dict[str, str] = field(default_factory=dict)
    show_index: bool = True
    #: Whether the result depends on the variance method, which the report then names.
    uses_variance: bool = True

    def __post_init__(self) -> None:
        vars(self)["title"] = self.info._in_words(self.title)

    def full(self, warnings: Iterable[str]) -> str:
        facts = [
            textwrap.fill(f"{name + ':':<10}{fact}", _WIDTH, subsequent_indent=" " * 10)
            for name, fact in self.facts().items()
        ]
        table = _trimmed(self._shown().to_string(index=self.show_index))
        notes = [*self.footnotes(), *self.notes, *(f"Warning: {each}" for each in warnings)]
        return "\n\n".join([self.title, "\n".join(facts), table, _wrapped(notes)])

    def html(self, warnings: Iterable[str]) -> str:
        table = self.table_as_html(_MOST_ROWS)
        lines = [*self._gist(), *_headlines(warnings), _provenance([self], "summary()")]
        # The CSS classes keep a notebook's MathJax away from dollar signs in the user's text.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{html.escape(self.title)}</strong></p>{table}"
            f"<p>{'<br>'.join(map(html.escape, lines))}</p></div>"
        )

    def table_as_html(self, most_rows: int | None = None) -> str:
        return self._with_a_short_head().to_html(index=self.show_index, max_rows=most_rows)

    def _with_a_short_head(self) -> pd.DataFrame:
        table = self._shown()
        if self.show_index and table.index.nlevels == 1 and table.columns.name is None:
            # The index's name fits in the corner, which saves a line.
            return table.rename_axis(index=[None], columns=[table.index.name])
        return table

    def _short(self, most_rows: int | None) -> str:
        table = self._with_a_short_head()
        text = _trimmed(table.to_string(index=self.show_index, max_rows=most_rows))
        return "\n".join([self.title, text, _wrapped(self._gist())])

    def _gist(self) -> list[str]:
        vital = [f"{name}: {v}" for name, v in self.more_facts.items() if name in _VITAL_FACTS]
        return [*self.footnotes(), *vital, *self.gist]

    def _shown(self) -> pd.DataFrame:
        table = self.table.set_axis(with_distinct_labels(self.table.index))
        if marks := self._marks_of_long_notes():
            table["note"] = [marks.get(each, each) for each in table["note"]]
        return table

    def footnotes(self) -> list[str]:
        return [f"{mark} {note}." for note, mark in self._marks_of_long_notes().items()]

    def _marks_of_long_notes(self) -> dict[str, str]:
        notes = self.table.get("note", ())
        long = dict.fromkeys(v for v in notes if isinstance(v, str) and len(v) > _LONGEST_NOTE)
        return {note: f"[{number}]" for number, note in enumerate(long, 1)}

    def facts(self) -> dict[str, str]:
        info = self.info
        stages = f", {info.n_stages} stages" if info.n_stages > 1 else ""
        rows = f"{info.n:,} rows{info.in_groups}"
        trees = f"{info.m:,} trees" + (" per stage" if stages else "")
        sizes = f"k = {info.k:,} in a subsample, m = {trees}"
        lost = ", ".join(info.estimated_arguments)
        regrown = f"{info.n_regrown:,} trees grown by the saved model's call give " + (
            ("the variance" if self.uses_variance else "the residuals")
            if info.is_from_r
            else "all of this result"
        )
        return {
            "Trees": f"{info.learner}{stages}, seed {info.seed}",
            "Sizes": f"n = {rows}, {'a single tree' if info.is_single_tree else sizes}",
            **({"Weights": weights} if (weights := _about_weights(info)) else {}),
            **(
                {"Variance": info.variance}
                if self.uses_variance and not info.is_single_tree
                else {}
            ),
            **({"Regrown": regrown} if info.n_regrown else {}),
            **({"Estimated": f"{lost}, which R did not keep"} if lost else {}),
            **self.more_facts,
            "Software": describe_software(info.versions.items()),
        }


def brief(
    reports: Sequence[Report],
    warnings: Iterable[str],
    more: str = "summary()",
    most_rows: int | None = _MOST_ROWS,
) -> str:
    """Lay out results of one model for reading. ``more`` names the way to the full report."""
    tables = "\n\n".join(each._short(most_rows) for each in reports)
    return "\n".join([tables, *_headlines(warnings), _provenance(reports, more)])


def _headlines(warnings: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(f"Warning: {Diagnostic.of(each).headline}" for each in warnings))


def _provenance(reports: Sequence[Report], more: str) -> str:
    info = reports[0].info
    rows = f"{info.n:,} {'rows' if info.n_effective is None else 'weighted rows'}"
    rows += info.in_groups
    software = describe_software(pair for each in reports for pair in each.info.versions.items())
    return f"{rows}, seed {info.seed}; {software}. Details: {more}"


def _wrapped(sentences: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(each, _WIDTH) for each in sentences)


def _trimmed(table: str) -> str:
    return "\n".join(line.rstrip() for line in table.splitlines())


def _about_weights(info: RunInfo) -> str:
    said = []
    if info.n_effective is not None:
        said.append(f"used; effective n = {info.n_effective:,.1f}")
    if info.n_weightless:
        said.append(f"{info.n_weightless:,} rows of weight 0 were dropped")
    return "; ".join(said)


def number_format(std_error: Floats, values: Floats) -> str:
    """Return a format that shows a typical standard error to three digits, at any scale."""
    positive = std_error[std_error > 0]
    if not len(positive):
        return ".10g"
    decimals = 2 - math.floor(math.log10(np.median(positive)))
    largest = max(float(np.abs(values).max()), float(positive.max()))
    # Use an exponent for very small errors, and where a double's 15 or so digits run out.
    if decimals > 9 or largest >= 1e15:
        return f".{min(max(decimals + math.floor(math.log10(largest)), 2), 16)}e"
    return f".{max(decimals, 0)}f"


def format_pvalue(pvalue: float) -> str:
    # A double underflows near 1e-308, so a p-value below this floor may have become 0.
    return "<1e-300" if pvalue < 1e-300 else f"{pvalue:.3g}"


def format_bound(bound: float) -> str:
    if np.isnan(bound):
        return "unknown"
    if 0 < bound < 1e-100:
        # The test rejects, but none of its scores gives a larger bound.
        return "over 0"
    return f"{bound:.0f}" if 100 <= bound < 1e9 else f"{bound:.3g}"


def with_tests_as_text(frame: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    """Format estimates and tests as text, and drop ``n_rows`` and ``note`` if they add nothing.

    Each row shows its own standard error to three digits, since rows can differ in their units.
    """
    table = frame.astype(object)
    estimates = [name for name in _ESTIMATES if name in frame]
    if "std_error" in frame and len(frame):
        rows = zip(frame[estimates].to_numpy(float), frame["std_error"], strict=True)
        table[estimates] = [_as_text(values, std_error) for values, std_error in rows]
    formats = {"statistic": "{:.2f}".format, "pvalue": format_pvalue, "pvalue_holm": format_pvalue}
    for name in formats.keys() & set(frame):
        table[name] = frame[name].map(formats[name], na_action="ignore")
    defaults = {"n_rows": n_rows, "note": ""}
    uninformative = [
        name for name in defaults if name in frame and (frame[name] == defaults[name]).all()
    ]
    return table.astype(object).where(table.notna(), "").drop(columns=uninformative)


def with_short_ends(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Round the ends of a score interval to four digits where the standard error is 0."""
    is_flat, ends = frame["std_error"] == 0, ["lower", "upper"]
    table.loc[is_flat, ends] = frame.loc[is_flat, ends].map("{:.4g}".format)
    return table


def _as_text(values: Floats, std_error: float) -> list[str]:
    if np.isnan(values).any():
        return [""] * len(values)
    return [format(value, number_format(np.array([std_error]), values)) for value in values]


def noise_notes(share: float | None) -> list[str]:
    """Return the note on Monte Carlo noise in the variance of Internal or External."""
    if share is None:
        return []
    # Above one half, the noise is larger than the variance that is being estimated.
    advice = ", so it is too large: raise n_mc, or use Jackknife" if share > 0.5 else ""
    return [f"About {share:.0%} of the variance estimate is Monte Carlo noise{advice}."]
