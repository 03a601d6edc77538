"""Each release's numbers stay, to 1e-9."""

import json
import re

import numpy as np
import pytest
import released_calls
import released_calls_2
import released_calls_3
import released_calls_4
import released_calls_5
from builds import found_and_expected, is_released_build
from support import ROOT

MODULES = (released_calls, released_calls_2, released_calls_3, released_calls_4, released_calls_5)
CALLS = {name: call for module in MODULES for name, call in module.CALLS.items()}
RELEASED = {
    call: numbers
    for release in (1, 2, 3, 4, 5)
    for call, numbers in json.loads(
        (ROOT / f"tests/stored/numbers-{release}.json").read_text()
    ).items()
}
TOPICS = "too few for|All trees agree|infinitesimal|extrapolation|n_fixed"
#: These results were adjusted for the other features by a method that has since been corrected.
READJUSTED = re.compile(
    r"(slopes|interactions): [^:]*|importance: [^:]*: (each|set)|defaults\[1\]|a wide table"
    r"|rinfer (slopes|interaction|importance --features|curve .* --corrected) [^:]*"
    r"|estimates: .*: (.*slopes|one class's curve|corrected (curve.*|.*effects|average of points))"
    r"|(printed|saved|regrown): .*: (curve|ratio|slopes|conditional|interaction)"
)


def facts_of(warning):
    """A warning may be reworded, but keeps its topic, the names it quotes, and its count."""
    if warning.startswith("Every row"):
        return ["Every row"], []
    facts = re.findall(r"'\w+'|\d+ of \d+", warning)
    return re.findall(TOPICS, warning)[:1], [each for each in facts if each != "1 of 1"]


def assert_is_near(found, released, where):
    """A corrected result keeps its layout and its rows, and moves by under two standard errors."""
    if isinstance(released, dict):
        for name in released.keys() - {"warnings", "note"}:
            assert_is_near(found[name], released[name], f"{where}: {name}")
        for name in released.keys() & {"mean", "slope", "importance"}:
            if "std_error" in released:
                now, then, error = np.array(
                    [found[name], released[name], released["std_error"]], float
                )
                assert not (abs(now - then) > 2 * error + 1e-9).any(), where
    elif isinstance(released, list):
        for place, pair in enumerate(zip(found, released, strict=True)):
            assert_is_near(*pair, f"{where}[{place}]")
    elif isinstance(released, float):
        assert np.isnan(found) == np.isnan(released), where
    else:
        assert found == released, where


def assert_keeps(found, released, where):
    """A result may gain entries, but keeps all that it had."""
    if READJUSTED.fullmatch(where):
        assert_is_near(found, released, where)
    elif where.endswith("warnings"):
        if re.search("contrast|effects|outranks|ratio", where):
            # A contrast judges the number of trees by its own variance alone.
            released = [each for each in released if "too few for" not in each]
        assert [each for each in map(facts_of, released) if each not in map(facts_of, found)] == []
    elif isinstance(released, dict):
        for name, item in released.items():
            assert_keeps(found[name], item, f"{where}: {name}")
    elif isinstance(released, list):
        # A line of CSV may gain columns at its end.
        found = found[: len(released)] if re.search(r": csv\[\d+\]$", where) else found
        for place, pair in enumerate(zip(found, released, strict=True)):
            assert_keeps(*pair, f"{where}[{place}]")
    elif isinstance(released, float):
        # The first release gave the root of a rounding error where no tree varied.
        expected = 0.0 if "std_error[" in where and released**2 < 1e-16 else released
        # So did the third in the band of classes, whose covariance is singular.
        margin = 1e-7 if re.match(r"estimates: classes.*: band\[", where) else 1e-13
        assert found == pytest.approx(expected, rel=1e-9, abs=margin, nan_ok=True), where
    else:
        assert found == released, where


def test_every_call_has_its_numbers():
    assert list(RELEASED) == list(CALLS)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("call", RELEASED)
def test_the_released_numbers_stay(call, request):
    if call not in released_calls_5.CALLS:
        request.getfixturevalue("no_allowance_for_few_trees")

    def compute():
        return released_calls.as_plain(CALLS[call]())

    if call.startswith(("regrown", "0.5: regrown")) and not is_released_build("randomForest"):
        pytest.skip("another build of randomForest grows other trees")
    found, released = found_and_expected(compute, RELEASED[call])
    if call == "printed: weights, groups":
        # Under five groups disagree on the specificity, so its interval is now wider.
        for name in ("lower", "upper", "pvalue"):
            now, then = (each["against"]["frame"][name].pop() for each in (found, released))
            assert abs(now) > abs(then) * (1 - 1e-9)
    assert_keeps(found, released, call)
