"""A line of R that rinfer runs, beside the same line in a plain Rscript."""

import re

import numpy as np
import pandas as pd
import pytest
from plain_r import QUICK_R, run_r
from support import few_trees

from rinfer import RError, RinferWarning, RSetupError, fit_in_r
from rinfer.engine.r import session

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:All trees agree|.* than its mean does")]

ODD_TEXT = "\"); stop('é\\"
LINES = {
    "formula": "randomForest(y ~ ., data, ntree = 30, na.action = na.omit)",
    "named": """k <- 7.5; train <- na.omit(train); rows <- sample(nrow(train))
        rf <- randomForest(train[rows, 1:6], train$y[rows], nodesize = k, ntree = 30,
                           mtry = sqrt(6), weights = 1 + 1 / train$n[rows])
        importance(rf)""",
    "strata": """randomForest(kind ~ x.1 + grade, df, subset = n > 1, ntree = 30,
        strata = df$flag[df$n > 1], sampsize = rep(min(table(df$flag)) %/% 3, 2) + 0:1)""",
    "random": """randomForest(data[1:3], data$y, weights = runif(60), nodesize = sample(9, 1),
        ntree = 30)""",
    "ranger": """s <- 0.5; data$y <- data$y %% 7; ranger(y ~ ., data[-(1:9), -(7:8)],
        num.trees = 30, sample.fraction = s, case.weights = 1 + runif(51), num.threads = 1)""",
    "untraced": "d <- data[60:1, ]; rownames(d) <- NULL; randomForest(y ~ x.1 + n, d, ntree = 30)",
}


@pytest.fixture(autouse=True)
def quick_r(monkeypatch):
    monkeypatch.setenv("R_DEFAULT_PACKAGES", QUICK_R["R_DEFAULT_PACKAGES"])


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x 1": random.integers(1, 999, 60) / 8,
            "n": random.integers(1, 9, 60),
            "flag": random.random(60) < 0.5,
            "kind": pd.Categorical(random.choice([3, 1, 2], 60), [3, 1, 2]),
            "grade": pd.Categorical(
                random.choice(["lo", "mid", "hi"], 60), ["lo", "mid", "hi"], True
            ),
            "text": random.choice(["b", "A", ODD_TEXT], 60),
            "gaps": np.where(np.arange(60) % 10, random.integers(0, 99, 60), np.nan),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 99, 60), "D"),
        }
    )
    return table.assign(y=table["x 1"] + 20 * table.grade.cat.codes + table.n)


@pytest.fixture(scope="module")
def plain(data, tmp_path_factory):
    """Return a function that gives the out-of-bag values of a line, and the rows that it had."""
    folder = tmp_path_factory.mktemp("lines")
    data.to_csv(folder / "data.csv", index=False)
    script = """library(ranger); library(randomForest)
        table <- read.csv("data.csv", encoding = "UTF-8")
        table$flag <- as.logical(table$flag); table$day <- as.Date(table$day)
        table$kind <- factor(table$kind, c(3, 1, 2))
        table$grade <- ordered(table$grade, c("lo", "mid", "hi"))
    """
    for name, line in LINES.items():
        script += f"""data <- train <- df <- table; rf <- NULL; set.seed(4)
            value <- {{ {line} }}
            if (is.null(rf)) rf <- value
            found <- if (inherits(rf, "ranger")) rf$predictions else rf$predicted
            writeBin(as.double(if (is.factor(found)) rf$votes[, "3"] else found), "{name}")
        """
    (folder / "lines.R").write_text(script)
    run_r("lines.R", cwd=folder)
    return lambda name: np.fromfile(folder / name)


def fitted(name, data, plain):
    model = fit_in_r(LINES[name], data, 4)
    found = model.out_of_bag().predictions
    found = found[3] if isinstance(found, pd.DataFrame) else found
    np.testing.assert_allclose(
        np.asarray(found)[model._model().table.positions], plain(name), 0, 1e-11
    )
    return model


def call_of(model):
    return model._model().saved.regrowth.call


def test_every_kind_of_column_reaches_r_as_a_script_would_have_it(data, plain):
    model = fitted("formula", data, plain)
    assert list(model.feature_names_in_) == list(data.columns[:-1])
    assert list(model._model().table.positions) == list(data.dropna().index)


def test_statements_shuffled_rows_and_another_name_for_the_table(data, plain):
    model = fitted("named", data, plain)
    rows, call = model._model().table.positions, call_of(model)
    assert sorted(rows) == list(data.dropna().index) != list(rows)
    assert (call.nodesize, call.mtry, call.weights) == (7, 2, tuple(1 + 1 / data.n[rows]))


def test_weights_follow_their_rows_when_all_are_shuffled(data):
    line = "d <- data[sample(60), ]; randomForest(y ~ n, d, weights = d$x.1, ntree = 5)"
    model = fit_in_r(line, data.set_axis([f"r{row}" for row in range(60)]), 1)
    assert call_of(model).weights == tuple(data["x 1"][model._model().table.positions])


def test_strata_and_their_sizes_are_known(data, plain):
    call, size = call_of(fitted("strata", data, plain)), data.flag.value_counts().min() // 3
    assert call.sampsize == {"FALSE": size, "TRUE": size + 1}
    assert list(call.strata) == [str(flag).upper() for flag in data.flag[data.n > 1]]


