"""A score matches labels of another type, or refuses them."""

import numpy as np
import pandas as pd
import pytest

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning

X = pd.DataFrame({"x": np.tile([0, 1], 40) + np.linspace(0, 0.1, 80)})
CODES = pd.Series(np.tile([0, 1], 40))
NUMBERS = {
    "integers": CODES,
    "floats": CODES.astype(float),
    "nullable": CODES.astype("Int8"),
    "objects": CODES.astype(object),
    "categories": CODES.astype("category"),
    "booleans": CODES == 1,
    "boolean categories": (CODES == 1).astype("category"),
}
TEXTS = {
    "text": CODES.astype(str),
    "text categories": CODES.astype(str).astype("category"),
    "array of text": CODES.to_numpy(str),
}


def fit(y, estimator=EnsembleClassifier):
    return estimator(subsample_size=30, variance=Jackknife(20), random_state=0).fit(X, y)


@pytest.mark.parametrize("estimator", [Ensemble, EnsembleClassifier])
@pytest.mark.parametrize("name", NUMBERS | TEXTS)
def test_every_pair_of_types(estimator, name):
    """The feature decides the label, so a matched score is 1."""
    model = fit((NUMBERS | TEXTS)[name], estimator)
    alike, unlike = (NUMBERS, TEXTS) if name in NUMBERS else (TEXTS, NUMBERS)
    for y in alike.values():
        assert model.score(X, y) == 1
    for y in [*unlike.values(), [0, "1"] * 40]:
        with pytest.raises(ValueError, match="y has .* the model's labels are .* those labels"):
            model.score(X, y)


@pytest.mark.parametrize(
    ("estimator", "fitted", "given"),
    [
        (EnsembleClassifier, CODES + 1, CODES == 1),
        (EnsembleClassifier, CODES == 1, CODES + 1),
        (EnsembleClassifier, CODES, 0.1 + 0.8 * CODES),
        (EnsembleClassifier, pd.cut(CODES, 2), pd.cut(CODES, 2).astype(str)),
        (EnsembleClassifier, CODES.astype(str), CODES.to_numpy("S")),
        (Ensemble, CODES == 1, 2 * CODES - 1),
        (Ensemble, (CODES + 1).astype("category"), CODES == 1),
        (Ensemble, X["x"], X["x"].astype(str)),
    ],
)
def test_labels_that_would_match_by_accident_or_never(estimator, fitted, given):
    with pytest.raises(ValueError, match="y has|x holds text"):
        fit(fitted, estimator).score(X, given)


@pytest.mark.parametrize("labels", [[3, 5, 9], [*"abc"], pd.date_range("2020", periods=3)])
def test_a_new_class_is_wrong_and_a_missing_one_is_left_out(labels):
    model = fit(pd.Categorical.from_codes(CODES, labels))
    y = pd.Categorical.from_codes([0, 1, 2, -1], labels)
    assert model.score(X[:4], y) == pytest.approx(2 / 3)
    assert model.score(X[:4], y, sample_weight=[1, 1, 6, 9]) == pytest.approx(2 / 8)
    with pytest.warns(RinferWarning, match="No label of y .* is among the classes"):
        assert model.score(X[2:3], y[2:3]) == 0
    with pytest.raises(ValueError, match="y is missing in every row"):
        model.score(X[3:4], y[3:4])


def test_two_labels_can_be_scored_against_true_probabilities():
    assert fit(CODES == 1, Ensemble).score(X, 0.1 + 0.8 * CODES) == pytest.approx(1 - 0.01 / 0.16)
