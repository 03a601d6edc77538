"""Stored numbers hold for the builds of R's packages that made them. Others get their own R's."""

import functools
from unittest import mock

from plain_r import run_r

from rinfer.engine.learners import RLearner
from rinfer.engine.r import session

#: Debian 12's rpart 4.1.19 and randomForest 4.7-1.1 on x86-64, by r_scripts/replay/build.R.
RELEASED_MARKS = {"rpart": "b660703214", "randomForest": "b11252511087"}


@functools.cache
def is_released_build(package):
    """Asked of plain R, so that no fault of rinfer's can excuse a stored number."""
    script = session.script_path("replay/build.R").as_posix()
    return (
        run_r("-e", f"source('{script}'); cat(build_mark('{package}'))") == RELEASED_MARKS[package]
    )


def with_engine(engine, call):
    """What the call gives if every tree comes by that path, and the packages that it used."""
    real, packages = RLearner.grow, set()

    def grow(self, *arguments):
        packages.add(self.package)
        chosen = type(self)(**{**self.get_params(), "engine": engine or self.engine})
        return real(chosen, *arguments)

    with mock.patch.object(RLearner, "grow", grow):
        return call(), packages


def found_and_expected(call, stored):
    """The call's result and the stored one; on another build, those of the fast and public paths.

    `call` must make its models afresh, so that none has kept trees.
    """
    found, packages = with_engine(None, call)
    if all(map(is_released_build, packages)):
        return found, stored
    return with_engine("auto", call)[0], with_engine("public", call)[0]