def test_random_arguments_are_drawn_once_and_in_rs_order(data, plain):
    assert len(set(call_of(fitted("random", data, plain)).weights)) == 60


def test_ranger_with_a_response_that_the_line_made(data, plain):
    call = call_of(fitted("ranger", data, plain))
    assert len(set(call.case_weights)) == 51


@pytest.mark.parametrize(
    "line",
    [
        "ranger(x = data['n'], y = data$y, num.trees = 5, seed = 1{})",
        "ranger(y ~ n, data, num.trees = 5, seed = 1{})",
        "randomForest(data['n'], data$y, ntree = 5{})",
    ],
)
def test_an_empty_argument_is_as_if_not_given(data, line):
    empty = ", replace = , " if line.startswith("ranger") else ", replace = "
    plain, other = (fit_in_r(line.format(each), data, 1) for each in ("", empty))
    assert repr(other) == repr(plain) and (other.predict(data) == plain.predict(data)).all()


@pytest.mark.parametrize(
    "opening",
    [
        "rm(list = ls())",
        """{ rm(list = ls(all.names = TRUE)); gc() }
        stopifnot(!length(commandArgs(TRUE)))
        setwd(tempdir()); grDevices::graphics.off(); closeAllConnections()
        sink(log <- file("log", "w")); sink(log, type = "message")
        options(warn = 2, OutDec = ",", scipen = -9, digits = 2, encoding = "latin1")""",
        "detach('package:randomForest', unload = TRUE)",
    ],
    ids=["rm", "settings", "detach"],
)
def test_a_scripts_usual_opening_changes_no_tree(data, plain, opening):
    model = fit_in_r(f"{opening}\n{LINES['strata']}", data, 4)
    found = model.out_of_bag().predictions[3].to_numpy()[model._model().table.positions]
    np.testing.assert_allclose(found, plain("strata"), 0, 1e-11)


def test_a_changed_column_gets_a_warning(data):
    with pytest.warns(RinferWarning) as caught:
        fit_in_r("data$n <- data$n * 2; randomForest(y ~ n, data, ntree = 5)", data, 1)
    assert "changed the values of 'n'" in str(caught[0].message)


def test_rows_that_were_numbered_afresh_are_not_taken_for_the_users(data, plain):
    with pytest.warns(RinferWarning, match="could not be traced"):
        fitted("untraced", data, plain)


def test_the_users_r_is_left_alone_and_errors_and_warnings_arrive_whole(data):
    session.r_version()
    from rpy2 import rinterface

    state = (
        "deparse1(list(ls(all.names = TRUE), search(), options('digits'), get0('.Random.seed')))"
    )
    before = rinterface.evalr(state)[0]
    line = "left <<- 1; options(digits = 3); library(MASS); warning('odd'); stop('one\\n  two')"
    with (
        pytest.warns(RinferWarning, match="R warned: odd"),
        pytest.raises(RError, match="one\n  two"),
    ):
        fit_in_r(line, data, 1)
    assert rinterface.evalr(state)[0] == before


@pytest.mark.parametrize(
    ("line", "error", "message"),
    [
        ("randomForest(y ~ n, data, nodesize = k)", RError, "object 'k' not found"),
        (
            "data(iris); randomForest(Species ~ ., iris, ntree = 2)",
            ValueError,
            "never uses the table",
        ),
        ("a <- b <- randomForest(y ~ n, data, ntree = 2); 1", ValueError, "forests a, b; end it"),
        ("lm(y ~ n, iris)", ValueError, "of class lm"),
        ("absentPackage::grow(data)", RSetupError, "absentPackage is not installed"),
        ("quit(status = 3)", RError, r"quit .* with status 3. Remove quit\(\)"),
        ("randomForest(y ~ n, data, ntree = 2); q('no')", RError, r"Remove quit\(\)"),
        ("tools::pskill(Sys.getpid(), 11); Sys.sleep(60)", RError, "crashed .*SIGSEGV.* package"),
        ("tools::pskill(Sys.getpid(), 9)", MemoryError, "killed .* memory ran out. Use fewer"),
        ("tools::pskill(Sys.getpid(), 15)", RError, "stopped by a signal .*SIGTERM"),
        ("numeric(2^51)", MemoryError, "ran out of memory .*cannot allocate.* Use fewer"),
        ("setwd('C:/Users/me'); data", RError, r'working directory \(in `setwd\("C:/Users/me"'),
    ],
)
def test_what_goes_wrong_is_named(data, line, error, message):
    with pytest.raises(error, match=message):
        fit_in_r(line, data, 1)


def test_bad_input_is_refused_before_r_starts(data):
    with pytest.raises(ValueError, match="seed must be a whole number"):
        fit_in_r("1", data, 1.5)
    with pytest.raises(TypeError, match="call must be R code"):
        fit_in_r(data, data, 1)
    with pytest.raises(TypeError, match="Column 'z' holds complex"):
        fit_in_r("1", data.assign(z=1j), 1)


def test_no_script_overwrites_a_function_of_another():
    text = "".join(session.script_path(name).read_text() for name in session.SCRIPTS)
    names = pd.Series(re.findall(r"^([\w.]+) <- ", text, re.MULTILINE))
    assert list(names[names.duplicated()]) == []
