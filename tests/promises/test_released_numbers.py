"""The first release's numbers stay, to 1e-9."""

import json

import pytest
from released_calls import CALLS, as_plain
from support import ROOT

RELEASED = json.loads((ROOT / "tests" / "stored" / "numbers-1.json").read_text())


def assert_keeps(found, released, where):
    """A result may gain entries, but keeps all that it had."""
    if isinstance(released, dict):
        for name, item in released.items():
            assert_keeps(found[name], item, f"{where}: {name}")
    elif isinstance(released, list):
        for place, pair in enumerate(zip(found, released, strict=True)):
            assert_keeps(*pair, f"{where}[{place}]")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-9, abs=1e-13, nan_ok=True), where
    else:
        assert found == released, where


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("call", RELEASED)
def test_the_released_numbers_stay(call):
    assert_keeps(as_plain(CALLS[call]()), RELEASED[call], call)
