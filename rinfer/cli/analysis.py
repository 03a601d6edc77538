"""Fit the model and record the run, for every command that analyses a table."""

import argparse
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from rinfer.classifier import EnsembleClassifier
from rinfer.cli import model_options, output
from rinfer.cli.forests import refuse_stray_flags, saved_model
from rinfer.cli.inputs import Inputs
from rinfer.ensemble import Ensemble
from rinfer.reading import find_column
from rinfer.results import RunInfo
from rinfer.table.columns import kind_of
from rinfer.variance import Jackknife


class Analysis:
    def __init__(
        self, options: argparse.Namespace, features: list[str], prefers_jackknife: bool = False
    ) -> None:
        """Read the data and fit the model, or load the forest that R saved.

        ``prefers_jackknife`` makes Jackknife the default variance method, as groups do.
        """
        if getattr(options, "comparison", "difference") != "difference" and not options.contrast:
            raise ValueError("--comparison needs a --contrast to apply to, such as reference.")
        refuse_stray_flags(options)
        self._options = options
        self._inputs = Inputs(options)
        self.model: Any
        #: The training rows' groups, if the model is a forest from R and so was fitted without.
        self.groups: Any = None
        if options.forest:
            self._take_forest(features)
            return
        if not options.target:
            raise ValueError("--target is required, unless --forest gives a forest from R.")
        defaults = (Ensemble.debiased() if options.debias else Ensemble()).get_params(deep=False)
        if options.groups or prefers_jackknife:
            defaults["variance"] = Jackknife()
        parameters = model_options.parameters(options, defaults)
        output.check_destinations(options)
        grouping = [options.groups] if options.groups else []
        data = self._inputs.data([options.target, *grouping, *features], labels=grouping)
        where = "the columns that --ignore leaves"
        y = data.pop(find_column(options.target, data.columns, where))
        groups = None
        if options.groups:
            groups = data.pop(find_column(options.groups, data.columns, f"{where}, bar the target"))
        self.X, self.units = data, self._inputs.units
        is_text = kind_of(y, str(y.name)) in ("factor", "ordered")
        if not (options.classes or (is_text and y.nunique() > 2)):
            self.model = Ensemble(**parameters).fit(self.X, y, groups)
        elif parameters.pop("n_stages") == 1:
            self.model = EnsembleClassifier(**parameters).fit(self.X, y, groups)
        else:
            raise ValueError(
                f"{y.name} is classes, which have no stages. Leave out --debias and --n-stages; "
                "rinfer curve --corrected aims at the true probabilities."
            )

    def _take_forest(self, features: list[str]) -> None:
        options = self._options
        output.check_destinations(options)
        grouping = [options.groups] if options.groups else []
        data = self._inputs.data([*features, *grouping]) if options.data else None
        self.model = saved_model(options, data)
        if options.classes and not isinstance(self.model, EnsembleClassifier):
            raise ValueError(f"{options.forest} is a forest for regression; leave out --classes.")
        (self.X, y, _), self.units = self.model.training_data(), self._inputs.units
        if options.groups and data is not None:
            labels = data[
                find_column(options.groups, data.columns, "the columns that --ignore leaves")
            ]
            self.groups = labels.to_numpy()[self.X.index]
        if options.n_trees is not None:
            self.model.set_params(variance__n_trees=options.n_trees).fit(self.X, y)

    def feature(self, name: str) -> Hashable:
        where = "the features, which leave out the target, --groups and --ignore"
        return find_column(name, self.X.columns, where)

    def subgroups(self) -> list[Any] | None:
        """Return ``--by`` as the names of features, and the labels of any other columns."""
        keys = [each.name if each.name in self.X else each for each in self._inputs.by]
        if self._options.at and (others := [k.name for k in keys if isinstance(k, pd.Series)]):
            raise ValueError(
                f"The rows of --at have only features, and {others[0]!r} is none. Leave out --at, "
                "or give --by a feature."
            )
        return keys or None

    def new_rows(self) -> tuple[Any, ...]:
        """Return the features and the response of ``--at``, or nothing without it."""
        if not self._options.at:
            return ()
        if self._options.groups:
            raise ValueError("New rows with --groups need their own groups; use model.performance.")
        X, y, _ = self.model.training_data()
        rows = self._inputs.points(pd.concat([X, y], axis=1))
        return rows, rows.pop(y.name)

    def given_points(self, without: Sequence[Hashable] = ()) -> pd.DataFrame | None:
        return self._inputs.points(self.X.drop(columns=list(without))) if self._options.at else None

    def document(
        self, command: str, info: RunInfo, request: dict[str, Any], warnings: Iterable[str]
    ) -> dict[str, Any]:
        """Return the head of the JSON output, with every setting under its option's name."""
        model = self.model
        settings = {
            "learner": model.learner_.option,
            **model.learner_.get_params(),
            "variance": model.variance_.option,
            **model.variance_.get_params(),
            "subsample_size": model.subsample_size_,
            "n_stages": info.n_stages if isinstance(model, EnsembleClassifier) else model.n_stages_,
            "groups": self._options.groups,
            "seed": model.seed_,
            "classes": list(info.classes),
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
            "n_regrown": info.n_regrown,
            "warnings": list(warnings),
        }
