"""A command does no more at its start and its end than it needs to."""

import pandas as pd
import pytest
from support import run_python

from rinfer import Ensemble

COMMAND = """
    import atexit, gc, sys
    from rinfer.cli import main
    atexit.register(lambda: print("frozen:", gc.get_freeze_count() > 0, file=sys.stderr))
    sys.argv = "rinfer slopes {} --target y --features x1 --format csv --output out.csv".split()
    assert main() == 0
    from rinfer.r import session
"""


def test_a_command_loads_only_what_it_uses(tmp_path, mars):
    expected = Ensemble(random_state=0).fit(*mars).slopes("x1").mean[0]
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    checks = """
    import os
    unused = {"matplotlib", "rinfer.importing", "sklearn.metrics", "sklearn.pipeline"}
    unused.add("scipy.stats")
    assert not unused & set(sys.modules), unused & set(sys.modules)
    # That is one of the modules that numba loads in order to compile.
    is_cached = not sys.modules["rinfer.trees.walk"]._look_up_values.stats.cache_misses
    is_cached &= not sys.modules["rinfer.trees.sums"].add_up_out_of_bag.stats.cache_misses
    assert not is_cached or "numba.np.linalg" not in sys.modules
    assert "package:methods" not in session.call("search")
    assert "R_DEFAULT_PACKAGES" not in os.environ
    """
    code = COMMAND.format("data.csv") + checks
    done = run_python(code, tmp_path, from_scratch=True, R_DEFAULT_PACKAGES=None)
    assert "frozen: True" in done.stderr
    assert pd.read_csv(tmp_path / "out.csv")["slope"][0] == pytest.approx(expected, rel=1e-12)


def test_a_command_loads_what_it_put_off(tmp_path, mars):
    expected = Ensemble(random_state=0).fit(*mars).importance("x1", n_trees=50)["pvalue"].iloc[0]
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    code = COMMAND.replace("slopes", "importance").format("data.csv --n-trees 50")
    check = '    import scipy.stats; assert "rankdata" in vars(scipy.stats)'
    run_python(code + check, tmp_path, from_scratch=True)
    assert pd.read_csv(tmp_path / "out.csv")["pvalue"][0] == pytest.approx(expected, rel=1e-12)


def test_a_deferred_module_loads_however_it_is_first_used(tmp_path):
    for name in ("unused", "by_name", "by_part"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("from .part import value")
        (tmp_path / name / "part.py").write_text("value = 7")
    code = """
    import json, sys
    sys.path.insert(0, ".")
    from rinfer.common.loading import deferred
    with deferred("unused", "by_name", "by_part", "json"):
        import unused, json as loaded
        from by_name import value
        import by_part.part
    assert "unused" not in sys.modules and loaded is json is sys.modules["json"]
    print(value, by_part.value, by_part.part.value, unused.value, sys.modules["unused"].value)
    """
    assert run_python(code, tmp_path).stdout.split() == ["7"] * 5


def test_a_profile_may_still_use_the_methods_package(tmp_path, mars):
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / ".Rprofile").write_text('if (is(1, "numeric")) options(profile = "read")\n')
    check = '    assert session.call("getOption", x="profile") == ["read"]'
    run_python(COMMAND.format("data.csv") + check, tmp_path, R_PROFILE_USER=None)


def test_r_starts_after_the_main_thread_has_ended():
    code = """
    import threading
    from rinfer.r import session
    def work():
        threading.main_thread().join()
        print(session.r_version())
    threading.Thread(target=work).start()
    """
    assert run_python(code, from_scratch=True).stdout[0].isdigit()
