"""What the commands that analyse a table share: a fitted model, and the record of the run."""

import argparse
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from rinfer.cli import model_options, output
from rinfer.cli.inputs import Inputs
from rinfer.ensemble import Ensemble
from rinfer.reading import find_column
from rinfer.results import RunInfo
from rinfer.variance import Jackknife


class Analysis:
    def __init__(
        self, options: argparse.Namespace, features: list[str], is_uniform: bool = False
    ) -> None:
        """``is_uniform`` makes Jackknife the default, as groups do."""
        self._options = options
        self._inputs = Inputs(options)
        defaults = (Ensemble.debiased() if options.debias else Ensemble()).get_params(deep=False)
        if options.groups or is_uniform:
            defaults["variance"] = Jackknife()
        self.model = Ensemble(**model_options.parameters(options, defaults))
        output.check_destinations(options)
        grouping = [options.groups] if options.groups else []
        data = self._inputs.data([options.target, *grouping, *features], labels=grouping)
        where = "the columns that --ignore leaves"
        y = data.pop(find_column(options.target, data.columns, where))
        groups = None
        if options.groups:
            groups = data.pop(find_column(options.groups, data.columns, f"{where}, bar the target"))
        self.X, self.units = data, self._inputs.units
        self.model.fit(self.X, y, groups)

    def feature(self, name: str) -> Hashable:
        where = "the features, which leave out the target, --groups and --ignore"
        return find_column(name, self.X.columns, where)

    def given_points(self, without: Sequence[Hashable] = ()) -> pd.DataFrame | None:
        return self._inputs.points(self.X.drop(columns=list(without))) if self._options.at else None

    def document(
        self, command: str, info: RunInfo, request: dict[str, Any], cautions: Iterable[str]
    ) -> dict[str, Any]:
        """The head of the JSON output. Its settings are in full, under their options' names."""
        model = self.model
        settings = {
            "learner": model.learner_.option,
            **model.learner_.get_params(),
            "variance": model.variance_.option,
            **model.variance_.get_params(),
            "subsample_size": model.subsample_size_,
            "n_stages": model.n_stages_,
            "groups": self._options.groups,
            "seed": model.seed_,
        }
        return {
            "command": command,
            "settings": {**self._inputs.record(), **settings, **request},
            "versions": info.versions,
            "target": info.target,
            "n": info.n,
            "k": info.k,
            "m": info.m,
            "n_groups": info.n_groups,
            "warnings": list(cautions),
        }
