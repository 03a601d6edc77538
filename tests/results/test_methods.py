"""Each result names its method and cites it, and a test of little power says so first."""

import re

import pytest
from support import ROOT

from rinfer import Bootstrap, Ensemble, EnsembleClassifier, Internal, Jackknife, datasets
from rinfer.results.references import REFERENCES

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")

X, Y = datasets.make_mars(100, random_state=0)
CALLS = {
    "2 such stages.*infinitesimal jackknife": lambda m: m.estimate(X[:1]),
    "partial dependence.*one-step.*Contrasts": lambda m: m.partial_dependence("x4").contrast(
        "reference"
    ),
    "mean prediction of its rows": lambda m: m.average(corrected=False),
    "mean response of its rows": lambda m: m.average(),
    "partially linear model": lambda m: m.slopes("x4"),
    "partially linear.*Contrasts": lambda m: m.slopes("x4").contrast([2]),
    "new ensemble.*conditional permutation.*generalised covariance.*floodgate": lambda m: (
        m.importance("x4", n_trees=50)
    ),
    "not the true function": lambda m: m.importance("x4", False, n_trees=50),
    "interaction.*Holm": lambda m: m.test_interactions(["x1", "x2"]),
    "split conformal": lambda m: m.predict_interval(X[:1]),
    "out of bag": lambda m: m.out_of_bag(),
    "at 5 points.*full against permuted.*weighted": lambda m: m.test_features("x4", X[:5]),
}


@pytest.fixture(scope="module")
def model():
    unfitted = Ensemble(variance=Jackknife(50), n_stages=2, random_state=7)
    return unfitted.fit(X, Y.rename("{yield}"), groups=X.index // 4)


@pytest.mark.parametrize("named", CALLS)
def test_the_paragraph_names_the_method_and_lists_just_what_it_cites(model, named):
    text, works, *_ = CALLS[named](model).methods().split("\n\n")
    assert re.search(named, text) and "25 independent groups" in text
    assert re.search(r"rinfer \d.*seed 7\.$", text)
    assert "{" not in text.replace("{yield}", "")
    cited = {work.full for work in REFERENCES.values() if work.short in text}
    assert cited == set(works.splitlines())


def test_the_paragraph_of_a_bootstrapped_classifier():
    model = EnsembleClassifier(variance=Bootstrap(20), random_state=0).fit(X, Y > 15)
    text = model.estimate(X[:1]).methods()
    assert "from the jackknife-after-bootstrap" in text
    assert "20 trees of Rpart(minsplit=3), each on a bootstrap sample of 100 rows" in text
    assert "Athey" not in text and "not the true function" in text


def test_the_paragraph_accounts_for_missing_values_and_warnings():
    air = datasets.load_r_dataset("airquality")
    model = Ensemble(variance=Jackknife(20), random_state=0).fit(air.iloc[:, 1:], air["Ozone"])
    text = model.estimate(air[:1]).methods()
    assert "116 rows as independent. Another 37 were left out" in text and "surrogate" in text
    assert "Also report this warning: 20 trees are too few" in text
    assert "111 for Temp" in model.slopes("Temp").methods()


def test_every_work_that_the_methods_page_cites_has_its_reference():
    page = " ".join(word for v in ROOT.glob("docs/methods/*.md") for word in v.read_text().split())
    cited = set(re.findall(r"([A-Z][\w-]+|al\.)(?:'s)? \(?((?:19|20)\d\d)\)", page))
    known = {tuple(work.short.split()[-2:]) for work in REFERENCES.values()}
    assert len(cited) > 10 and cited <= known


def test_the_papers_test_says_that_it_has_little_power():
    births = datasets.load_r_dataset("MASS::birthwt")
    X, y = births.drop(columns=["low", "bwt"]), births["bwt"]
    test = Ensemble(variance=Internal(50, 20), random_state=0).fit(X, y).test_features("smoke")
    assert "This test has little power" in str(test)
    assert "rinfer importance" in test.power_warning and test.pvalue > 0.05
    test = Ensemble(variance=Jackknife(50), random_state=0).fit(X, y).test_features("smoke")
    assert "little power" not in test.summary()
