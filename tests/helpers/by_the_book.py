"""The manual's formulas again, as plainly as they can be written, for complete numbers and factors.

Of rinfer they use only the trees, the random draws, and the columns that it selected.
"""

import numpy as np
from scipy import linalg, stats

from rinfer import Ensemble, Jackknife, Rpart, grow
from rinfer.engine.sampling import Design, Stream, UniformDraws
from rinfer.engine.sampling.streams import permutation
from rinfer.variance.difference_tests import squared_length_test


def additive_columns(X, n_features):
    """A constant, a broken line for each number and an indicator for each level."""
    n_knots, columns = min(max(len(X) // (10 * n_features) - 1, 0), 4), [np.ones(len(X))]
    for _, column in X.items():
        if column.dtype.kind == "f":
            knots = np.quantile(column, np.arange(n_knots + 1) / (n_knots + 1), method="lower")
            columns += [np.maximum(column - knot, 0) for knot in knots]
        else:
            columns += [column == level for level in column.unique()[1:]]
    return np.column_stack(columns).astype(float)


def out_of_bag(predictions, subsamples):
    lacks = np.array([~np.isin(np.arange(predictions.shape[1]), rows) for rows in subsamples])
    return (predictions * lacks).sum(axis=0) / lacks.sum(axis=0), lacks


def on_grid(values):
    return np.round(values * 2**24) / 2**24


class PartiallyLinear:
    """One number's slope and scores, on the table without its units."""

    def __init__(self, X, y, feature, seed, selected):
        def standardised(values):
            return (values - np.quantile(values, 0.5, method="lower")) / np.std(values)

        numbers = X.select_dtypes(float)
        self.X = X.assign(**numbers.apply(standardised).astype(np.float32).astype(float))
        self.y, self.x = on_grid(standardised(np.asarray(y))), self.X[feature].to_numpy()
        self.y_unit, self.x_unit = np.std(np.asarray(y)), np.std(X[feature].to_numpy())
        self.feature, self.seed, n = feature, seed, len(X)
        design = additive_columns(self.X.drop(columns=feature), X.shape[1])
        design = np.hstack([design, selected])
        self.hat = design @ np.linalg.pinv(design, 1e-10)
        self.ranks = X.assign(**numbers.rank()).drop(columns=feature)
        k = min(round(10 * n**0.5), n // 2)
        self.subsamples = UniformDraws(Design(n, k, seed), 60, Stream.ADJUSTMENT).rows(0, 60)
        self.ex = self.residuals(self.x)

    def residuals(self, values):
        left = self.after_trees(values - self.hat @ values, values - values.mean())
        for _ in range(6):
            before, left = left, self.after_trees(left, left)
            if left @ left >= 0.95 * before @ before:
                break
        return left

    def after_trees(self, left, response):
        response = on_grid(response / response.std())
        trees = grow(Rpart(10, cp=0.0), self.ranks, response, self.subsamples, self.ranks)
        fit = out_of_bag(trees, self.subsamples)[0]
        fit -= self.hat @ fit
        return left - max(left @ fit, 0) / (fit @ fit) * fit

    def sandwich(self, weights, residuals):
        """The sum, and its standard error."""
        variance = ((weights * residuals / (1 - np.minimum(np.diag(self.hat), 0.9))) ** 2).sum()
        noise = residuals @ residuals / (len(residuals) - np.trace(self.hat))
        return weights @ residuals, np.sqrt(max(variance, noise * weights @ weights))

    def first_slope_and_rest(self):
        first = self.ex @ (self.y - self.hat @ self.y) / (self.ex @ self.ex)
        return first, self.residuals(self.y - first * self.x)

    def slope(self):
        weights, (first, left) = self.ex / (self.ex @ self.ex), self.first_slope_and_rest()
        step = weights @ left
        std_error = self.sandwich(weights, left - step * self.ex)[1]
        return np.array([first + step, std_error]) * self.y_unit / self.x_unit

    def pvalue_of_spline(self, n_pieces, ey):
        def of_ranks(values, count):
            ranks, n = stats.rankdata(values), len(values)
            ramps = np.maximum(ranks[:, None] - np.linspace(1, n, count + 1)[:-1], 0)
            return ramps - self.hat @ ramps

        guide, spline = of_ranks(self.x - self.ex, 4), of_ranks(self.x, n_pieces)
        basis = np.linalg.qr(spline - guide @ np.linalg.lstsq(guide, spline, rcond=None)[0])[0]
        terms = basis * (ey / (1 - np.minimum(np.diag(self.hat), 0.9)))[:, None]
        noise = ey @ ey / (len(ey) - np.trace(self.hat))
        covariance = terms.T @ terms * max(n_pieces * noise / (terms**2).sum(), 1)
        # The squared length of the scores is a weighted sum of chi-squares.
        return squared_length_test(basis.T @ ey, covariance).pvalue

    def scores(self, n_trees):
        """The p-value of importance, and the 95% bound that two of the scores give."""
        n, (first, left) = len(self.y), self.first_slope_and_rest()
        ey = left + first * self.ex
        twin = Ensemble(variance=Jackknife(n_trees), random_state=self.seed).fit(self.X, self.y)

        def predicted(values):
            trees = twin.tree_predictions(self.X.assign(**{self.feature: values}))
            return out_of_bag(trees, twin.subsamples())[0]

        donors = [permutation(self.seed, (Stream.REDRAWS, i), n) for i in range(min(2000 // n, 8))]
        redrawn = [predicted(self.x - self.ex + self.ex[each]) for each in donors]
        change = predicted(self.x) - np.mean(redrawn, axis=0)
        change -= self.hat @ change
        (straight, first), (fitted, second) = (
            self.sandwich(c / np.sqrt(n * c @ c), ey) for c in (self.ex, change)
        )
        each = [self.pvalue_of_spline(n_pieces, ey) for n_pieces in (2, 4)]
        each.append(2 * stats.norm.sf(abs(straight) / first))
        cauchy = 0.5 - np.arctan(np.tan((0.5 - np.array(each)) * np.pi).mean()) / np.pi
        pvalue = min(cauchy / 0.9, stats.norm.sf(fitted / second) / 0.1)
        limits = (
            abs(straight) - stats.norm.isf(0.0125) * first,
            fitted - stats.norm.isf(0.025) * second,
        )
        return min(pvalue, 1), 2 * (np.maximum(limits, 0) * self.y_unit) ** 2


def natural_spline(x, knots):
    """By truncated powers, without the constant."""

    def cubic(knot):
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (
            knots[-1] - knot
        )

    return np.column_stack([x, *(cubic(knot) - cubic(knots[-2]) for knot in knots[:-2])])


def coded(column, values):
    """A winsorised, standardised number and its square, or centred levels, at these values."""
    if column.dtype.kind != "f":
        shares = column.value_counts(normalize=True)
        return 2**0.5 * np.transpose([(values == level) - share for level, share in shares.items()])
    ends = np.quantile(column, [0.01, 0.99], method="inverted_cdf")
    z = (np.clip(values, *ends) - column.clip(*ends).mean()) / column.clip(*ends).std(ddof=0)
    return np.column_stack([z, (np.clip(z, -2.5, 2.5) ** 2 - 1) / 2])


def crossed(first, second):
    return np.column_stack([a * b for a in first.T for b in second.T])


def basis_of_a_number(X, feature, n_pieces, selected, labels):
    """B as a function of the feature's value in each row, and the penalty of each column."""
    n, rest = len(X), X.drop(columns=feature)
    x = np.sort(X[feature])
    low, high = np.quantile(x, [0.02, 0.98], method="inverted_cdf")
    position = (np.arange(1, n + 1) / n + np.clip((x - low) / (high - low), 0, 1)) / 2
    knots = [x[0], *(x[position >= step / n_pieces][0] for step in range(1, n_pieces)), x[-1]]
    others = np.hstack([additive_columns(rest, X.shape[1]), selected])
    # A spline repeats the constant and the main effects.
    others = linalg.orth(others / np.linalg.norm(others, axis=0), 1e-9)

    modifiers = np.hstack([coded(column, column) for _, column in rest.items()])
    predictors = np.hstack([modifiers, selected])
    predictors -= predictors.mean(axis=0)
    gram = predictors.T @ predictors + np.eye(predictors.shape[1])
    fit = predictors @ np.linalg.solve(gram, predictors.T @ coded(X[feature], X[feature])[:, 0])
    fit = np.clip(fit / fit.std(), -3, 3)
    modifiers = np.column_stack([fit, (fit**2 - 1) / 2, modifiers]) / np.sqrt(X.shape[1])

    def blocks(values):
        free, lines = (
            natural_spline(values / 100, np.divide(knots, 100)),
            coded(X[feature], values) * [1, 0.7],
        )
        if labels.any():
            free = np.column_stack([free, labels, labels[:, None] * free])
            within = crossed(
                np.column_stack([labels, ~labels]), np.column_stack([np.full(n, 4), lines])
            )
            lines = np.hstack([lines, within])
        return np.hstack([others, free]), crossed(lines, modifiers)

    penalties = np.repeat([0, 10], [each.shape[1] for each in blocks(x)])
    return lambda values: np.hstack(blocks(np.broadcast_to(values, n))), penalties


def corrected_curve(model, X, y, feature, values, n_pieces, selected, labels):
    """Its means and covariance, without the floor, under Jackknife.

    There is a curve for each of the true or false ``labels``, over all of its rows.
    """
    n, subsamples, y = len(X), model.subsamples(), np.asarray(y)
    (m, k), (basis, penalties) = (
        subsamples.shape,
        basis_of_a_number(X, feature, n_pieces, selected, labels),
    )
    B, cells = basis(X[feature].to_numpy()), [(g, v) for g in np.unique(labels) for v in values]
    shares = np.transpose([(labels == g) / (labels == g).sum() for g, _ in cells])
    b = np.array([share @ basis(v) for share, (_, v) in zip(shares.T, cells, strict=True)])
    solver = np.linalg.solve(B.T @ B + np.diag(penalties), B.T)
    weights, hat = (b @ solver).T, B @ solver

    at_rows = model.tree_predictions(X)
    held_out, lacks = out_of_bag(at_rows, subsamples)
    in_cells = np.stack([model.tree_predictions(X.assign(**{feature: v})) for _, v in cells], 2)
    scaling = lacks * m / lacks.sum(axis=0)
    of_rows = (in_cells * scaling[:, :, None]).mean(axis=0)
    detail = ((in_cells - of_rows) * scaling[:, :, None] * shares).sum(axis=1)
    # Each residual goes with the curve of the trees that gave it.
    of_trees = detail + (of_rows * shares).sum(axis=0)
    without_each_row = lacks.T @ of_trees / lacks.sum(axis=0)[:, None]
    added = (weights * (without_each_row - held_out[:, None])).sum(axis=0)

    beyond_basis, left = held_out - hat @ held_out, y - hat @ y
    confirmed = np.clip(beyond_basis @ left / (beyond_basis @ beyond_basis), 0, 1)
    left_out = (left - confirmed * beyond_basis) / (1 - np.minimum(np.diag(hat), 0.9))
    kept = (2 + confirmed) / 3
    residuals = y - kept * held_out
    each_row = kept * of_rows + np.transpose([basis(v) @ solver @ residuals for _, v in cells])
    influence = weights * left_out[:, None] + shares * (each_row - (shares * each_row).sum(axis=0))

    detail -= ((at_rows - held_out) * scaling) @ weights
    detail -= detail.mean(axis=0)
    totals, squares = ~lacks.T @ detail, detail.T @ detail
    scale = (n - 1) / n * (n / (n - k)) ** 2 / (m * (m - 1))
    from_data = scale * (totals.T @ totals - k * (1 - k / n) * squares)

    def variance_of(contrast):
        sure = influence.T @ influence + squares / (m * (m - 1))
        doubt = (1 - confirmed) * (contrast @ added) ** 2 / 3
        return contrast @ sure @ contrast + max(contrast @ from_data @ contrast, 0) + doubt

    return y @ weights + kept * added, variance_of
