"""rinfer check, for trees, caret's models and groups, and its web page."""

import hashlib
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from support import ROOT

from rinfer import datasets, from_r
from rinfer.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")

ODD = "<script>alert(1)</script> $a$ & b"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    X, y = datasets.make_mars(120, random_state=0)
    data = X.rename(columns={"x3": ODD}).assign(y=y, site=np.arange(120) % 20)
    data.round(4).to_csv(folder / "d.csv", index=False)
    code = """set.seed(1); d <- read.csv("d.csv", check.names = FALSE)[1:6]
    saveRDS(rpart::rpart(y ~ ., d), "tree.rds")
    saveRDS(randomForest::randomForest(d[1:5], d$y, ntree = 30), "forest.rds")"""
    run_r("-e", code, cwd=folder)
    return folder


@pytest.fixture
def as_json(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line):
        assert main([*line.split(), "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(("model", "n_plots"), [("tree", 2), ("forest", 3)])
def test_the_page_is_whole_and_names_stay_text(as_json, model, n_plots):
    found = as_json(f"check {model}.rds d.csv --regrow 200 --groups site --report page.html")
    page = Page("page.html")
    assert ODD in page.text and not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [own["src"] for _, own in page.tags if "src" in own]
    assert len(sources) == n_plots and all(each.startswith("data:image/png") for each in sources)
    assert hashlib.sha256(Path("d.csv").read_bytes()).hexdigest() in page.text
    assert all(each in page.text for each in [*found["warnings"], "Methods", "rinfer 0."])
    assert ("splits" if model == "tree" else "cv_performance") in found


def test_the_flags_equal_the_arguments(as_json):
    data = pd.read_csv("d.csv")
    model = from_r("forest.rds", data, regrow=200)
    expected = model.performance(cv=data["site"], metrics="mae").mean.tolist()
    found = as_json("performance d.csv --forest forest.rds --regrow 200 --cv site --metrics mae")
    assert [row["mean"] for row in found["results"]] == expected
    own = as_json(
        "performance d.csv --target y --cv site --groups site --variance jackknife --n-trees 40"
    )
    assert own["n_groups"] == 20 and len(own["results"]) == 3


def test_carets_own_score_is_shown(as_json):
    stored = ROOT / "tests/importing/wrapped/resampled.rds"
    expected = datasets.load_r_dataset(stored.with_name("resampled_scores.rds"))
    found = as_json(f"check {stored} --forest-name sites --regrow 200")
    assert found["caret_performance"][0]["mean"] == pytest.approx(expected["sites"].iloc[0])
    found = as_json(f"check {stored} --forest-name rule_632 --regrow 200")
    assert any(f"{expected['rule_632'].iloc[0]:.4g}" in each for each in found["warnings"])
