"""R's start, the user's own R state, threads, and the guard on the fast path."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from plain_r import run_r
from support import bare_roots, run_python

from rinfer import Ensemble, Internal, RandomForest, RError, Rpart, datasets, grow
from rinfer.engine.r import install, session

PREDICT = """
        from rinfer import *
        X, y = datasets.make_mars(60, random_state=0)
        def predict(learner):
            model = Ensemble(learner, variance=Internal(2, 5), random_state=0).fit(X, y > 18)
            return model.predict(X[:3]).tolist()
        LEARNERS = [kind(engine=e) for kind in (Rpart, RandomForest) for e in ("auto", "public")]
"""


@pytest.fixture(scope="module")
def expected():
    X, y = datasets.make_mars(60, random_state=0)
    models = [Ensemble(kind(), None, Internal(2, 5), None, 0) for kind in (Rpart, RandomForest)]
    return [model.fit(X, y > 18).predict(X[:3]).tolist() for model in models for _ in range(2)]


def test_importing_and_fitting_start_no_r():
    run_python(
        """
        import sys, rinfer, rinfer.cli
        rinfer.Ensemble().fit(*rinfer.datasets.make_slr(50)).subsamples()
        assert not {"rpy2", "matplotlib", "distributed"} & set(sys.modules)
        """,
        from_scratch=True,
    )


def test_starting_r_leaves_the_library_path_of_child_processes_alone():
    run_python("""
        import os, rinfer
        before = os.environ.get("LD_LIBRARY_PATH"), os.environ.get("R_PROFILE_USER")
        rinfer.Rpart().start()
        assert (os.environ.get("LD_LIBRARY_PATH"), os.environ.get("R_PROFILE_USER")) == before
    """)


def test_reading_vectors_from_r_loses_no_reference_to_none():
    """Each loss would bring a long-lived process nearer to an abort."""
    run_python("""
        import gc, sys
        import numpy as np
        from rinfer.engine.r import session
        def read():
            found = session.call("list", whole=np.arange(3), real=np.array([0.5, 2]))
            assert found["whole"].tolist() == [0, 1, 2] and found["real"].tolist() == [0.5, 2]
        read(), gc.collect()
        before = sys.getrefcount(None)
        for _ in range(300):
            read()
        assert sys.getrefcount(None) > before - 100
    """)


def test_the_users_r_state_is_kept_and_has_no_effect(expected):
    done = run_python(f"""{PREDICT}
        from rpy2.robjects import r
        r('''
            suppressWarnings(RNGkind("Wichmann-Hill", "Kinderman-Ramage", "Rounding"))
            options(warn = 2, OutDec = ",", na.action = "na.fail", digits = 3, scipen = -9)
            y <- x1 <- 1
            predict <- rpart <- set.seed <- model.frame <- mean <- function(...) stop("masked")
            predict.rpart <- predict.randomForest <- predict
        ''')
        state = lambda: r("list(mget(ls(all.names = TRUE)), RNGkind(), options(), search())")
        for change in ("runif(1)", "rm(.Random.seed)"):
            r(change)
            before = state()
            assert [predict(learner) for learner in LEARNERS] == {expected}
            assert r["identical"](state(), before)[0], change
    """)
    assert done.stdout == done.stderr == ""


def test_r_is_quiet_from_a_thread_and_with_a_chatty_profile(expected, tmp_path):
    (tmp_path / ".Rprofile").write_text('cat("Hello\\n"); message("Hi"); options(mine = "kept")')
    done = run_python(
        f"""{PREDICT}
        from concurrent.futures import ThreadPoolExecutor
        assert list(ThreadPoolExecutor(4).map(predict, LEARNERS)) == {expected}
        from rpy2.rinterface import evalr
        assert evalr('getOption("mine")')[0] == "kept"
        """,
        cwd=tmp_path,
        R_PROFILE_USER=None,
        TMPDIR=tmp_path,
    )
    assert done.stdout == done.stderr == ""
    assert not list(tmp_path.glob("Rtmp*")) + list(tmp_path.glob("rinfer-*"))


def test_a_users_workspace_profiles_and_environment_stop_nothing(expected, tmp_path):
    run_r("-e", ".First <- function() file.create('ran'); secret <- 1; save.image()", cwd=tmp_path)
    (tmp_path / "site").write_text('cat("Site, \\"hello\\n"); options(site = "read")')
    (tmp_path / "own").write_text('print(1:3); cat("Hi", file = stderr()); options(own = "read")')
    (tmp_path / ".Renviron").write_text(f"R_PROFILE_USER={tmp_path}/own\nMINE=kept\n")
    done = run_python(
        f"""{PREDICT}
        import os
        from rinfer.engine.execution import placement
        before = dict(os.environ)
        assert [predict(learner) for learner in LEARNERS] == {expected}
        assert all(os.environ[name] == before[name] for name in ("NOT_UTF8", "SEVERAL_LINES"))
        from rpy2.rinterface import evalr
        found = evalr('c(getOption("site"), getOption("own"), Sys.getenv("MINE"), ls(globalenv()))')
        assert list(found) == ["read", "read", "kept"]
        placement.SECONDS_TO_START = 0
        Ensemble(variance=Internal(2, 1000), n_jobs=2).fit(X, y).predict(X)
        """,
        cwd=tmp_path,
        R_PROFILE=tmp_path / "site",
        R_PROFILE_USER=None,
        R_ENVIRON_USER=None,
        NOT_UTF8=os.fsdecode(b"caf\xe9"),
        SEVERAL_LINES='one\n\n"two"\n',
    )
    assert done.stdout == done.stderr == "" and not (tmp_path / "ran").exists()


def test_an_untried_version_is_tried_where_a_crash_does_no_harm(expected):
    run_python(f"""{PREDICT}
        import pytest
        from rinfer.engine.r import session
        Rpart.tried_versions = RandomForest.tried_versions = ()
        assert "rpart" in dict(Rpart().start().versions) and Rpart().start().warning is None
        crash = "random_forest_fast <- function(setup) tools::pskill(Sys.getpid(), 11L)"
        base = session._session()._rpy2.baseenv
        base["eval"](base["parse"](text=crash), envir=session._session()._scripts)
        with pytest.warns(RinferWarning, match="a trial in another process failed.*segfault"):
            assert predict(RandomForest()) == {expected[2]}
    """)


def test_threads_with_their_own_models_get_their_own_results():
    def predict(seed):
        X, y = datasets.make_mars(80 + seed, random_state=seed)
        learner = (Rpart, RandomForest)[seed % 2]()
        return Ensemble(learner, None, Internal(5, 300), None, seed).fit(X, y).predict(X[:4])

    with ThreadPoolExecutor(12) as threads:
        np.testing.assert_array_equal(
            list(threads.map(predict, range(12))), [*map(predict, range(12))]
        )


@pytest.mark.parametrize("engine", ["auto", "public"])
@bare_roots
def test_an_error_in_r_is_an_exception_and_r_goes_on(engine, capfd):
    X, y = [[np.nan], [np.nan], [1.0], [2.0]], [1, 2, 3, 5]
    with pytest.raises(RError, match="every feature is missing in every row of a subsample"):
        grow(Rpart(engine=engine), X, y, [[0, 1]], [[1.0]])
    assert grow(Rpart(engine=engine), X, y, [[0, 2, 3]], [[1.0]]) == 4
    assert capfd.readouterr() == ("", "")


def test_the_fast_path_falls_back_when_a_package_changes(expected):
    """One package's exported function changes its answer, and the other's routine goes away."""
    run_python(f"""{PREDICT}
        import numpy as np, pytest
        from rpy2.robjects import r
        r('''
            anova <- rpart:::rpart.anova
            assignInNamespace("rpart.anova", function(y, ...) anova(2 * y, NULL), "rpart")
            assignInNamespace("regRF", NULL, asNamespace("randomForest"))
        ''')
        with pytest.warns(RinferWarning, match="fast path for rpart .* gave different trees"):
            np.testing.assert_allclose(predict(Rpart()), 2 * np.array({expected[0]}))
        with pytest.warns(RinferWarning, match="for randomForest .* could not be called"):
            assert predict(RandomForest()) == {expected[2]}
        from rinfer.cli import main
        assert main(["doctor"]) == 1
    """)


def diagnose(**environment):
    """The error that a first prediction gives, and what the doctor prints."""
    done = run_python(
        f"""{PREDICT}
        from rinfer.cli import main
        try:
            predict(RandomForest())
        except RSetupError as error:
            print(error)
        assert main(["doctor"]) == 1
        """,
        **environment,
    )
    message, report = done.stdout.split("\n", 1)
    assert message in report and "PROBLEM" in report and done.stderr == ""
    return message


def test_a_missing_r_gives_the_command_to_install_it(tmp_path):
    message = diagnose(PATH=tmp_path, R_HOME=None)
    assert "R was not found on the PATH. Fix it with:" in message and "install" in message


def test_a_wrong_r_home_is_named(tmp_path):
    assert f"R_HOME={tmp_path}. Fix it with: unset R_HOME" in diagnose(R_HOME=tmp_path)


def test_a_missing_r_package_gives_the_command_to_install_it(tmp_path):
    if (install.find_r().home / "library" / "randomForest").exists():
        pytest.skip("randomForest is in R's own library, which cannot be hidden")
    (tmp_path / "profile").write_text(".libPaths(character(), include.site = FALSE)")
    message = diagnose(R_PROFILE_USER=tmp_path / "profile")
    assert "The R package randomForest is not installed. Fix it with:" in message


def test_a_mismatched_rpy2_gives_the_command_to_replace_it(tmp_path):
    unsuitable = "3.6.7" if install.find_r().version < (4, 5) else "3.4.5"
    (tmp_path / f"rpy2-{unsuitable}.dist-info").mkdir()
    (tmp_path / f"rpy2-{unsuitable}.dist-info/METADATA").write_text(f"Version: {unsuitable}\n")
    # The version alone is no reason to refuse one that works.
    run_python("import rinfer; rinfer.Rpart().start()", PYTHONPATH=tmp_path)
    (tmp_path / "rpy2.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    message = diagnose(PYTHONPATH=tmp_path)
    assert f"rpy2 {unsuitable}" in message and "does not work with R" in message
    if install.find_r().home.is_relative_to(sys.prefix):
        assert message.endswith("conda install -c conda-forge --force-reinstall rpy2")
    else:
        assert install.rpy2_requirement(install.find_r().version) in message


def test_an_rpy2_that_cannot_load_gives_the_same_command(tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    assert "(undefined symbol: R_getVar). Fix it with:" in diagnose(PYTHONPATH=tmp_path)


def test_the_r_on_the_path_is_the_one_that_runs():
    assert shutil.which("Rscript")
    assert install.format_version(install.find_r().version) == session.r_version()
