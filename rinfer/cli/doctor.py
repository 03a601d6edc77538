"""Run ``rinfer doctor``, which reports what is installed and how to fix any problem."""

import argparse
import platform
import sys
from collections.abc import Iterator
from typing import NamedTuple

from rinfer.engine.learners import RandomForest, Rpart
from rinfer.engine.r import install, session
from rinfer.errors import RError, RSetupError
from rinfer.version import __version__

_LEARNERS = (Rpart(), RandomForest())


class _Finding(NamedTuple):
    subject: str
    text: str
    is_ok: bool = True


def run(options: argparse.Namespace) -> int:
    findings = list(_examine())
    for subject, text, is_ok in findings:
        print(f"{'ok' if is_ok else 'PROBLEM':<9}{subject:<14}{text}")
    return 0 if all(finding.is_ok for finding in findings) else 1


def _examine() -> Iterator[_Finding]:
    yield _Finding(
        "rinfer", f"{__version__}, Python {platform.python_version()} ({sys.executable})"
    )
    r, rpy2 = install.find_r(), install.installed_version("rpy2")
    rpy2_text = install.format_version(rpy2) if rpy2 else "not installed"
    if r is None:
        yield _Finding("R", install.missing_r_message(), False)
        yield _Finding("rpy2", f"{rpy2_text}; run this again once R is installed", False)
        yield from _unchecked("R")
        return
    yield _Finding("R", f"{install.format_version(r.version)} ({r.home})")
    try:
        session.r_version()
    except RSetupError as error:
        yield _Finding("rpy2", str(error), False)
        yield from _unchecked("rpy2")
        return
    yield _Finding("rpy2", rpy2_text)
    for learner in _LEARNERS:
        try:
            runtime = learner.start()
        except (RSetupError, RError) as error:
            yield _Finding(learner.package, str(error), False)
            continue
        version = dict(runtime.versions)[learner.package]
        text = runtime.warning or f"{version}, fast path on"
        yield _Finding(learner.package, text, runtime.warning is None)
    try:
        yield _Finding("ranger", session.package_version("ranger"))
    except RSetupError as error:
        yield _Finding("ranger", f"needed only for intervals on ranger forests. {error}")


def _unchecked(needed: str) -> Iterator[_Finding]:
    for learner in _LEARNERS:
        yield _Finding(learner.package, f"not checked: fix {needed} first", False)
