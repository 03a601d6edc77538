"""Collect the facts of a run, for a result to report."""

from rinfer.common.software import Versions
from rinfer.inference.model import Model
from rinfer.results.report import RunInfo
from rinfer.sampling import ENSEMBLE
from rinfer.table import Groups
from rinfer.version import __version__


def describe_run(
    model: Model, versions: Versions, source: Model | None = None, groups: Groups | None = None
) -> RunInfo:
    """``source`` is the model whose trees gave the variance, which may have been regrown.

    ``groups`` are those that the variance counted although the trees did not.
    """
    response, source = model.table.response, source or model
    return RunInfo(
        n=model.design.n,
        k=model.design.k,
        m=model.forest.plan[ENSEMBLE].n_trees,
        learner=repr(model.learner),
        variance=repr(model.method),
        seed=model.design.seed,
        target=response.target,
        label=response.label,
        versions={**versions, "rinfer": __version__},
        n_stages=model.n_stages,
        n_groups=model.table.n_groups if groups is None else len(groups),
        classes=response.classes,
        is_from_r=model.saved is not None,
        n_left_out=len(model.table.index) - model.design.n - model.table.n_weightless,
        has_missing=bool(model.table.has_missing.any()),
        package=getattr(model.learner, "package", ""),
        estimator=model.method.estimator,
        with_replacement=model.method.with_replacement,
        n_regrown=source.forest.n_trees if source.stands_for else 0,
        trees_ignore_groups=groups is not None,
        n_effective=model.table.n_effective,
        n_weightless=model.table.n_weightless,
    )
