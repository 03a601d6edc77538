"""The estimators for a single tree from rpart."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from rinfer.analyses.performance.rows import groups_of_training_rows
from rinfer.analyses.splits.result import Splits
from rinfer.analyses.splits.splits import splits
from rinfer.classifier import EnsembleClassifier
from rinfer.common.arrays import Integers
from rinfer.common.settings import resolve_seed
from rinfer.diagnostics import recording
from rinfer.engine.execution import check_n_jobs
from rinfer.engine.learners import RpartCall, SavedForest
from rinfer.engine.learners.forest_nodes import as_r_sees
from rinfer.ensemble import Ensemble
from rinfer.estimator.fitting import FittedEnsemble
from rinfer.model.prediction import votes_of_a_tree
from rinfer.model.regrowth import regrowth_of
from rinfer.results.base import keeps_warnings
from rinfer.storage.pickles import Fitted
from rinfer.table import Table
from rinfer.variance import Bootstrap

if TYPE_CHECKING:
    from typing_extensions import Self


class _NeedsAnEnsemble(AttributeError, ValueError):
    """An AttributeError for ``hasattr``, and a ValueError like every other refusal."""


class _OfEnsembles:
    """A method that a single tree lacks. Accessing it raises an error that names the fix."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, tree: Any, owner: type) -> NoReturn:
        call = getattr(tree, "learner", None) or RpartCall()
        kind = "EnsembleClassifier" if issubclass(owner, EnsembleClassifier) else "Ensemble"
        raise _NeedsAnEnsemble(
            f"{self._name} needs an ensemble, and this is a single tree. For the paper's ensemble "
            f"of such trees, use {kind}({call.as_plain()!r}).fit(*tree.training_data()); on the "
            "command line, leave out --forest. The tree itself has performance and splits."
        )


class SingleTree(FittedEnsemble):
    """What the trees for numbers and for classes share."""

    def __init__(
        self, learner: Any = None, n_jobs: int | None = None, random_state: Any = None
    ) -> None:
        self.learner = learner
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "Self":  # type: ignore[override]
        """Have rpart grow a tree with the same settings on other data.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> round(Tree().fit(X, y).score(X, y), 1)
        0.9
        """
        check_n_jobs(self.n_jobs)
        call = RpartCall() if self.learner is None else self.learner
        if not isinstance(call, RpartCall):
            raise TypeError(f"learner must be that of a tree from from_r, or None; got {call!r}.")
        with recording() as warnings:
            table = Table.from_data(X, y, None, self._response_kind)
        call.check(table)
        call.check_rows(table)
        n, (_, columns, recoded) = len(table.y), as_r_sees(table, call.columns)
        nodes = call.grow_on(table, table.y, np.arange(n)[None])
        regrowth = regrowth_of(call, n)
        saved = SavedForest(nodes, None, n, "rpart", columns, recoded, regrowth=regrowth)
        seed = resolve_seed(self.random_state)
        self._set_fitted(Fitted(table, call, Bootstrap(1), n, seed, saved=saved))
        return self._with_warnings(warnings)

    @keeps_warnings
    def splits(
        self,
        *,
        n_resamples: int = 500,
        groups: Any = None,
        positions: Any = None,
        n_blocks: int | None = None,
    ) -> Splits:
        """Regrow the tree on bootstrap samples, and say how stable each of its splits is.

        Parameters
        ----------
        n_resamples : int, default 500
        groups : optional
            A label for each training row. Whole groups are then resampled.
        positions, n_blocks : optional
            As for :meth:`Ensemble.fit`. Whole blocks are then resampled.

        Returns
        -------
        Splits
            A DataFrame with a row for each split.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> Tree(random_state=0).fit(X, y).splits(n_resamples=20).loc[1, "share"].item()
        1.0
        """
        model = self._model()
        return splits(
            model, n_resamples, groups_of_training_rows(model.table, groups, positions, n_blocks)
        )


for _name in (
    *("estimate", "average", "partial_dependence", "plot_partial_dependence", "out_of_bag"),
    *("importance", "permutation_importance", "predict_interval", "test_interaction"),
    *("test_interactions", "test_features", "test_battery", "test_each_feature", "debiased"),
    *("subsamples", "tree_seeds", "tree_predictions", "export_r"),
):
    setattr(SingleTree, _name, _absent := _OfEnsembles())
    _absent.__set_name__(SingleTree, _name)


class Tree(SingleTree, Ensemble):
    """A single regression tree from rpart, as :func:`from_r` and :func:`fit_in_r` return it.

    It has ``predict``, ``score``, ``performance`` and ``splits``. Intervals for its predictions or
    importances need an ensemble, and asking for one gives the call that builds it.

    Parameters
    ----------
    learner : optional
        The settings of the saved tree. By default, those of ``rpart()``.
    n_jobs, random_state
        As for :class:`Ensemble`. The seed determines the folds and the resamples.

    Examples
    --------
    >>> cars = datasets.load_r_dataset("cars")
    >>> fit_in_r("rpart(dist ~ speed, data)", cars, seed=1).predict([[20]]).round(1).tolist()
    [65.3]
    """


class TreeClassifier(SingleTree, EnsembleClassifier):
    """A single classification tree from rpart, like :class:`Tree`.

    ``predict`` gives the class with the least expected loss, as R does.

    Parameters
    ----------
    learner, n_jobs, random_state
        As for :class:`Tree`.

    Examples
    --------
    >>> iris = datasets.load_r_dataset("iris")
    >>> fit_in_r("rpart(Species ~ ., data)", iris, seed=1).predict(iris[:1]).tolist()
    ['setosa']
    """

    def _most_probable(self, X: Any) -> Integers:
        classes = votes_of_a_tree(self._model(), self._points_to_predict(X).values)
        assert classes is not None
        return classes
