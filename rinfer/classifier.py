"""The estimator for a categorical response."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin

from rinfer.analyses.performance.out_of_bag import out_of_bag
from rinfer.analyses.performance.out_of_bag_result import ClassesOutOfBag
from rinfer.common.arrays import Floats, Integers
from rinfer.estimator import EnsembleBase
from rinfer.model.out_of_bag import cutoff_of
from rinfer.results.base import keeps_warnings
from rinfer.storage import pickles
from rinfer.table import Classes
from rinfer.table.frames import rows_to_predict
from rinfer.table.scoring import truth_to_score, weights_to_score
from rinfer.variance import VarianceMethod


class _NotForClasses(AttributeError, ValueError):
    """An AttributeError for ``hasattr``, and the ValueError that release 0.3 raised."""


class _Absent:
    """A method that only Ensemble has. Accessing it raises an error that names an alternative."""

    def __init__(self, call: str, advice: str = "") -> None:
        self._call, self._advice = call, advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: Any, owner: type) -> NoReturn:
        label = "label"
        if hasattr(model, "classes_"):
            response = model._fitted.table.response
            code = response.positive_code(None) if len(response.labels) == 2 else -1
            label = repr(model.classes_.tolist()[code])
        raise _NotForClasses(
            f"{self._name} is not available for classes. {self._advice}For one class against the "
            f"rest, use {self._call.format(fit=f'fit(X, y == {label})')}; on the command line, "
            "give a target of two labels, without --classes. If the two labels are numeric codes, "
            "add --categorical."
        )


class EnsembleClassifier(ClassifierMixin, EnsembleBase):
    """Average R's classification trees, and give confidence intervals for each class.

    It has the methods of :class:`Ensemble` for estimates, averages, curves, feature tests and
    exports. Their results have a row for each point and class.

    Parameters
    ----------
    learner : Rpart, RandomForest or a scikit-learn classifier, optional
        ``Rpart(minsplit=3)`` by default, whose trees predict the class proportions in a leaf. The
        trees of ``RandomForest`` vote, and use R's classification defaults for any argument that
        you do not set.
    subsample_size, variance, n_jobs, random_state
        As for :class:`Ensemble`.

    Attributes
    ----------
    classes_ : ndarray
        The labels that occur in y, sorted. The columns of ``predict_proba`` are in this order.
    learner_, variance_, subsample_size_, seed_, n_features_in_, feature_names_in_
        As for :class:`Ensemble`.

    Examples
    --------
    >>> iris = datasets.load_r_dataset("iris")
    >>> X, y = iris.drop(columns="Species"), iris["Species"]
    >>> model = EnsembleClassifier(variance=Jackknife(), random_state=0).fit(X, y)
    >>> model.estimate(X[70:71]).conf_int().index.get_level_values("class").tolist()
    ['setosa', 'versicolor', 'virginica']
    """

    _response_kind = Classes

    slopes = _Absent("Ensemble().{fit}.slopes()")
    test_interaction = _Absent("Ensemble().{fit}.test_interaction(first, second)")
    test_interactions = _Absent("Ensemble().{fit}.test_interactions()")
    predict_interval = _Absent("Ensemble().{fit}.estimate(points)")
    debiased = _Absent(
        "Ensemble.debiased().{fit}",
        "To reduce bias, compute a curve or an average with corrected=True. ",
    )

    def __init__(
        self,
        learner: Any = None,
        subsample_size: float | str | None = None,
        variance: VarianceMethod | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.learner = learner
        self.subsample_size = subsample_size
        self.variance = variance
        self.n_jobs = n_jobs
        self.random_state = random_state

    def predict_proba(self, X: Any = None, *, points: Any = None) -> Floats:
        """Return the probability of each class, which is the mean over the trees.

        Parameters
        ----------
        X : DataFrame, array, list of rows or dict, shape (N, p)
        points : optional
            Another name for ``X``.

        Returns
        -------
        ndarray of shape (N, classes)

        Examples
        --------
        >>> model = EnsembleClassifier(subsample_size=20, variance=Jackknife(50), random_state=0)
        >>> model.fit([[x] for x in range(40)], [*"a" * 20, *"b" * 20]).predict_proba([[0]])
        array([[1., 0.]])
        """
        return self._predict(rows_to_predict(X, points)).reshape(-1, len(self.classes_))

    def predict(self, X: Any = None, *, points: Any = None) -> np.ndarray:
        """Return the most probable class. A tie goes to the first class; R picks at random.

        A forest from R applies its ``cutoff``, if it has one.

        Parameters
        ----------
        X : DataFrame, array, list of rows or dict, shape (N, p)
        points : optional
            Another name for ``X``.

        Returns
        -------
        ndarray of shape (N,)

        Examples
        --------
        >>> model = EnsembleClassifier(variance=Jackknife(50), random_state=0)
        >>> model.fit([[x] for x in range(40)], [*"a" * 20, *"b" * 20]).predict([[39]]).tolist()
        ['b']
        """
        predicted = self._most_probable(rows_to_predict(X, points))
        return self.classes_[predicted]

    @keeps_warnings
    def out_of_bag(self) -> ClassesOutOfBag:
        """Predict each training row from the trees that were grown without it.

        Returns
        -------
        ClassesOutOfBag
            The probabilities, and the ``error_rate``, ``brier`` score and ``confusion`` table.

        Examples
        --------
        >>> iris = datasets.load_r_dataset("iris")
        >>> model = EnsembleClassifier(variance=Jackknife(500), random_state=0)
        >>> model.fit(iris.drop(columns="Species"), iris["Species"]).out_of_bag().error_rate < 0.1
        True
        """
        found = out_of_bag(self._model())
        assert isinstance(found, ClassesOutOfBag)
        return found

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of the predicted classes, over the rows that have a response.

        Parameters
        ----------
        X, y
            As for :meth:`fit`. A class that was not in the training data counts as an error. Labels
            whose type differs from that of the classes, such as text instead of numbers, are
            refused.
        sample_weight : array of shape (n,), optional
            The weights of these rows. If the model was fitted with weights, omitting them gives a
            warning.

        Returns
        -------
        float

        Examples
        --------
        >>> model = EnsembleClassifier(variance=Jackknife(50), random_state=0)
        >>> model.fit([[x] for x in range(40)], [*"a" * 20, *"b" * 20]).score([[0], [1]], [*"ab"])
        0.5
        """
        predicted = self._most_probable(X)
        truth = truth_to_score(self._fitted.table.response, y, len(predicted))
        known = ~np.isnan(truth)
        weights = weights_to_score(X, sample_weight, known, self._fitted.table.is_weighted)
        return float(np.average((truth == predicted)[known], weights=weights))

    def _most_probable(self, X: Any) -> Integers:
        return (self.predict_proba(X) / cutoff_of(self._model())).argmax(axis=1)

    def _set_fitted(self, fitted: pickles.Fitted) -> None:
        super()._set_fitted(fitted)
        self.classes_ = pd.Series(fitted.table.response.classes).to_numpy()
