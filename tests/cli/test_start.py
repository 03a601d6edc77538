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
    from rinfer.engine.r import session
"""


def test_a_command_loads_only_what_it_uses(tmp_path, mars):
    expected = Ensemble(random_state=0).fit(*mars).slopes("x1").mean[0]
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    checks = """
    import os
    unused = {"matplotlib", "rinfer.importing", "sklearn.metrics", "sklearn.pipeline"}
    assert not unused & set(sys.modules), unused & set(sys.modules)
    assert "package:methods" not in session.call("search")
    assert "R_DEFAULT_PACKAGES" not in os.environ
    """
    code = COMMAND.format("data.csv") + checks
    done = run_python(code, tmp_path, from_scratch=True, R_DEFAULT_PACKAGES=None)
    assert "frozen: True" in done.stderr
    assert pd.read_csv(tmp_path / "out.csv")["slope"][0] == pytest.approx(expected, rel=1e-12)


def test_a_profile_may_still_use_the_methods_package(tmp_path, mars):
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / ".Rprofile").write_text('if (is(1, "numeric")) options(profile = "read")\n')
    check = '    assert session.call("getOption", x="profile") == ["read"]'
    run_python(COMMAND.format("data.csv") + check, tmp_path, R_PROFILE_USER=None)


def test_r_starts_after_the_main_thread_has_ended():
    code = """
    import threading
    from rinfer.engine.r import session
    def work():
        threading.main_thread().join()
        print(session.r_version())
    threading.Thread(target=work).start()
    """
    assert run_python(code, from_scratch=True).stdout[0].isdigit()
