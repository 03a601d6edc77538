"""Combine estimates by Rubin's (1987) rules, with Barnard and Rubin's (1999) degrees of freedom."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from rinfer.analyses.pooling import checks, merging
from rinfer.common.arrays import Floats
from rinfer.diagnostics import RinferWarning, VarianceWarning, recording, warn
from rinfer.errors import listed
from rinfer.results import methods
from rinfer.results.base import Result
from rinfer.results.comparisons import DIFFERENCE
from rinfer.results.estimate import Estimate
from rinfer.results.labels import label_texts
from rinfer.results.report import Report, RunInfo
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts

# Values that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12
_GIST = "Pooled over {} imputations; fmi is the fraction of missing information."
_MEANING = (
    "The intervals allow for the imputed values only if the imputation model is right, which "
    "usually assumes that values are missing at random. That model must include the response, and "
    "it weakens any curvature or interaction that it omits."
)
_OF_PERFORMANCE = (
    "These are scores for complete data. If the imputation used the response, they are optimistic "
    "for new rows that have missing values."
)
_METHOD = (
    "The analysis was repeated on {count} imputed data sets. The estimates{scale} were "
    "pooled by Rubin's rules ({{rubin}}). The pooled intervals use Student's t with small-sample "
    "degrees of freedom ({{barnard_rubin}})."
)


def pool(results: Iterable[Estimate]) -> Estimate:
    """Combine the estimates from multiply imputed data sets by Rubin's rules.

    Ratios and odds ratios are pooled on the log scale, and all other values as they are. Intervals
    keep the form that they have for complete data, so they stay in the same range.

    Parameters
    ----------
    results : iterable of Estimate
        The same call's result from each imputed data set, such as that of ``slopes``, ``average``,
        ``partial_dependence``, ``performance`` or a contrast. Curves need the same ``values``.

    Returns
    -------
    Estimate
        It also has ``between_share``, the share of each variance that is due to the imputations;
        ``fmi``, the fraction of missing information; and the inputs as ``imputations``. Its
        contrasts pool the contrasts of those.

    Examples
    --------
    >>> X, y = datasets.make_slr(200, random_state=0)
    >>> imputed = [X.assign(x1=[value, *X["x1"][1:]]) for value in y[0] / 2 + [-1, 0, 1]]
    >>> slopes = pool(Ensemble(random_state=0).fit(each, y).slopes() for each in imputed)
    >>> slopes.mean.round(1).tolist(), list(slopes.to_frame())[-2:]
    ([2.0], ['between_share', 'fmi'])
    """
    is_one = isinstance(results, Result) or not isinstance(results, Iterable)
    each: list[Any] = [results] if is_one else list(results)
    checks.check(each)
    return _pooled(each)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledEstimate(Estimate):
    """The result of :func:`pool`, which also has whatever its inputs' class adds."""

    between_share: Floats
    fmi: Floats
    imputations: tuple[Estimate, ...]

    def contrast(self, weights: Any, comparison: str = DIFFERENCE) -> Estimate:
        """Pool this contrast of each imputation; see :meth:`Estimate.contrast`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RinferWarning)
            each = [own.contrast(weights, comparison) for own in self.imputations]
        result = _pooled(each)
        # Raise each new warning once, rather than once for each imputation.
        known = tuple(merging.without_figures(v) for own in self.imputations for v in own.warnings)
        for warning in merging.merged_warnings([own.warnings for own in each]):
            if not merging.without_figures(warning).startswith(known):
                warn(warning, warning.category, warning.rows)
        return result

    def of_class(self, label: Any) -> Estimate:
        """Return the part that is about one class; see :meth:`Estimate.of_class`."""
        return _pooled([own.of_class(label) for own in self.imputations])

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the inputs' columns, and then ``df``, ``between_share`` and ``fmi``."""
        frame = self._plain.to_frame(confidence_level, simultaneous=simultaneous)
        return frame.assign(df=self.df, between_share=self.between_share, fmi=self.fmi)

    def methods(self, *, simultaneous: bool = False) -> str:
        """Write a paragraph for a paper; see :meth:`Estimate.methods`."""
        described = replace(self, info=self._with_seeds(len(self.imputations)))
        return Estimate.methods(described, simultaneous=simultaneous)

    def __getattr__(self, name: str) -> Any:
        if name == "imputations" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._plain, name)

    @property
    def _plain(self) -> Estimate:
        """The pooled numbers, as a result of the inputs' class."""
        own = {each.name: getattr(self, each.name) for each in fields(Estimate)}
        return type(self.imputations[0])(**own)

    @property
    def _lacks_trees(self) -> bool:
        return any(own._lacks_trees for own in self.imputations)

    def _with_seeds(self, most: int) -> RunInfo:
        """Return the settings for printing, with the seeds of all imputations as text."""
        seeds: Any = listed(dict.fromkeys(own.info.seed for own in self.imputations), most)
        return replace(self.info, seed=seeds)

    def _methods(self) -> list[str]:
        scale = "' logarithms" * (self.scale == "log")
        pooling = _METHOD.format(count=len(self.imputations), scale=scale)
        form = methods.about_form(self.scale, has_t=False)
        if len(sizes := {own.info.n_regrown for own in self.imputations}) > 1:
            pooling += f" Across them, R regrew from {min(sizes):,} to {max(sizes):,} trees."
        return [*self._estimand.methods(self.info, self.points, form), pooling]

    def _report(self, confidence_level: float = 0.95, simultaneous: bool = False) -> Report:
        report = self._plain._report(confidence_level, simultaneous)
        table, fmi = report.table.copy(), pd.Series(self.fmi, self.points.index)
        if not table.index.equals(fmi.index):
            fmi = fmi[table.index]
        place = len(table.columns.difference(["note", "extrapolation", ""]))
        table.insert(place, "fmi", ["" if np.isnan(each) else f"{each:.2f}" for each in fmi])
        gist = [_GIST.format(len(self.imputations))]
        gist += [_OF_PERFORMANCE] * (self.kind == "performance")
        return replace(
            report,
            info=self._with_seeds(5),
            table=table,
            gist=[*report.gist, *gist],
            notes=[*report.notes, *gist, _MEANING],
        )


