"""The estimators' methods that show each tree, or hand the trees to R."""

import os
from pathlib import Path
from typing import Any

from rinfer.analyses.effects.curves import make_grid
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import ENSEMBLE
from rinfer.estimator.fitting import FittedEnsemble
from rinfer.model.each_tree import subsamples, tree_predictions, tree_seeds
from rinfer.storage import export


class EachTreeMethods(FittedEnsemble):
    def subsamples(self, part: str = ENSEMBLE) -> Any:
        """Return each tree's training rows, as zero-based positions in the X given to ``fit``.

        Parameters
        ----------
        part : {"ensemble", "zeta_1", "zeta_k"}, default "ensemble"
            ``External`` has the other two parts, for the trees that give its variance.

        Returns
        -------
        ndarray of shape (m, k)
            For trees that share a fixed point, the fixed row comes first. All stages use the same
            rows. With ``Bootstrap`` and groups, the subsamples differ in size, so the result is a
            list of m arrays.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.subsamples().shape
        (400, 28)
        """
        return subsamples(self._model(), part)

    def tree_seeds(self, part: str = ENSEMBLE) -> Integers:
        """Return the seed that ``set.seed()`` gets before each tree, for R's default generator.

        Parameters
        ----------
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m,)

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.tree_seeds().shape
        (400,)
        """
        return tree_seeds(self._regrowable("tree_seeds"), part)

    def tree_predictions(self, points: Any, part: str = ENSEMBLE) -> Floats:
        """Return every tree's prediction at every point.

        With stages, each value is the sum of a subsample's trees. The mean of the values is the
        ensemble's prediction, once a probability is clipped to [0, 1].

        Parameters
        ----------
        points : DataFrame or array of shape (N, p)
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m, N), or (m, N, classes) for a classifier

        Raises
        ------
        MemoryLimitError
            If the matrix would be over the memory limit.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.tree_predictions([[5], [15]]).mean(axis=0).round(-1).tolist()
        [10.0, 30.0]
        """
        model = self._model()
        found = tree_predictions(model, self._points(points, may_be_far=True), part)
        return found.reshape(len(found), -1, model.width) if model.width > 1 else found

    def export_r(
        self,
        folder: str | os.PathLike[str],
        points: Any = None,
        *,
        features: Any = None,
        against: str = "permuted",
        confidence_level: float = 0.95,
        overwrite: bool = False,
        vary: Any = None,
        values: Any = None,
        by: Any = None,
        corrected: bool | None = None,
    ) -> Path:
        """Write a folder in which R alone can regrow the trees and check a result.

        Parameters
        ----------
        folder : path
        points : DataFrame or array of shape (N, p), optional
            By default the 20 training rows that :meth:`test_features` uses.
        features, against : optional
            With ``features``, export that test of :meth:`test_features` rather than intervals.
        confidence_level : float, default 0.95
        overwrite : bool, default False
            Replace an earlier export in ``folder``. Any other content is never replaced.
        vary, values, by, corrected : optional
            With ``vary``, export the :meth:`partial_dependence` on that feature. ``points`` are
            then the rows that it averages over.

        Returns
        -------
        Path
            The path of ``replay.R``. Running it with ``Rscript`` exits non-zero if R's numbers
            differ.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.export_r("for_r", [[10]], overwrite=True).name
        'replay.R'
        """
        model = self._regrowable("export_r")
        is_of_curve = any(each is not None for each in (values, by, corrected))
        if (vary is None and is_of_curve) or (vary is not None and features is not None):
            raise ValueError(
                "These arguments do not go together. To export a curve, give vary, and optionally "
                "values, by or corrected. To export a test, give features instead."
            )
        columns = None if features is None else model.table.find(features)
        at = (
            self._test_points(points)
            if vary is None
            else make_grid(model, vary, values, points, corrected, by)
        )
        return export.export_r(
            model, Path(folder), at, columns, against, confidence_level, overwrite
        )
