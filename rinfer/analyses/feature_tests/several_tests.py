"""Run several feature tests on shared trees: the paper's battery, or a test of each feature."""

from typing import Any

import pandas as pd

from rinfer.analyses.feature_tests.feature_test import Comparison, run_tests
from rinfer.analyses.feature_tests.result import FeatureTest, FeatureTests
from rinfer.common.settings import check_choice, check_level
from rinfer.errors import listed
from rinfer.model.model import Model
from rinfer.results.scales import holm
from rinfer.table import Points

_BATTERY = (
    ("full", "reduced"),
    ("full", "permuted"),
    ("permuted", "reduced"),
    ("permuted", "permuted again"),
)


def run_battery(
    model: Model, columns: tuple[int, ...], points: Points, alpha: float
) -> FeatureTests:
    check_level("alpha", alpha)
    tests = run_tests(model, [Comparison(columns, *pair) for pair in _BATTERY], points)
    labels = [f"{test.baseline} vs {test.against}" for test in tests]
    names = listed(tests[0].features)
    title = f"Tests of {names} for {tests[0].info.target}"
    table = _tabulate(tests, pd.Index(labels, name="comparison"), title, alpha)
    table.reading = f"At level {alpha:g}, {_read_battery(names, *table['pvalue'] < alpha)}."
    return table


def run_each_feature(model: Model, points: Points, against: str, alpha: float) -> FeatureTests:
    check_choice("against", against, ("permuted", "reduced"))
    check_level("alpha", alpha)
    names = model.table.names
    tests = run_tests(model, [Comparison((j,), "full", against) for j in range(len(names))], points)
    title = f"Test of each feature for {tests[0].info.target}: full against {against}"
    table = _tabulate(tests, pd.Index(names, name="feature", tupleize_cols=False), title, alpha)
    table.insert(3, "pvalue_holm", holm(table["pvalue"].to_numpy()))
    used = [name for name, p in zip(names, table["pvalue_holm"], strict=True) if p < alpha]
    found = f"significant: {listed(used, most=20)}" if used else "no feature is significant"
    table.reading = f"At level {alpha:g} with Holm's adjustment, {found}."
    return table


def _tabulate(tests: list[FeatureTest], index: pd.Index, title: str, alpha: float) -> FeatureTests:
    names = ["statistic", "df", "pvalue"]
    if tests[0].monte_carlo_share is not None:
        names.append("monte_carlo_share")
    columns: dict[str, Any] = {name: [getattr(test, name) for test in tests] for name in names}
    table = FeatureTests(columns, index=index)
    table.tests = dict(zip(index, tests, strict=True))
    table.alpha, table._title = alpha, title
    return table


def _read_battery(
    names: str, vs_reduced: bool, vs_permuted: bool, noise_is_used: bool, permutations_differ: bool
) -> str:
    """Interpret the four tests as the paper does (Sections 4.2 and 6)."""
    if permutations_differ:
        return (
            f"two permutations of {names} differ, so one has structure by chance: repeat with "
            "another random_state before concluding"
        )
    if vs_permuted and vs_reduced:
        aside = ", though the trees also use a permuted copy of it" if noise_is_used else ""
        return f"{names} contributes to the predictions, and more than noise would{aside}"
    if vs_permuted:
        return (
            f"{names} gives different predictions from a permuted copy of it, but dropping it "
            "shows no change"
        )
    if vs_reduced:
        return f"dropping {names} changes the predictions, but no more than dropping noise would"
    aside = ", though the trees use a permuted copy of it" if noise_is_used else ""
    return f"there is no evidence that {names} contributes to the predictions{aside}"
