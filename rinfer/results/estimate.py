"""Hold predictions with their standard errors, and derive intervals and tests from them."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.common.settings import check_level
from rinfer.errors import suggest, warn
from rinfer.results import methods, report, wording
from rinfer.results.classes import CLASS, has_every_class, weights_by_class
from rinfer.results.joint import Joint
from rinfer.results.labels import label_texts
from rinfer.results.probabilities import Probabilities
from rinfer.results.report import Report, RunInfo
from rinfer.results.reported import Reported
from rinfer.results.subgroups import BySubgroup

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class ValueTest:
    """A two-sided test of each value.

    Attributes
    ----------
    value, statistic, pvalue : ndarray of shape (N,)
        The last two are NaN where all trees agree, since there is then no variance to test by.
    """

    value: Floats
    statistic: Floats
    pvalue: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Reported):
    """An ensemble's predictions at N points, with their uncertainty.

    It is made by :meth:`Ensemble.estimate`, ``average`` and ``partial_dependence``. The uncertainty
    is about the ensemble's expected prediction, not the true function or a new observation. With
    several stages that expectation is close to the true function, and the intervals aim at it.

    Attributes
    ----------
    mean, std_error : ndarray of shape (N,)
    zeta_1, zeta_k : ndarray of shape (N,)
        The two variance parameters of Mentch and Hooker (2016). Under ``Jackknife`` and
        ``Crossed``, zeta_1 is the value that their estimate of the data's variance implies.
    trees_agree : ndarray of bool, shape (N,)
        Where all trees gave the same prediction. The standard error there is 0, which means
        that the uncertainty could not be measured, not that there is none.
    monte_carlo_share : ndarray of shape (N,) or None
        The share of the variance estimate that is Monte Carlo noise, under ``Internal`` and
        ``External``. The other methods subtract that noise.
    df : ndarray of shape (N,)
        Degrees of freedom of the t distribution behind the intervals; infinite for the normal.
    scale : {"identity", "logit", "score"}
        The scale on which intervals are symmetric, or "score" for Wilson's interval.
    points : DataFrame
    info : RunInfo
    warnings : tuple of str
    kind : {"prediction", "average", "curve", "slope", "contrast"}
    corrected : bool
        Whether the one-step correction was added. The zetas then describe the part of the fit that
        the correction's basis cannot express, and are NaN if no tree plays a part.
    covariance : ndarray of shape (N, N)
        Only a joint estimate has it. Its diagonal is ``std_error ** 2``, and it has no negative
        eigenvalue. Prefer :meth:`contrast` to products with it, which can err wide.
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
    warnings: tuple[str, ...]
    kind: str = "prediction"
    _joint: Joint | None = None
    _facts: dict[str, str] | None = None
    #: The training values of each feature that a curve varies, for the plot's rug.
    _rugs: dict[Hashable, Floats] | None = None
    corrected: bool = False
    #: A contrast keeps here the kind of the estimate that it was taken from.
    _contrast_of: str | None = None
    #: How many of the first levels of the index name a subgroup, for a curve with ``by``.
    _n_by: int = 0

    @property
    def covariance(self) -> Floats:
        correlation = self._require_joint("covariance").parts.correlation
        return correlation * np.outer(self.std_error, self.std_error)

    def contrast(self, weights: Any) -> "Estimate":
        """Estimate differences, or other weighted sums, of the values of a joint estimate.

        Parameters
        ----------
        weights : list, matrix, dict, Series, DataFrame or str
            A weight for each value, or a row of them for each contrast. A dict, a Series and a
            frame's columns go by the values' labels, and those left out get 0. "reference" takes
            the first value from each other, "sequential" each from the next, and "pairwise"
            each from every later one. With classes, weights that leave out the class apply
            within each class. For curves ``by`` subgroup, a scheme or weights for the values
            apply within each subgroup; on that result, they compare the subgroups.

        Returns
        -------
        Estimate
            A joint estimate, with a row for each contrast.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.partial_dependence("x1", [5, 15]).contrast([-1, 1]).points.index.tolist()
        ['(x1=15) - (x1=5)']
        """
        joint = self._require_joint("contrast")
        index = self.points.index
        by = BySubgroup(self._n_by, self.kind == "contrast") if self._n_by else None
        matrix, labels = weights_by_class(weights, index, self.info.classes, by)
        keeps_subgroups = labels.names[: self._n_by] == index.names[: self._n_by]
        joint = joint.mapped(matrix)
        for warning in (warnings := joint.warnings()):
            warn(warning)
        return replace(
            self,
            mean=matrix @ self.mean,
            scale="identity",
            points=pd.DataFrame(index=labels),
            warnings=tuple(dict.fromkeys([*self.warnings, *warnings])),
            kind="contrast",
            _joint=joint,
            _rugs=None,
            _contrast_of=self._contrast_of or self.kind,
            _n_by=self._n_by if keeps_subgroups and labels.nlevels > self._n_by else 0,
            **joint.columns(),
        )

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
            raise ValueError("This estimate has no row for each class; take it as it is.")
        if label not in classes:
            raise ValueError(f"There is no class {label!r}. {suggest(label, classes)}")
        rows = slice(classes.index(label), None, len(classes))
        own: dict[str, Any] = {
            name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        points = self.points.iloc[rows].droplevel(-1)
        target = self.info.target.removesuffix("class)") + f"{label})"
        return replace(
            self,
            points=points.iloc[:, :-1] if self.kind != "contrast" else points,
            info=replace(self.info, target=target, label=label, classes=()),
            _joint=self._joint and self._joint.mapped(np.eye(len(self.mean))[rows]),
            **own,
        )

    def conf_int(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return confidence intervals for the expected prediction, pointwise by default.

        Parameters
        ----------
        confidence_level : float, default 0.95
        simultaneous : bool, default False
            Give a band that holds at all of the points at once. It needs a joint estimate.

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
            tail = self._require_joint("simultaneous band").tail_for_all(confidence_level)
        quantile = stats.t.isf(tail, self.df)
        if self.scale != "identity":
            ends = self._as_probabilities().ends(quantile)
        else:
            ends = self.mean + np.outer([-1, 1], quantile * self.std_error)
            if self._is_probability and (self.info.n_stages > 1 or self.corrected):
                ends = np.clip(ends, 0, 1)
        return pd.DataFrame({"lower": ends[0], "upper": ends[1]}, index=self.points.index)

    def test(self, value: Any = 0) -> ValueTest:
        """Test that the expected prediction equals ``value``.

        It rejects exactly where the interval of the matching level leaves the value out. There is
        no test where all trees agree.

        Parameters
        ----------
        value : float or array of shape (N,), default 0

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
        values = np.asarray(value)
        is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not is_numeric or values.shape not in ((), self.mean.shape):
            raise ValueError(
                f"value must be a finite number, or one for each of the {len(self.mean):,} "
                f"points; got {value!r}."
            )
        values = np.broadcast_to(values.astype(float), self.mean.shape)
        if self.scale == "identity":
            statistic = (self.mean - values) / self._measured_std_error
        elif ((values < 0) | (values > 1)).any():
            raise ValueError(f"value is a probability, so must be from 0 to 1; got {value!r}.")
        else:
            statistic = self._as_probabilities().statistic(values)
        return ValueTest(values, statistic, 2 * stats.t.sf(np.abs(statistic), self.df))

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
            ``trees_agree``, and ``monte_carlo_share`` where the method has it.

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
        return pd.DataFrame(columns, index=self.points.index)

    def plot(
        self,
        x: Hashable | None = None,
        *,
        confidence_level: float = 0.95,
        ax: "Axes | None" = None,
        kind: str | None = None,
    ) -> "Axes":
        """Draw the values and their intervals; for a joint estimate, its band too.

        Parameters
        ----------
        x : column name, optional
            The feature along the horizontal axis. By default the one feature that differs
            between the points, or else their index.
        confidence_level : float, default 0.95
        ax : matplotlib Axes, optional
        kind : {"lines", "heatmap"}, optional
            For a curve of two features. By default lines, if one has at most eight values.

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
        from rinfer.results import plots

        varied = self._varied()
        if self._n_by and self.kind == "curve":
            return self._plot_subgroups(x, confidence_level, ax, kind)
        if self.info.classes:
            return self._plot_classes(x, confidence_level, ax, kind)
        if kind is not None and (varied is None or varied.shape[1] != 2):
            raise ValueError("kind is for a partial dependence on two features; leave it out.")
        if self._joint is None or (self.kind == "prediction" and varied is None and x is not None):
            frame = self.to_frame(confidence_level)
            label = f"{100 * confidence_level:g}% confidence interval"
            return plots.plot_intervals(frame, self.points, x, label, self._quantity, self.info, ax)
        frame = self._with_band(confidence_level)
        words = plots.Wording(self._quantity, confidence_level)
        if varied is None:
            return plots.plot_rows(frame, self.kind == "contrast", words, ax)
        return plots.plot_varied(frame, varied, self._rugs or {}, x, kind, words, ax)

    def summary(self, confidence_level: float = 0.95, *, simultaneous: bool = False) -> str:
        """Return the text that ``print`` shows, at any level and with no row left out.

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
        return self._report(confidence_level, simultaneous).text(whole=True)

    def methods(self, *, simultaneous: bool = False) -> str:
        """Write a paragraph for the methods section of a paper, with versions and references.

        Parameters
        ----------
        simultaneous : bool, default False
            Whether the paper reports the intervals that hold all at once.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> "partially linear model" in Ensemble().fit(X, y).slopes().methods()
        True
        """
        band = [methods.SIMULTANEOUS] if simultaneous else []
        return methods.paragraph(self.info, [*self._methods(), *band], self.warnings)

    def _plot_classes(
        self, x: Hashable | None, level: float, ax: "Axes | None", kind: str | None
    ) -> "Axes":
        """Draw a line or colour for each class, along the one varying feature or else the rows."""
        from rinfer.results import plots

        features, frame = self.points.iloc[:, :-1], self.to_frame(level)
        if kind is not None or (self.kind == "curve" and features.shape[1] == 2):
            raise ValueError("Draw two features one class at a time, with of_class(label).plot().")
        words = plots.Wording(self._quantity, level)
        if self.kind == "contrast":
            return plots.plot_rows(self._with_band(level), True, words, ax)
        if x is not None and x not in features:
            raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, features)}")
        varying = features.columns[(features.nunique() > 1) | (self.kind == "curve")]
        rows = self.points.index.droplevel(-1)
        labels = label_texts(rows)
        name = ", ".join("point" if each is None else str(each) for each in rows.names)
        along = pd.Series(pd.Categorical(labels, list(dict.fromkeys(labels))), name=name)
        if self.kind != "average" and (x is not None or len(varying) == 1):
            along = features[varying[0] if x is None else x].reset_index(drop=True)
        classes = self.points.iloc[:, -1].reset_index(drop=True).rename(CLASS)
        both = pd.concat([along, classes], axis=1)
        return plots.plot_two_features(frame, both, self._rugs or {}, "lines", words, ax)

    def _plot_subgroups(
        self, x: Hashable | None, level: float, ax: "Axes | None", kind: str | None
    ) -> "Axes":
        """Draw a line for each subgroup, and each class or value of a second varied feature."""
        from rinfer.results import plots

        varied = self.points.iloc[:, self._n_by : -1 if self.info.classes else None]
        words = plots.Wording(self._quantity, level)
        return plots.plot_subgroups(
            self.to_frame(level), self.points, varied, self._rugs or {}, x, kind, words, ax
        )

    def _require_joint(self, wanted: str) -> Joint:
        if self._joint is None:
            raise ValueError(
                f"This estimate takes each point by itself, so has no {wanted}. Get a joint one "
                "with model.estimate(points, joint=True)."
            )
        return self._joint

    def _varied(self) -> pd.DataFrame | None:
        """Return the features in which the points differ if they form a curve, and else None."""
        if self.kind == "curve":
            return self.points
        varied = self.points.loc[:, self.points.nunique(dropna=False) > 1]
        return varied if self.kind == "prediction" and varied.shape[1] == 1 else None

    def _with_band(self, level: float) -> pd.DataFrame:
        low, high = self.conf_int(level, simultaneous=True).to_numpy().T
        return self.to_frame(level).assign(low=low, high=high)

    @property
    def _is_probability(self) -> bool:
        return self.info.is_probability and self.kind != "contrast"

    @property
    def _quantity(self) -> str:
        return wording.quantity(self.kind, self.info, self.corrected)

    @property
    def _measured_std_error(self) -> Floats:
        return np.where(self.trees_agree, np.nan, self.std_error)

    def _as_probabilities(self) -> Probabilities:
        n_units = self.info.n_groups or self.info.n
        return Probabilities(self.mean, self._measured_std_error, self.scale, n_units)

    def _methods(self) -> list[str]:
        kind, info = self._contrast_of or self.kind, self.info
        contrast = [methods.CONTRAST] if self.kind == "contrast" else []
        facts = methods.about_facts(self._facts or {})
        if info.variance == wording.SANDWICH:
            return [*methods.SLOPES, *facts, *contrast]
        if self.corrected and np.isnan(self.zeta_k).all():
            return [methods.MEAN_RESPONSE, *contrast]
        has_t = bool(np.isfinite(self.df).any())
        intervals = [methods.about_intervals(info), *methods.about_form(self.scale, has_t)]
        averaged = {"curve": [methods.PARTIAL_DEPENDENCE], "average": [methods.AVERAGE]}
        return [
            *methods.about_trees(info),
            methods.about_variance(info),
            *averaged.get(kind, []),
            *facts,
            *([methods.ONE_STEP] if self.corrected else intervals),
            *contrast,
        ]

    def _report(self, confidence_level: float = 0.95, simultaneous: bool = False) -> Report:
        frame = self.to_frame(confidence_level, simultaneous=simultaneous)
        numbers = report.number_format(self.std_error, self.mean)
        table = frame[["mean", "std_error", "lower", "upper"]].map(lambda v: format(v, numbers))
        if self._contrast_of and not simultaneous:
            table["pvalue"] = [report.format_pvalue(each) for each in self.test().pvalue]
        if self.trees_agree.any():
            table[""] = np.where(self.trees_agree, "all trees agree", "")
        n_points = len(self.mean) // (len(self.info.classes) or 1)
        notes = wording.meaning(self.kind, self.info, n_points, self.corrected)
        if simultaneous:
            notes.append("The intervals hold all at once.")
        if self.monte_carlo_share is not None and not self.trees_agree.all():
            share = float(np.median(self.monte_carlo_share[~self.trees_agree]))
            notes += report.noise_notes(share)
        if self._is_probability and (frame["lower"].min() < 0 or frame["upper"].max() > 1):
            notes.append("Some of these intervals leave [0, 1]; those of Jackknife stay inside.")
        quantity = self._quantity[0].upper() + self._quantity[1:]
        title = f"{quantity}, {100 * confidence_level:g}% {'band' if simultaneous else 'intervals'}"
        return Report(title, self.info, table, [*notes, *self.warnings], self._facts or {})


def plot_curves(curves: Sequence[Estimate], confidence_level: float, axes: Any) -> np.ndarray:
    """Draw curves of one feature each, side by side on one scale."""
    from rinfer.results import plots

    def draw(curve: Estimate, ax: "Axes", has_legend: bool) -> "Axes":
        if curve.info.classes or curve._n_by:
            curve.plot(confidence_level=confidence_level, ax=ax)
            return plots.as_part_of_panel(ax, has_legend)
        words = plots.Wording(curve._quantity, confidence_level, has_legend)
        frame, rugs = curve._with_band(confidence_level), curve._rugs or {}
        return plots.plot_varied(frame, curve.points, rugs, None, None, words, ax, in_panel=True)

    draws = [functools.partial(draw, curve) for curve in curves]
    return plots.plot_panel(draws, curves[0]._quantity, axes)
