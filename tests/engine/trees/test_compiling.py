"""The compiled walk works wherever its code can be cached, and where it cannot."""

import shutil

import numpy as np
import pytest
from support import ROOT, run_python

WALK = """
    import sys, numpy as np
    from rinfer.engine.trees import Nodes, PointMatrix, Splits, assemble, walk
    splits = Splits(*np.array([[0], [0], [5], [0], [1], [2], [0]]))
    stump = assemble(Nodes(np.array([0, 3]), np.c_[[15.0, 10.0, 20.0]]), splits, np.empty(0))
    print(*walk(stump, PointMatrix(np.array([[4.0], [5.0], [np.nan]])))[0])
    print(len(sys.modules["rinfer.engine.trees.walk"]._look_up_values.stats.cache_hits))
"""


@pytest.mark.parametrize("has_home", [True, False])
def test_an_install_that_cannot_be_written_to(tmp_path, has_home):
    """Files stand where the folders would be made, since permissions do not stop root."""
    shutil.copytree(ROOT / "rinfer", tmp_path / "rinfer", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "rinfer/engine/trees/__pycache__").touch()
    (tmp_path / "home").mkdir() if has_home else (tmp_path / "home").touch()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None}
    for n_cache_hits in range(1 + has_home):
        *found, hits = run_python(WALK, cwd=tmp_path, **places).stdout.split()
        np.testing.assert_array_equal(np.array(found, float), [10, 20, 15])
        assert int(hits) == n_cache_hits


def test_loading_leaves_the_garbage_collector_as_it_was():
    run_python(
        """
        import gc, rinfer
        rinfer.Estimate
        assert gc.isenabled() and not gc.get_freeze_count()
        gc.disable(), gc.freeze()
        rinfer.Rpart().start()
        assert not gc.isenabled() and gc.get_freeze_count()
        """,
        from_scratch=True,
    )
