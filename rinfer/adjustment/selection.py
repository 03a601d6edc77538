"""Add splines, tensor products and edges to an additive fit, as far as the data demands.

This is a cautious form of double selection (Belloni, Chernozhukov and Hansen 2014). A term is a
candidate if it predicts the response, or if it predicts the feature and shows some sign of
predicting the response. Taking all that predicts the feature would leave it no variation on real
tables, so a term that is costly in variance must also change the estimate.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.candidates import PIECES, Candidate, Candidates, Plane
from rinfer.adjustment.position import count_coordinates, smooth_for
from rinfer.adjustment.scores import MOST_LEVERAGE
from rinfer.adjustment.series import Series, periodic_along
from rinfer.adjustment.terms import Edge, Spline, Term, Wave, standardised_columns
from rinfer.common.arrays import Floats

# Each family of terms, such as the pairs, is tested at this level by Bonferroni's rule. A false
# choice costs only a few degrees of freedom.
_LEVEL = 0.15
# Features that have a term already need only this p-value for another.
_TO_REFINE = 0.15
# Interactions are likeliest among the features with the largest main effects, so this many of them
# form families of their own.
_STRONG = 4
# The best few pairs are also tested for an edge, and for a surface of this many pieces.
_PAIRS_IN_DETAIL, _FINE_SURFACE = 2, 6
# A term that is chosen for the feature's sake needs this p-value for the response.
_SOME_SIGN = 0.05
# Terms may raise the estimate's variance by this factor in all. Beyond it, the squared change that
# a term makes in the estimate must be this many times the variance that it adds.
_FREE_INFLATION, _CHANGE = 1.2, 9.0
# Placing an edge or a period counts as this many tests.
_PLACEMENTS = 300
# Akaike's penalty, for both the feature and the response.
_COST_OF_A_COLUMN = 4
# Bounds on the time: the rounds, the pairs that get an exact test in each, and the directions of a
# factor or a set of features that are followed.
_MOST_ROUNDS, _PAIRS_TESTED, _MOST_DIRECTIONS = 10, 3, 4
# A spline or a period is tested only if its screen reaches this z-score or chi-square.
_LEAST_SCORE, _LEAST_PEAK = 2.0, 14.0
# Beyond this many pieces, each needs some distinct values. A group-level feature needs some groups
# for each selected column.
_MANY_PIECES, _VALUES_PER_PIECE, _GROUPS_PER_COLUMN = 48, 4, 4
# A fit may have this many numbers for its selected terms.
_MOST_CELLS = 20_000_000
# A direction that keeps less of its squared length than this is already in the fit.
_NOTHING_LEFT = 1e-9
# If its own past leaves less of a feature than this share, it is a smooth function of the time.
_LEFT_BY_PAST = 0.01
# A wave that explains this share of a periodic feature, in any direction, restates it.
_SAME = 0.25


class _Passed(NamedTuple):
    #: What it explains of the feature and the response, less a penalty for its width.
    gain: float
    term: Term


def with_selected_terms(
    fit: AdditiveFit,
    x: Floats,
    y: Floats,
    own_terms: Floats | None = None,
    apart: tuple[int, ...] = (),
    n_searched: int = 0,
) -> AdditiveFit:
    """Add those terms of the fit's features that could confound the effect of ``x`` on ``y``.

    Both have a column for each level or class. ``own_terms`` express a nonlinear effect of x. No
    term will hold both features of ``apart``. If the features were screened from a wider table,
    ``n_searched`` is its width.
    """
    table = fit.table
    pool = [j for j in fit.columns if len(pd.Series(table.x[:, j]).dropna().unique()) > 1]
    if fit.is_shrunk or not pool:
        return fit
    own_terms = x if own_terms is None else np.hstack([x, own_terms])
    x, y = _commonest(x), _commonest(y)

    def searched(start: AdditiveFit) -> AdditiveFit:
        if not (among := [j for j in pool if j in start.columns]):
            return start
        search = _Search(start, among, x, y, own_terms, apart, max(n_searched, len(among)))
        for _ in range(_MOST_ROUNDS):
            if not search.has_residuals or not search.advance():
                break
        return start.with_terms([*start.selected, *search.terms]) if search.terms else start

    def residuals(given: AdditiveFit) -> tuple[Floats, Floats]:
        """Those of the feature, and those of the response given the feature too."""
        of_x, of_y, own = (_left_by(given, each) for each in (x, y, own_terms))
        return of_x, _without(of_y, _orthonormal(own))

    smooth = None
    if count_coordinates(table):
        smooth = smooth_for(table, fit.residuals(x), fit.residuals(y), fit.room)
    found = searched(fit.with_terms([smooth]) if smooth else fit)
    if not (series := Series.of(found)):
        return found
    before = residuals(found)
    if not (_are_left(*before) and series.has_lead_or_lag(*before)):
        return found
    if series.is_panel(x):
        has_room = len(series) <= min(fit.room, _MOST_CELLS / len(x))
        return searched(fit.with_terms([series.fixed_effects()])) if has_room else found
    if not (irregular := series.irregular(x)).size:
        return found
    after = residuals(given_past := found.with_terms([*found.selected, series.past_of(irregular)]))
    if (after[0] ** 2).sum() < _LEFT_BY_PAST * (before[0] ** 2).sum():
        return found
    if not (_are_left(*after) and series.has_feedback(*after)):
        return given_past
    # Any copy of the time would bring the fine smooth back, through its terms or through trees.
    timeless = fit.without([j for j in pool if series.is_copy(j)])
    terms = series.trend_and_seasons(timeless.residuals(np.hstack([irregular, y])), timeless.room)
    return searched(timeless.with_terms(terms))


class _Search:
    """Every array here is for rows that are scaled by the roots of their weights."""

    def __init__(
        self,
        fit: AdditiveFit,
        pool: list[int],
        x: Floats,
        y: Floats,
        own_terms: Floats,
        apart: tuple[int, ...],
        n_searched: int,
    ) -> None:
        self._n_searched = n_searched
        self.terms: list[Term] = []
        self._fit, self._table, self._apart = fit, fit.table, set(apart)
        self._candidates, self._taken = Candidates(fit.table, pool), np.empty((len(y), 0))
        # Each round considers many of the same terms again.
        self._spline = functools.cache(functools.partial(Spline.of, fit.table))
        self._plane = functools.cache(functools.partial(Plane.of, fit.table))
        self._periodic = functools.cache(
            functools.partial(periodic_along, fit.table, values=own_terms)
        )
        self._most_columns = fit.room
        if (groups := fit.table.groups) and all(map(groups.is_constant, x.T)):
            self._most_columns = min(self._most_columns, len(groups) / _GROUPS_PER_COLUMN)
        self._strong = self._candidates.strongest(x, y)[:_STRONG]
        self._rejected: set[tuple[int, ...]] = set()
        self._x, self._own = _orthonormal(self._beyond(x)), self._beyond(own_terms)
        self._y = self._beyond(y)
        self._least_variance = self._estimate(self._taken)[1] if self.has_residuals else 0.0

    @property
    def has_residuals(self) -> bool:
        return _are_left(self._x, self._errors)

    def advance(self) -> bool:
        """Take the best term, or reject it for its cost. Return False if none is significant."""
        if not (passed := list(filter(None, self._tested()))):
            return False
        # Robust p-values level off for strong patterns, so they do not say which term fits best.
        term = max(passed, key=lambda each: each.gain).term
        # A resolution that just passes the test still leaves some of the pattern, so go one finer.
        for each in filter(None, [None if isinstance(term, Edge) else self._finer(term), term]):
            if self._is_worth_its_variance(span := self._span(each)):
                self.terms.append(each)
                self._taken = np.hstack([self._taken, span])
                self._x, self._y, self._own = (
                    _without(v, span) for v in (self._x, self._y, self._own)
                )
                return True
        self._rejected.add(term.columns)
        return True

    def _tested(self) -> Iterator[_Passed | None]:
        errors, candidates = self._errors, self._candidates
        rough = [self._table.weighted(each, 0.5) for each in (self._x, errors)]

        def allowed(ranked: list[Candidate]) -> list[Candidate]:
            return [each for each in ranked if self._allows(each.columns)]

        pairs = allowed(candidates.pairs(*rough, most=_PAIRS_TESTED + _MOST_ROUNDS))[:_PAIRS_TESTED]
        strong = allowed(candidates.pairs(*rough, most=_MOST_ROUNDS, among=self._strong))[:1]
        pairs = list({each.columns: each for each in (*strong, *pairs)}.values())
        others = [
            *allowed(candidates.splines(*rough))[:1],
            *allowed(candidates.triples(*rough))[:1],
        ]
        wanted = [*pairs, *(each for each in others if each.score > _LEAST_SCORE)]
        # The screen's polynomials are too smooth to show what a fine surface would gain.
        wanted += [each._replace(n_pieces=_FINE_SURFACE) for each in pairs[:_PAIRS_IN_DETAIL]]
        for term in (self._spline(*each[1:]) for each in wanted):
            if self._has_room(term):
                yield self._test(term, errors)
        for finer in filter(None, map(self._finer, self._in_progress)):
            yield self._test(finer, errors)

        # An edge or a period is placed by one of the two residuals, which costs only that test.
        with_edges = [each.columns for each in pairs[:_PAIRS_IN_DETAIL]]
        with_edges += [each.columns for each in self._in_progress]
        planes = [self._plane(each) for each in dict.fromkeys(with_edges) if len(each) == 2]
        for side, residuals in enumerate(rough):
            for plane in filter(None, planes):
                for edge in plane.edges(residuals[:, 0]):
                    yield self._test(edge, errors, side)
            waves = [wave for peak, wave in candidates.waves(residuals) if peak > _LEAST_PEAK]
            for wave in [each for each in waves if self._allows(each.columns)][:1]:
                if self._has_room(wave):
                    yield self._test(wave, errors, side)

    @property
    def _in_progress(self) -> list[Term]:
        """The widest term so far of the features that were last chosen."""
        same = [each for each in self.terms if each.columns == self.terms[-1].columns]
        return (
            [max(same, key=lambda each: each.width)]
            if same and self._allows(same[0].columns)
            else []
        )

    def _test(self, term: Term, errors: Floats, placed_by: int | None = None) -> _Passed | None:
        """Test the term for the feature, and for the response given the feature."""
        span = _orthonormal(self._beyond(term.at(self._table.x)))
        sides = [(span, self._x), (_orthonormal(_without(span, _orthonormal(self._own))), errors)]

        def log_pvalue(side: int) -> float:
            found = self._log_pvalue(*sides[side])
            return min(found + math.log(_PLACEMENTS), 0) if side == placed_by else found

        for_y = log_pvalue(1)
        if any(each.columns == term.columns for each in self.terms):
            passes = _fishers(log_pvalue(0), for_y) < math.log(_TO_REFINE)
        else:
            is_strong = set(term.columns) <= set(self._candidates.columns[self._strong])
            n_searched = min(self._n_searched, _STRONG) if is_strong else self._n_searched
            level = math.log(_LEVEL / math.comb(n_searched, len(term.columns)))
            has_sign = for_y < math.log(_SOME_SIGN)
            passes = for_y < level or (has_sign and _fishers(log_pvalue(0), for_y) < level)
        if not passes:
            return None
        shares = [((basis.T @ v) ** 2).sum() / (v**2).sum() for basis, v in sides]
        gain = -self._df * np.log1p(-np.minimum(shares, 1 - _NOTHING_LEFT)).sum()
        gain -= _COST_OF_A_COLUMN * span.shape[1]
        return _Passed(gain - 2 * math.log(_PLACEMENTS) * (placed_by is not None), term)

    def _allows(self, columns: tuple[int, ...]) -> bool:
        return columns not in self._rejected and not (self._apart and self._apart <= set(columns))

    def _finer(self, term: Term) -> Term | None:
        finer: Term
        if isinstance(term, Wave):
            finer = replace(term, n_harmonics=term.n_harmonics + 2)
        elif isinstance(term, Spline) and term.n_pieces < PIECES[-1]:
            finer = self._spline(term.columns, PIECES[PIECES.index(term.n_pieces) + 1])
        elif isinstance(term, Edge):
            finer = self._spline(term.columns, 3)
        else:
            return None
        return finer if self._has_room(finer) and finer.width > term.width else None

    def _has_room(self, term: Term) -> bool:
        width = self._taken.shape[1] + term.width
        if isinstance(term, Spline) and term.n_pieces > _MANY_PIECES:
            # Such a spline would give each cluster of equal values a mean of its own.
            n_values = len(np.unique(self._table.x[:, term.columns[0]]))
            if _VALUES_PER_PIECE * term.n_pieces > n_values:
                return False
        if isinstance(term, Wave) and self._is_the_feature(term):
            return False
        is_affordable = width * max(self._x.size, self._y.size) <= _MOST_CELLS
        return is_affordable and width <= self._most_columns

    def _is_the_feature(self, wave: Wave) -> bool:
        """A weekly wave is no confounder of the weekday: it is the same thing."""
        if not (periodic := self._periodic(wave.columns[0])).size:
            return False
        own, span = (_orthonormal(self._beyond(v)) for v in (periodic, wave.at(self._table.x)))
        return bool((np.linalg.svd(own.T @ span, compute_uv=False) ** 2 > _SAME).any())

    @property
    def _df(self) -> float:
        used = self._fit.n_parameters + self._taken.shape[1] + self._x.shape[1]
        return max(len(self._y) - used, 1)

    @property
    def _errors(self) -> Floats:
        """The residuals of the response, given the feature too."""
        return _without(self._y, _orthonormal(self._own))

    def _beyond(self, columns: Floats) -> Floats:
        return _without(_left_by(self._fit, columns), self._taken)

    def _span(self, term: Term) -> Floats:
        # Rounding error grows as the columns are normalised, so they are cleaned once more.
        span = self._table.weighted(_orthonormal(self._beyond(term.at(self._table.x))), -0.5)
        return _orthonormal(self._beyond(span))

    def _log_pvalue(self, span: Floats, residuals: Floats) -> float:
        """Test that the residuals have no component in the span, whatever their variances.

        The statistic sums the products of different units' scores. Leaving out each unit's own
        square keeps heavy tails from passing for a pattern, as they would in an F test.
        """
        statistic = ((span.T @ residuals) ** 2).sum()
        scores = self._scores(span, self._unshrunk(residuals, self._taken[:, :0]))
        own, gram = np.einsum("ij,ij->i", scores, scores), scores.T @ scores
        variance = 2 * ((gram**2).sum() - own @ own)
        if variance <= _NOTHING_LEFT * own.sum() ** 2:
            return 0.0
        z = (statistic - own.sum()) / math.sqrt(variance)
        df = min(2 * own.sum() ** 2 / variance, scores.shape[1])
        statistic = max(df + z * math.sqrt(2 * df), 0)
        pvalue = special.chdtrc(df, statistic)
        # Far out in the tail, only the order of the terms matters.
        return math.log(pvalue) if pvalue > 1e-300 else -690 - z

    def _scores(self, directions: Floats, residuals: Floats) -> Floats:
        products = directions[:, :, None] * residuals[:, None]
        return self._table.by_unit(products.reshape(len(residuals), -1))

    def _unshrunk(self, residuals: Floats, span: Floats) -> Floats:
        """Undo the shrinking of residuals by the fit, which would understate a variance.

        If that were left, every term would make the next look significant. Features that describe
        the groups shrink the groups' means most, so those get factors of their own. Blocks need
        none, since the smooth of position has taken what their rows share.
        """
        table = self._table
        if table.groups is None or count_coordinates(table):
            return self._unshrunk_rows(residuals, span)
        to_means, of_fit = self._group_means
        means = to_means @ residuals
        within = self._unshrunk_rows(residuals - to_means.T @ means, span)
        left = _one_minus_leverage(of_fit, to_means @ self._taken, to_means @ span)
        return within + to_means.T @ (means / (left if table.weights else np.sqrt(left)))

    def _unshrunk_rows(self, residuals: Floats, span: Floats) -> Floats:
        """With weights, a few rows have most of the leverage, and each needs its own factor."""
        if self._table.weights:
            return residuals / _one_minus_leverage(self._fit.row_leverage, self._taken, span)
        return residuals * math.sqrt(len(residuals) / max(self._df - span.shape[1], 1))

    @functools.cached_property
    def _group_means(self) -> tuple[sparse.csr_array, Floats]:
        """The direction of each group's mean, with a length of 1, and the fit's leverage there."""
        table = self._table
        shares = table.row_weights / table.by_unit(table.row_weights)[table.units]
        directions = sparse.csr_array((np.sqrt(shares), (table.units, np.arange(len(shares)))))
        return directions, self._fit.leverage_along(np.ones(len(shares)))

    def _estimate(self, span: Floats) -> tuple[Floats, float]:
        """Return the slopes if the span were added, and their total variance."""
        x, y, own = (_without(each, span) for each in (self._x, self._y, self._own))
        squares, axes = np.linalg.eigh(x.T @ x)
        if squares[0] < _NOTHING_LEFT:
            return np.zeros((x.shape[1], y.shape[1])), math.inf
        weights, errors = x @ (axes / squares) @ axes.T, _without(y, _orthonormal(own))
        df = self._df - span.shape[1]
        pooled = (errors**2).sum() / max(df, 1) * (1 / squares).sum()
        scores = self._scores(weights, self._unshrunk(errors, span))
        return weights.T @ y, max(pooled, (scores**2).sum())

    def _is_worth_its_variance(self, span: Floats) -> bool:
        (before, was), (after, variance) = self._estimate(span[:, :0]), self._estimate(span)
        self._least_variance = min(self._least_variance, was)
        if not span.size or math.isinf(variance):
            return False
        is_cheap = variance <= max(_FREE_INFLATION * self._least_variance, was)
        return is_cheap or ((after - before) ** 2).sum() > _CHANGE * (variance - was)


def _left_by(fit: AdditiveFit, columns: Floats) -> Floats:
    """Standardise some columns, and return what the fit leaves of them."""
    return fit.table.weighted(fit.residuals(standardised_columns(columns)[0]), 0.5)


def _are_left(x: Floats, errors: Floats) -> bool:
    return bool((x**2).sum() > _NOTHING_LEFT and (errors**2).sum() > _NOTHING_LEFT**2)


def _one_minus_leverage(of_fit: Floats, *spans: Floats) -> Floats:
    """Add the leverage of the chosen terms to that of the fit, and return a column."""
    leverage = of_fit + sum((each**2).sum(axis=1) for each in spans)
    return 1 - np.minimum(leverage, MOST_LEVERAGE)[:, None]


def _commonest(columns: Floats) -> Floats:
    """Of the indicators of many levels or classes, keep those that vary most."""
    return columns[:, np.argsort(-columns.var(axis=0).round(9), kind="stable")[:_MOST_DIRECTIONS]]


def _fishers(first: float, second: float) -> float:
    """Combine the logs of two independent p-values."""
    return first + second + math.log1p(-(first + second))


def _orthonormal(columns: Floats) -> Floats:
    """Return a basis of columns that had a length of 1, without the directions that are gone."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    is_left = squares > _NOTHING_LEFT
    return columns @ (directions[:, is_left] / np.sqrt(squares[is_left]))


def _without(values: Floats, span: Floats) -> Floats:
    if not span.size:
        return values
    fitted = span @ (span.T @ values)
    return np.subtract(values, fitted, out=fitted)
