"""Choose the size of a subsample, and the residuals that each stage is grown on.

A stage is an ensemble grown on the out-of-bag residuals of those before it. Two stages are the
one-step boosted forest of Ghosal and Hooker (2018); we allow more.
"""

import math
import numbers
import re
import weakref
from dataclasses import replace
from typing import Any

from rinfer.common.arrays import Integers
from rinfer.common.settings import check_count
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.forest import stages
from rinfer.engine.learners import Learner
from rinfer.model.model import Model
from rinfer.table import Table

# A subsample needs two rows and is at most half of the table, so four rows are the minimum. Keeping
# fewer subsets of a table would regrow their trees more often, and more would hold memory.
_FEWEST_ROWS, _SUBSETS_KEPT = 4, 3
_subsets: "weakref.WeakKeyDictionary[Table, dict[bytes, Table]]" = weakref.WeakKeyDictionary()


def choose_size(table: Table, wanted: Any, learner: Learner, with_replacement: bool) -> int:
    """Return k from a count, a share of the rows, or a multiple of sqrt(n)."""
    n = len(table.y)
    # Leave room for a few splits, where tiny groups would otherwise leave none.
    fewest = 3 * learner.fewest_rows()[0]
    if n < _FEWEST_ROWS:
        raise ValueError(f"X has {n} sample(s) with a response; give at least {_FEWEST_ROWS} rows.")
    if with_replacement:
        return _size_of_bootstrap(table, wanted)
    wanted = "2sqrt" if wanted is None else wanted
    if by_rule := _by_rule(wanted, n):
        return table.capped_size(by_rule, fewest)
    size = _by_count_or_share(wanted, n, n - 1)
    if table.groups is not None and size > (most := table.capped_size(n, fewest)):
        raise ValueError(
            f"subsample_size={size:,} is too large for these groups. Each tree takes its rows "
            f"from half of the {len(table.groups):,} groups, and the "
            f"{'smallest' if most == table.largest_half_sample else 'usual'} half has {most:,} "
            "rows. Lower subsample_size to that, or leave it out."
        )
    warn_if_over_half(table, size)
    return size


def warn_if_over_half(table: Table, size: int) -> None:
    if table.groups is None and size > table.largest_half_sample:
        warn(
            f"subsample_size={size} is over half of the {len(table.y):,} rows, so the variance is "
            "unreliable. The theory assumes about sqrt(n) rows. Lower subsample_size, or leave it "
            "out to use 2 sqrt(n).",
            VarianceWarning,
        )


def on_rows(model: Model, rows: Integers) -> Model:
    """Refit the model to some of its rows, with the same settings and number of stages."""
    # Trees are cached by their table, so the same rows must give the same table again.
    recent = _subsets.setdefault(model.table, {})
    table = recent.pop(rows.tobytes(), None) or model.table.subset(rows)
    recent[rows.tobytes()] = table
    if len(recent) > _SUBSETS_KEPT:
        del recent[next(iter(recent))]
    return with_stages(on_table(model, table), model.n_stages)


def on_table(model: Model, table: Table) -> Model:
    """Return the model's first stage for a table of some of its rows."""
    design, share = model.design, len(table.y) / model.design.n
    k = max(round(design.k * (share if design.with_replacement else math.sqrt(share))), 2)
    k = k if design.with_replacement else table.capped_size(k)
    design = replace(design, n=len(table.y), k=k, groups=table.groups)
    return replace(model, table=table, design=design, residuals=(), saved=None)


def _size_of_bootstrap(table: Table, wanted: Any) -> int:
    n = len(table.y)
    size = n if wanted is None else min(_by_rule(wanted, n) or _by_count_or_share(wanted, n, n), n)
    if table.groups is not None and size != n:
        raise ValueError(
            "With groups, Bootstrap gives a tree every row of the groups that it draws. Set "
            "subsample_size=None, or use Jackknife for smaller trees."
        )
    return size


def _by_rule(wanted: Any, n: int) -> int | None:
    rule = isinstance(wanted, str) and re.fullmatch(r"([1-9]\d*)sqrt", wanted)
    return round(int(rule[1]) * math.sqrt(n)) if rule else None


def _by_count_or_share(wanted: Any, n: int, most: int) -> int:
    if isinstance(wanted, numbers.Real) and 0 < float(wanted) < 1:
        wanted = min(max(round(float(wanted) * n), 2), n - 1)
    name = f"subsample_size (k) for {n:,} rows, unless a share like 0.2 or a rule like '4sqrt',"
    return check_count(name, wanted, 2, most)


def with_stages(model: Model, n_stages: Any) -> Model:
    """Return the model with its later stages. For more than one stage, this grows the trees."""
    is_automatic = isinstance(n_stages, str) and n_stages == "auto"
    if not is_automatic and check_count("n_stages, unless it is 'auto',", n_stages, 1) == 1:
        return model
    with model.run(0) as run:
        if is_automatic:
            return replace(model, residuals=stages.residuals_while_they_shrink(run, model.forest))
        return replace(model, residuals=stages.residuals_for(run, model.forest, n_stages))
