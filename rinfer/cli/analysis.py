"""Fit the model and record the run, for every command that analyses a table."""

import argparse
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from rinfer.adjustment.dependence import NOT_INDEPENDENT
from rinfer.classifier import EnsembleClassifier
from rinfer.cli import model_options, output, weights
from rinfer.cli.forests import is_scoring, refuse_unusable_flags, saved_model
from rinfer.cli.inputs import Inputs
from rinfer.diagnostics import DataWarning, given_so_far, warn
from rinfer.ensemble import Ensemble
from rinfer.reading import find_column, match_column
from rinfer.results.report import RunInfo
from rinfer.table import Response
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
        refuse_unusable_flags(options)
        self._options = options
        self._inputs = Inputs(options)
        self.model: Any
        #: The groups of the training rows, for a forest from R, which was fitted without them.
        self.groups: Any = None
        #: Likewise the arguments ``positions`` and ``n_blocks``, if they were given.
        self.positions: dict[str, Any] = {}
        self._weights_name: Hashable | None = None
        #: The argument ``cv`` of ``performance``.
        self.cv: Any = getattr(options, "cv", None)
        is_column = self.cv not in (None, "saved") and not self.cv.isdecimal()
        self._fold_column = self.cv if is_column else None
        self.cv = int(self.cv) if self.cv and self.cv.isdecimal() else self.cv
        if options.forest:
            self._take_forest(features)
        elif options.target:
            self._fit(features, prefers_jackknife)
        else:
            raise ValueError("--target is required, unless --forest gives a forest from R.")
        # Warnings about the files belong with the model too.
        self.model._with_warnings(given_so_far())
        is_plain_model = isinstance(self.model, Ensemble) and not options.forest
        if options.positive is not None and not is_scoring(options) and not is_plain_model:
            raise ValueError(
                "--positive would change nothing here, since a classifier reports every class and "
                "a forest from R keeps its own response. It is for check and performance."
            )

    def _fit(self, features: list[str], prefers_jackknife: bool) -> None:
        options = self._options
        output.check_destinations(options)
        grouping = [options.groups] if options.groups else []
        grouping += [self._fold_column] if self._fold_column else []
        expected = [options.target, *grouping, *features, *options.positions]
        data = self._inputs.data(expected, grouping, options.weights)
        where = "the columns that --ignore leaves"
        located = [find_column(name, data.columns, where) for name in options.positions]
        positions = data[located] if located else None
        named = {
            find_column(name, data.columns, where)
            for name in (*options.columns, *features)
            if match_column(name, data.columns, where) in located
        }
        named |= {match_column(name, data.columns, where) for name in grouping}
        data = data.drop(columns=[name for name in located if name not in named])
        if self._fold_column:
            name = find_column(self._fold_column, data.columns, where)
            # The folds may be the groups.
            is_of_groups = (
                options.groups and match_column(options.groups, data.columns, where) == name
            )
            self.cv = (data[name] if is_of_groups else data.pop(name)).to_numpy()
        y = data.pop(find_column(options.target, data.columns, where))
        groups = None
        if options.groups:
            groups = data.pop(
                find_column(options.groups, data.columns, f"{where}, except the target")
            )
        sample_weight = self._take_weights(data, y)
        # Rows of weight 0 are outside the population, so typical values ignore them.
        self.X = data if sample_weight is None else data[sample_weight != 0]
        self.units = self._inputs.units
        self._warn_of_unused_design("data")

        defaults = (Ensemble.debiased() if options.debias else Ensemble()).get_params(deep=False)
        is_weighted = sample_weight is not None and weights.are_unequal(sample_weight, y)
        if options.groups or located or prefers_jackknife or is_weighted:
            defaults["variance"] = Jackknife()
        parameters = model_options.parameters(options, defaults)
        is_text = kind_of(y, str(y.name)) in ("factor", "ordered")
        if not (options.classes or (is_text and y[self.X.index].nunique() > 2)):
            self.model = Ensemble(**parameters)
            if options.positive is not None and not is_scoring(options):
                y = _with_positive_last(y, options.positive, self.X.index)
        elif parameters.pop("n_stages") == 1:
            self.model = EnsembleClassifier(**parameters)
        else:
            raise ValueError(
                f"{y.name} is categorical, and classifiers have no stages. Leave out --debias and "
                "--n-stages; rinfer curve --corrected aims at the true probabilities."
            )
        with weights.called_by_the_flag():
            self.model.fit(
                data,
                y,
                groups=groups,
                sample_weight=sample_weight,
                positions=positions,
                n_blocks=options.n_blocks,
            )

    def _take_weights(self, data: pd.DataFrame, y: pd.Series) -> pd.Series | None:
        """Remove the column of weights from ``data``, and return it."""
        reading = self._inputs.readings["data"]
        if reading.weights is None:
            return None
        if reading.weights == y.name:
            raise ValueError(
                f"{y.name!r} cannot be both the --target and the --weights. Name another column."
            )
        self._weights_name = data.pop(reading.weights).name
        return weights.checked(reading, y, self._options.data)

    def _warn_of_unused_design(self, option: str) -> None:
        options, reading = self._options, self._inputs.readings.get(option)
        if reading is None or (mark := reading.weight_mark) is None:
            return
        path = getattr(options, option)
        if not options.weights:
            message = weights.about_unused(path, mark, self.X.columns, bool(options.forest))
            warn(message, DataWarning)
        if mark.clusters and not options.groups:
            warn(weights.about_clusters(path, mark.clusters, bool(options.forest)), DataWarning)

    def _take_forest(self, features: list[str]) -> None:
        options = self._options
        output.check_destinations(options)
        if options.groups or options.positions:
            # A forest gets these only with each question, so loading it would ask for them.
            warnings.filterwarnings("ignore", NOT_INDEPENDENT)
        self.model = saved_model(options, self._inputs, features)
        if options.classes and not isinstance(self.model, EnsembleClassifier):
            raise ValueError(f"{options.forest} is a forest for regression; leave out --classes.")
        (self.X, y, *_), self.units = self.model.training_data(), self._inputs.units
        self._warn_of_unused_design("data")
        # New rows have their own groups, so the training rows' groups are not needed for them.
        if not options.at or getattr(options, "question", "") == "check":
            if (options.groups or options.positions) and not options.data:
                flag = "--groups" if options.groups else "--positions"
                raise ValueError(f"Give DATA, the file of the training rows and their {flag}.")
            self.groups = self._inputs.labels(options.groups).to_numpy() if options.groups else None
            self.positions = self._positions_in("data")
        if self._fold_column:
            if not options.data:
                raise ValueError("Give DATA, the file of the training rows and their --cv column.")
            self.cv = self._inputs.labels(self._fold_column).to_numpy()
        if options.n_trees is not None:
            if self.model._model().saved.is_single_tree:
                raise ValueError(f"{options.forest} is a single tree; leave out --n-trees.")
            self.cv = self.cv[self.X.index] if self._fold_column else self.cv
            self.groups = None if self.groups is None else self.groups[self.X.index]
            if self.positions:
                rows = self.positions["positions"].iloc[self.X.index]
                self.positions["positions"] = rows.set_axis(self.X.index)
            self.model.set_params(variance__n_trees=options.n_trees).fit(self.X, y)

    def _positions_in(self, option: str) -> dict[str, Any]:
        if not self._options.positions:
            return {}
        return {"positions": self._inputs.positions(option), "n_blocks": self._options.n_blocks}

    def feature(self, name: str) -> Hashable:
        where = "the features, which leave out the target, --groups and --ignore"
        if (own := self._weights_name) and match_column(name, [*self.X, own], where) == own:
            raise ValueError(
                f"{own!r} holds the --weights, so it is not a feature. To have it as both, copy "
                "the column under another name."
            )
        return find_column(name, self.X.columns, where)

    def subgroups(self) -> list[Any] | None:
        """Return ``--by`` as the names of features, and the labels of any other columns."""
        keys = [each.name if each.name in self.X else each for each in self._inputs.by]
        if self._options.at and (others := [k.name for k in keys if isinstance(k, pd.Series)]):
            raise ValueError(
                f"The rows of --at have only features, and {others[0]!r} is not a feature. Leave "
                "out --at, or give --by a feature."
            )
        return keys or None

    def new_rows(self) -> dict[str, Any]:
        """Return the rows of ``--at`` as the arguments of ``performance``."""
        options = self._options
        X, y, *_ = self.model.training_data()
        grouping = [options.groups] if options.groups else []
        rows = self._inputs.points(pd.concat([X, y], axis=1), grouping, options.weights)
        self._warn_of_unused_design("at")
        found = {"X": rows[X.columns], "y": rows[y.name]}
        if options.groups:
            found["groups"] = rows[find_column(options.groups, rows.columns, str(options.at))]
        if located := self._positions_in("at"):
            found |= located | {"positions": located["positions"].set_axis(rows.index)}
        if options.weights:
            column = weights.checked(self._inputs.readings["at"], found["y"], options.at)
            found["sample_weight"] = column.set_axis(rows.index)
        return found

    def given_points(self, without: Sequence[Hashable] = ()) -> pd.DataFrame | None:
        return self._inputs.points(self.X.drop(columns=list(without))) if self._options.at else None

    def document(self, command: str, info: RunInfo, request: dict[str, Any]) -> dict[str, Any]:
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
            "weights": self._options.weights,
            "seed": model.seed_,
            "classes": [int(v) if isinstance(v, float) else v for v in info.classes],
            "positive": self._options.positive,
            "positions": self._options.positions,
            "n_blocks": info.n_groups if info.blocks else None,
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
            "n_effective": info.n_effective,
            "n_weightless": info.n_weightless,
            "n_regrown": info.n_regrown,
            "warnings": given_so_far(),
            "estimated_arguments": list(info.estimated_arguments),
        }


def _with_positive_last(y: pd.Series, positive: str, used: pd.Index) -> pd.Series:
    """Order the target's two labels so that the model predicts the probability of ``positive``."""
    response = Response.learn(y[used])
    if response.positive_code(positive) == 1:
        return y
    return (
        y.astype(object)
        .where(y.isin(response.labels))
        .astype(pd.CategoricalDtype(pd.Index(response.labels[::-1], dtype=object)))
    )