def _pooled(each: Sequence[Estimate]) -> PooledEstimate:
    first, m = each[0], len(each)
    values, std_errors, df = (
        np.array([getattr(own, name) for own in each]) for name in ("mean", "std_error", "df")
    )
    is_lost = np.isnan(values).any(axis=0) & ~np.isnan(values).all(axis=0)
    # The derivative of the scale on which values are pooled, at each value.
    slopes = np.nan_to_num(1 / values) if first.scale == "log" else np.ones_like(values)
    values = np.log(values) if first.scale == "log" else values
    mean = values.mean(axis=0)
    is_varied = np.ptp(values, axis=0) > _ROUNDING * np.abs(mean)
    deviations = np.where(is_varied, values - mean, 0) * np.sqrt((1 + 1 / m) / (m - 1))
    within, between = ((std_errors * slopes) ** 2).mean(axis=0), (deviations**2).sum(axis=0)
    total = np.where(np.isnan(mean), np.nan, within + between)
    share = between / np.where(total == 0, np.inf, total)
    df = _barnard_rubin(share, m, (1 / df).mean(axis=0))
    mean, unit = (np.exp(mean),) * 2 if first.scale == "log" else (mean, np.ones_like(mean))
    noise = None
    if first.monte_carlo_share is not None:
        noise = (1 - share) * np.mean(np.array([own.monte_carlo_share for own in each]), axis=0)

    core = None
    if first._core is not None and first._core.parts.is_joint:
        scaled = [np.outer(own, own) for own in slopes * np.nan_to_num(unit)]
        inside = sum(np.nan_to_num(own.covariance) * v for own, v in zip(each, scaled, strict=True))
        across = (deviations * np.nan_to_num(unit)).T @ (deviations * np.nan_to_num(unit))
        core = _joint_core(each, mean, inside / m + across, across, share)

    with recording(merging.merged_warnings([own.warnings for own in each])) as warned:
        if len(lost := first.points.index[is_lost]):
            message = (
                f"Some imputations have no estimate for {listed(label_texts(lost), 4)}. The pooled "
                "value is NaN, since the rest alone would be biased. See the result's imputations."
            )
            warn(message, VarianceWarning, lost)
    return PooledEstimate(
        mean=mean,
        std_error=unit * np.sqrt(total),
        zeta_1=np.mean([own.zeta_1 for own in each], axis=0),
        zeta_k=np.mean([own.zeta_k for own in each], axis=0),
        trees_agree=total == 0,
        monte_carlo_share=noise,
        extrapolation=merging.any_of([own.extrapolation for own in each]),
        df=df,
        scale=first.scale,
        points=merging.merged_points([own.points for own in each]),
        info=first.info,
        warnings=tuple(warned),
        _estimand=merging.merged_estimand([own._estimand for own in each]),
        _core=core,
        between_share=share,
        fmi=np.where(total == 0, np.nan, share + (1 - share) * 2 / (df + 3)),
        imputations=tuple(each),
    )


def _barnard_rubin(share: Floats, m: int, inverse_df: Floats) -> Floats:
    """Work with the reciprocals of degrees of freedom, since any of them can be infinite."""
    # With no variance within imputations the formula would give 0, so only their number counts.
    observed = np.where(share < 1, 1 - share, np.inf)
    of_observed = inverse_df * (1 + 3 * inverse_df) / (1 + inverse_df) / observed
    with np.errstate(divide="ignore"):
        return 1 / (np.nan_to_num(share) ** 2 / (m - 1) + of_observed)


def _joint_core(
    each: Sequence[Estimate], mean: Floats, covariance: Floats, between: Floats, share: Floats
) -> Linearised:
    """Hold the total covariance, from which bands and ranks follow."""
    cores, variance = [own._joint("covariance") for own in each], np.diag(covariance)
    # A skewed interval needs the part of the variance that does not shrink with the effect.
    fixed = covariance
    if each[0].scale == "skewed":
        fixed = between + np.mean([core.parts.from_trees for core in cores], axis=0)
    # Ranks use the cores' degrees of freedom, which can be fewer than the intervals'.
    df = _barnard_rubin(share, len(each), np.mean([1 / core.df for core in cores], axis=0))
    parts = replace(
        VarianceParts.without_trees(len(mean)),
        from_data=covariance - fixed,
        from_trees=fixed,
        fourth_powers=2 * variance**2 / df,
    )
    return Linearised(mean, parts, np.isnan(mean) | (variance == 0), None, cores[0].growth)
