"""Values with their standard errors, and the intervals, tests and contrasts that follow."""

import functools
import importlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from rinfer.common.arrays import Booleans, Floats
from rinfer.common.settings import Unset, check_choice, check_level
from rinfer.diagnostics import Diagnostic, TooFewTreesWarning, recording
from rinfer.errors import suggest
from rinfer.results import methods, report, scales
from rinfer.results.base import Result
from rinfer.results.comparisons import COMPARISONS, DIFFERENCE, compare
from rinfer.results.contrasts import Layout
from rinfer.results.estimand import Contrast, Estimand
from rinfer.results.labels import has_every_class
from rinfer.results.report import Report, RunInfo
from rinfer.variance.linearised import Linearised

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Self


INTERVAL_COLUMNS = ["mean", "std_error", "lower", "upper"]
_NULL = Unset(0)
_EXTRAPOLATION = (
    "A value requires extrapolation if few rows are near it, or if overlap is poor: for at least a "
    "third of the rows, those with similar other features almost never have that value."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """An ensemble's predictions at N points, with their uncertainty.

    It is made by :meth:`Ensemble.estimate`, ``average`` and ``partial_dependence``. The uncertainty
    is about the ensemble's expected prediction, not the true function or a new observation. With
    several stages that expectation is close to the true function, and the intervals aim to cover
    the true function.

    Attributes
    ----------
    mean, std_error : ndarray of shape (N,)
    zeta_1, zeta_k : ndarray of shape (N,)
        The two variance parameters of Mentch and Hooker (2016). Under ``Jackknife`` and
        ``Crossed``, zeta_1 is derived from the estimated sampling variance.
    trees_agree : ndarray of bool, shape (N,)
        Where all trees gave the same prediction. The standard error there is 0, which means
        that the uncertainty could not be measured, not that there is none.
    monte_carlo_share : ndarray of shape (N,) or None
        The share of the variance estimate that is Monte Carlo noise, under ``Internal`` and
        ``External``. The other methods subtract that noise.
    df : ndarray of shape (N,)
        Degrees of freedom of the t distribution behind the intervals; infinite for the normal.
    scale : {"identity", "log", "logit", "score", "skewed", "range"}
        The scale on which intervals are symmetric; "score" for Wilson's interval, "skewed" for the
        interval of a permutation importance, and "range" where each value has a scale of its own.
    extrapolation : ndarray of bool, shape (N,), or None
        Which values of a curve require extrapolation, because overlap is poor or few rows are near.
        A contrast does if any of its values does. None where this is not assessed.
    points : DataFrame
    info : RunInfo
    warnings : tuple of Diagnostic
    kind : str
        What is estimated, such as "prediction", "average", "curve", "slope" or "contrast".
    corrected : bool
        Whether the one-step correction was added. The zetas then describe the part of the fit that
        the correction's basis cannot express, and are NaN if the estimate does not depend on the
        trees.
    covariance : ndarray of shape (N, N)
        Only a joint estimate has it. Its diagonal is ``std_error ** 2``, and it has no negative
        eigenvalue. Prefer :meth:`contrast` to products with it, which can overstate a variance.
    """

    mean: Floats
    std_error: Floats
    zeta_1: Floats
    zeta_k: Floats
    trees_agree: Booleans
    monte_carlo_share: Floats | None
    df: Floats
    scale: str
    points: pd.DataFrame
    info: RunInfo
    warnings: tuple[Diagnostic, ...] = field(default=(), kw_only=True)
    _estimand: Estimand
    #: None for a non-joint estimate that an earlier release pickled.
    _core: Linearised | None = None
    extrapolation: Booleans | None = field(default=None, kw_only=True)

    @property
    def kind(self) -> str:
        return self._estimand.kind

    @property
    def corrected(self) -> bool:
        return self._estimand.corrected

    @property
    def covariance(self) -> Floats:
        correlation = self._joint("covariance").parts.correlation
        return correlation * np.outer(self.std_error, self.std_error)

    def contrast(self, weights: Any, comparison: str = DIFFERENCE) -> "Estimate":
        """Estimate differences, ratios or other weighted sums of the values of a joint estimate.

        Parameters
        ----------
        weights : list, matrix, dict, Series, DataFrame or str
            A weight for each value, or a row of them for each contrast. A dict, a Series or a
            frame's columns are matched to the values' labels, and omitted values get a weight of 0.
            "reference" subtracts the first value from each of the others, "sequential" subtracts
            each value from the next, and "pairwise" subtracts each from every later one. With
            classes, weights that omit the class apply within each class. For curves ``by``
            subgroup, a scheme or weights for the values apply within each subgroup. A second
            contrast, of that result, compares the subgroups.
        comparison : {"difference", "ratio", "odds_ratio"}, default "difference"
            For ratios and odds ratios the weights are exponents, and must sum to 0: ``[-1, 1]`` is
            the second value, or its odds, over the first. A ratio is NaN, with a warning, if a
            value is 0 or its sign is uncertain. So is an odds ratio that involves a probability of
            1.

        Returns
        -------
        Estimate
            A joint estimate, with a row for each contrast.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> curve = model.partial_dependence("x1", [5, 15])
        >>> curve.contrast([-1, 1]).points.index.tolist()
        ['(x1=15) - (x1=5)']
        >>> curve.contrast("reference", comparison="ratio").mean.round().tolist()
        [3.0]
        """
        check_choice("comparison", comparison, tuple(COMPARISONS))
        core, described, index = self._joint("contrast"), self._estimand, self.points.index
        is_ratio = comparison != DIFFERENCE
        layout = Layout(index, self.info.classes, described.n_by, isinstance(described, Contrast))
        matrix, labels = layout.weights_of(weights, is_ratio)
        is_used = np.abs(matrix).sum(axis=0) > 0
        used = described.for_contrast(self.points, is_used, np.isnan(self.mean))
        contrast = Contrast.taken_from(used, comparison, layout.n_by_among(labels))
        if described.ranges and not is_ratio:
            ranges = (scales.Range.of_sum(described.ranges, row) for row in matrix)
            contrast = replace(contrast, ranges=tuple(ranges))
        # Whether the trees are enough is judged anew for the contrast's own variance.
        earlier = [w for w in self._warnings_about(is_used) if w.category is not TooFewTreesWarning]
        with recording(Diagnostic(each, each.category) for each in earlier) as warnings:
            core = compare(core, matrix, comparison, described.limits, index, self.scale == "log")
            scale = "log" if is_ratio else contrast.scale
            result = Estimate._of(core, contrast, pd.DataFrame(index=labels), self.info, scale)
        if self.extrapolation is not None:
            result = replace(result, extrapolation=(matrix != 0) @ self.extrapolation)
        result._keep(warnings)
        return result

    def of_class(self, label: Any) -> "Estimate":
        """Return the part of a classifier's estimate that is about one class.

        Parameters
        ----------
        label : object
            One of ``classes_``.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> iris = datasets.load_r_dataset("iris")
        >>> model = EnsembleClassifier(variance=Internal(20, 20), random_state=0)
        >>> shares = model.fit(iris[["Sepal.Length"]], iris["Species"]).average()
        >>> shares.of_class("setosa").info.target
        'P(Species = setosa)'
        """
        classes = self.info.classes
        if not has_every_class(self.points.index, classes):
            raise ValueError(
                "This estimate does not have a row for each class, so of_class does not apply. "
                "Use the estimate as it is."
            )
        if label not in classes:
            raise ValueError(f"There is no class {label!r}. {suggest(label, classes)}")
        rows = np.arange(classes.index(label), len(self.mean), len(classes))
        own: dict[str, Any] = {
            name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        is_own = np.isin(np.arange(len(self.mean)), rows)
        target = self.info.target.removesuffix("class)") + f"{label})"
        return replace(
            self,
            points=self.points.iloc[rows, :-1].droplevel(-1),
            info=replace(self.info, target=target, label=label, classes=()),
            _core=self._core and self._core.take(rows),
            warnings=tuple(
                Diagnostic(each, each.category) for each in self._warnings_about(is_own)
            ),
            **own,
        )

    def conf_int(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return confidence intervals, pointwise by default.

        Parameters
        ----------
        confidence_level : float, default 0.95
        simultaneous : bool, default False
            Give a band with simultaneous coverage at all of the points. It needs a joint estimate.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with the index of the points.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> list(model.estimate([[10]]).conf_int(0.9))
        ['lower', 'upper']
        """
        check_level("confidence_level", confidence_level)
        tail = (1 - confidence_level) / 2
        if simultaneous:
            tail = self._joint("simultaneous band").tail_for_all(confidence_level)
        ends = self._scale().ends(scales.quantile(self.df, tail))
        return pd.DataFrame({"lower": ends[0], "upper": ends[1]}, index=self.points.index)

    def test(self, value: Any = _NULL) -> "ValueTest":
        """Test that what is estimated equals ``value``.

        The test rejects exactly when the interval at the matching level excludes the value. Where
        all trees agree there is no test, except for performance scores.

        Parameters
        ----------
        value : float or array of shape (N,), optional
            By default 0, or 1 for ratios.

        Returns
        -------
        ValueTest

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> (model.estimate([[5], [15]]).test(30).pvalue < 0.001).tolist()
        [True, False]
        """
        values = np.asarray((self._estimand.null or 0) if value is _NULL else value)
        is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not is_numeric or values.shape not in ((), self.mean.shape):
            raise ValueError(
                f"value must be a finite number, or one for each of the {len(self.mean):,} "
                f"points; got {value!r}."
            )
        values = np.broadcast_to(values.astype(float), self.mean.shape)
        statistic = self._scale().statistic(values)
        pvalue = 2 * special.stdtr(self.df, -np.abs(statistic))
        return ValueTest(values, statistic, pvalue, self, warnings=self.warnings)

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each point.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, ``zeta_1``, ``zeta_k``,
            ``trees_agree``, and ``monte_carlo_share`` where the method has it. A contrast also has
            the ``pvalue`` of no difference, unless the intervals are simultaneous. A curve and its
            contrasts end with ``extrapolation``.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> list(model.estimate([[10]]).to_frame())[:4]
        ['mean', 'std_error', 'lower', 'upper']
        """
        interval = self.conf_int(confidence_level, simultaneous=simultaneous)
        columns = {
            "mean": self.mean,
            "std_error": self.std_error,
            "lower": interval["lower"].to_numpy(),
            "upper": interval["upper"].to_numpy(),
            "zeta_1": self.zeta_1,
            "zeta_k": self.zeta_k,
            "trees_agree": self.trees_agree,
        }
        if self.monte_carlo_share is not None:
            columns["monte_carlo_share"] = self.monte_carlo_share
        if self._estimand.null is not None and not simultaneous:
            columns["pvalue"] = self.test().pvalue
        if self.extrapolation is not None:
            columns["extrapolation"] = self.extrapolation
        return pd.DataFrame(columns, index=self.points.index)

    def plot(
        self,
        x: Hashable | None = None,
        *,
        confidence_level: float = 0.95,
        ax: "Axes | None" = None,
        kind: str | None = None,
        positions: Any = None,
    ) -> "Axes":
        """Draw the values and their intervals; for a joint estimate, its band too.

        Of two classes only the second is drawn. For the first, use :meth:`of_class`.

        Parameters
        ----------
        x : column name, optional
            The feature along the horizontal axis. By default the one feature that differs
            between the points, or else their index.
        confidence_level : float, default 0.95
        ax : matplotlib Axes, optional
        kind : {"lines", "heatmap"}, optional
            For a curve of two features. By default lines, if one has at most eight values.
        positions : two columns of coordinates, or the names of two features, optional
            Draw predictions as two maps, of the value and of the interval's width. That is the
            default if the points form a regular grid in two features. ``ax`` is then two axes.

        Returns
        -------
        Axes
            Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.partial_dependence("x1").plot().get_xlabel()
        'x1'
        """
        if positions is not None and self._estimand.kind != "prediction":
            raise ValueError(
                "Only predictions at points can be drawn as maps; leave out positions."
            )
        return self._draw(confidence_level, ax, x=x, kind=kind, positions=positions)

    def summary(self, confidence_level: float = 0.95, *, simultaneous: bool = False) -> str:
        """Return the full report, with every row, the settings, the caveats and the warnings.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.estimate([[10]]).summary(0.9).splitlines()[0]
        'Expected prediction of y, 90% intervals'
        """
        return self._report(confidence_level, simultaneous).full(self.warnings)

    def methods(self, *, simultaneous: bool = False) -> str:
        """Write a paragraph for the methods section of a paper, with versions and references.

        Parameters
        ----------
        simultaneous : bool, default False
            Whether the paper reports simultaneous intervals.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> "partially linear model" in Ensemble().fit(X, y).slopes().methods()
        True
        """
        band = [methods.SIMULTANEOUS] if simultaneous else []
        return methods.paragraph(self.info, [*self._methods(), *band], self.warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_estimand" not in state:
            # Only storage knows every analysis that an old estimate could be of.
            state = importlib.import_module("rinfer.storage.old_results").migrated(state)
        super().__setstate__(state)

    @classmethod
    def _of(
        cls, core: Linearised, estimand: Estimand, points: pd.DataFrame, info: RunInfo, scale: str
    ) -> "Self":
        """Build the result, and warn if its variance is unreliable."""
        core.warn(scale, points.index)
        return cls(
            core.values,
            core.std_error,
            *core.zetas,
            core.trees_agree,
            core.monte_carlo_share,
            core.df,
            scale,
            points,
            info,
            estimand,
            core,
        )

    def _warnings_about(self, is_used: Booleans) -> list[Diagnostic]:
        """Leave out the warnings that concern only the other rows."""
        others = set(self.points.index[~is_used]) - set(self.points.index[is_used])
        warnings = map(Diagnostic.of, self.warnings)
        return [each for each in warnings if not (each.rows and others.issuperset(each.rows))]

    def _joint(self, wanted: str) -> Linearised:
        if self._core is None or not self._core.parts.is_joint:
            raise ValueError(
                f"This estimate treats each point separately, so it has no {wanted}. Get a joint "
                "one with model.estimate(points, joint=True)."
            )
        return self._core

    def _scale(self) -> scales.Scale:
        std_error, info = np.where(self.trees_agree, np.nan, self.std_error), self.info
        if self.scale == "range":
            return scales.InRanges(self.mean, std_error, self._estimand.ranges)
        if self.scale == "skewed":
            noise = np.diag(self._joint("interval").parts.from_trees)
            return scales.Skewed(self.mean, std_error, self._estimand.least_slope, noise)
        if self.scale == "log":
            return scales.Logarithmic(self.mean, std_error)
        if self.scale != "identity":
            return scales.Probabilities(self.mean, std_error, self.scale, info.n_units)
        # The paper's own interval is left as it is.
        is_clipped = self._estimand.is_probability(info) and (info.n_stages > 1 or self.corrected)
        return scales.Symmetric(self.mean, std_error, is_clipped)

    def _draw(self, level: float, ax: "Axes | None", **how: Any) -> "Axes":
        from rinfer.results.plots.drawing import Drawing
        from rinfer.results.plots.joint import Wording
        from rinfer.results.plots.style import note_too_few_trees

        classes = self.info.classes
        # The other class's values mirror these, unless they are ratios.
        is_mirrored = len(classes) == 2 and self._estimand.null != 1
        if is_mirrored and has_every_class(self.points.index, classes):
            return self.of_class(classes[1])._draw(level, ax, **how)
        core, band = self._core, None
        if core is not None and core.parts.is_joint:
            band = functools.partial(self.conf_int, level, simultaneous=True)
        words = Wording(self.info._in_words(self._estimand.quantity(self.info)), level)
        drawing = Drawing(self.to_frame(level), band, self.points, self.info, words, ax, **how)
        ax = self._estimand.plot(drawing)
        if self._lacks_trees:
            note_too_few_trees(ax)
        return ax

    @property
    def _lacks_trees(self) -> bool:
        return self._core is not None and bool(self._core.lacks_trees.any())

    def _methods(self) -> list[str]:
        form = methods.about_form(self.scale, bool(np.isfinite(self.df).any()))
        sentences = self._estimand.methods(self.info, self.points, form)
        if self.extrapolation is not None and (count := self.extrapolation.sum()):
            which = (
                f"Of {len(self.mean):,} values, {count:,}" if len(self.mean) > 1 else "The value"
            )
            sentences.append(f"{which} required extrapolation.")
        return sentences

    def _report(self, confidence_level: float = 0.95, simultaneous: bool = False) -> Report:
        described, info = self._estimand, self.info
        frame = self.to_frame(confidence_level, simultaneous=simultaneous)
        notes = described.meaning(info, self.points, False)
        if self.extrapolation is not None and self.extrapolation.any():
            notes.append(_EXTRAPOLATION)
        if simultaneous:
            notes.append("The intervals are simultaneous.")
        if self.monte_carlo_share is not None and (measured := self.std_error > 0).any():
            notes += report.noise_notes(float(np.median(self.monte_carlo_share[measured])))
        if described.is_probability(info) and (
            frame["lower"].min() < 0 or frame["upper"].max() > 1
        ):
            notes.append(
                "Some of these intervals extend beyond [0, 1]; those of Jackknife stay inside."
            )
        quantity, form = (
            described.quantity(info),
            "simultaneous band" if simultaneous else "intervals",
        )
        return Report(
            f"{quantity[0].upper()}{quantity[1:]}, {100 * confidence_level:g}% {form}",
            info,
            described.table(frame, info),
            described.gist(info, self.points, False),
            notes,
            described.facts,
            uses_variance=described.uses_variance,
        )


@dataclass(frozen=True, eq=False, repr=False)
class ValueTest(Result):
    """A two-sided test of each value of an :class:`Estimate`.

    Attributes
    ----------
    value, statistic, pvalue : ndarray of shape (N,)
        The last two are NaN where all trees agree, since there is then no variance estimate.
    """

    value: Floats
    statistic: Floats
    pvalue: Floats
    #: None for a test that an earlier release pickled.
    _estimate: Estimate | None = None
    warnings: tuple[Diagnostic, ...] = field(default=(), kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """Return each estimate's ``mean`` and ``std_error``, the ``value`` and its test.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> list(model.estimate([[10]]).test(20).to_frame())
        ['mean', 'std_error', 'value', 'statistic', 'pvalue']
        """
        tests = {name: getattr(self, name) for name in ("value", "statistic", "pvalue")}
        if self._estimate is None:
            return pd.DataFrame(tests)
        frame = self._estimate.to_frame()
        return frame[["mean", "std_error"]].assign(**tests, **frame.filter(["extrapolation"]))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each p-value against a level of 0.05.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> ax = model.estimate([[10]]).test(20).plot()
        """
        from rinfer.results.plots.tests import plot_pvalues

        return plot_pvalues(self.to_frame()["pvalue"], 0.05, self._report().title, ax)

    def __repr__(self) -> str:
        return repr(self.to_frame()) if self._estimate is None else super().__repr__()

    def _repr_html_(self) -> str:
        return self.to_frame()._repr_html_() if self._estimate is None else super()._repr_html_()

    @property
    def info(self) -> RunInfo:
        return self._tested.info

    @property
    def _tested(self) -> Estimate:
        if self._estimate is None:
            raise ValueError("An earlier release stored only this test's numbers; use to_frame().")
        return self._estimate

    def _methods(self) -> list[str]:
        return [*self._tested._methods(), "Tests are two-sided, and invert those intervals."]

    def _report(self) -> Report:
        info, described = self._tested.info, self._tested._estimand
        table = report.with_tests_as_text(self.to_frame(), info.n)
        if (marks := table.pop("extrapolation") if "extrapolation" in table else None) is not None:
            table = table.assign(extrapolation=np.where(marks, "yes", "")) if marks.any() else table
        title = f"Test of the {described.quantity(info)}"
        return replace(self._tested._report(), title=title, table=table)


def plot_curves(curves: Sequence[Estimate], confidence_level: float, axes: Any) -> np.ndarray:
    """Draw curves of one feature each, side by side on one scale."""
    from rinfer.results.plots.joint import plot_panel

    draws = [functools.partial(each._draw, confidence_level, in_panel=True) for each in curves]
    return plot_panel(draws, axes)
