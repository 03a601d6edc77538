"""Run the user's own line of R on their table, and build a model from the forest that it grows."""

import numbers
import os
from typing import Any

import numpy as np
import pandas as pd

from rinfer.classifier import EnsembleClassifier
from rinfer.diagnostics import DataWarning, recording, warn
from rinfer.engine.r import data as r_data
from rinfer.engine.r import process, session
from rinfer.ensemble import Ensemble
from rinfer.errors import RError
from rinfer.importing import responses, tables
from rinfer.importing.description import Description, described
from rinfer.importing.model import ADAPTERS, check_settings, model_of
from rinfer.model.regrowth import Regrow
from rinfer.table.frames import as_frame

# The packages round these or replace them, and the forest stores the final values.
_STORED = {"mtry", "min.node.size"}


def fit_in_r(
    call: str,
    data: Any,
    seed: int,
    *,
    y: Any = None,
    regrow: Regrow = None,
    arguments: dict[str, Any] | None = None,
    infinitesimal: bool = False,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Ensemble | EnsembleClassifier:
    """Run a paper's own line of R after ``set.seed``, and put intervals on the forest it grows.

    The line runs in a new Rscript with R's default generator and options, so its trees are those
    of a plain script. The model has the rows, columns and arguments that the forest really got.

    Parameters
    ----------
    call : str
        R code that grows one forest or tree, or ends with one. randomForest, ranger, rpart, ipred
        and caret need no ``library()``. It runs with your permissions, so run only code that you
        trust.
    data : DataFrame, or path of an rds or rda file
        The code can call it ``data``, or by any one name that it does not define, even ``iris``.
        Categoricals become factors, with their levels and order. Text stays text, as ``read.csv``
        has left it since R 4.0, and is split by its alphabetical order; for a factor, as in older
        scripts, use ``astype("category")``. Names are respelled as by ``read.csv``, unless the
        code quotes one that would be. An index of distinct texts gives the row names.
    seed : int
        For ``set.seed``.
    y, regrow, arguments, infinitesimal, n_jobs, random_state
        As for :func:`from_r`. The response and the arguments are recorded as the forest grows, so
        they are seldom needed.

    Returns
    -------
    Ensemble or EnsembleClassifier

    Examples
    --------
    >>> data = datasets.load_r_dataset("airquality")
    >>> model = fit_in_r("randomForest(Ozone ~ ., data, na.action = na.omit)", data, seed=1)
    >>> model.feature_names_in_.tolist()
    ['Solar.R', 'Wind', 'Temp', 'Month', 'Day']
    """
    if not isinstance(call, str):
        raise TypeError(
            f"call must be R code, such as 'randomForest(y ~ ., data)'; got {call!r:.60}."
        )
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or abs(int(seed)) >= 2**31:
        raise ValueError(f"seed must be a whole number that set.seed takes; got {seed!r:.60}.")
    check_settings(regrow, infinitesimal, n_jobs)
    is_file = isinstance(data, str | os.PathLike)
    with recording() as warnings:
        frame = r_data.read_saved_frame(data) if is_file else as_frame(data, "data")
        found, frame = _as_seen(_run(call, frame, seed), frame)
        model = model_of(found, frame, y, regrow, arguments, infinitesimal, n_jobs, random_state)
    return model._with_warnings(warnings)


def _run(call: str, frame: pd.DataFrame, seed: int) -> dict[str, Any]:
    known = sorted({name for each in ADAPTERS.values() for name in each.ARGUMENTS} - _STORED)
    table, text = tables.table_for_r(frame), call.replace("\r\n", "\n")
    try:
        grown = process.call("run_users_code", {}, text=text, table=table, seed=seed, known=known)
    except process.RQuit as error:
        raise RError(
            f"{error} Remove quit() or q() from the code, so that it ends with the forest."
        ) from None
    except process.RCrash as error:
        raise RError(
            f"{error} The cause is usually a bug in an R package that the code uses, or a package "
            "built for another version of R. Run the code in R to see where, and reinstall or "
            "update that package."
        ) from None
    for message in grown["warnings"]:
        warn(f"R warned: {message}", DataWarning)
    if "missing_package" in grown:
        raise session.missing_package(grown["missing_package"][0])
    if "error" in grown:
        texts = [each["kind"] == "text" for each in table["columns"]]
        where = "".join(f" (in `{statement}`)" for statement in grown["statement"] or ())
        raise session.reported(grown["error"][0] + where, tables.about_text(frame.columns[texts]))
    if "refusal" in grown:
        if isinstance(shortage := session.reported(grown["refusal"][0]), MemoryError):
            raise shortage
        raise ValueError(f"The call's result cannot be used: {grown['refusal'][0]}.")
    return grown


def _as_seen(grown: dict[str, Any], frame: pd.DataFrame) -> tuple[Description, pd.DataFrame]:
    """Return the forest and its X. If R's table was not recorded, they are matched as in from_r."""
    found, seen = described(grown["forest"]), grown["seen"]
    if grown["strata"]:
        found.arguments["strata"] = r_data.as_frame(grown["strata"]).iloc[:, 0].array
    if not seen or len(seen["table"]["columns"][0]["values"]) != found.n_rows:
        return found, frame
    frame = tables.table_seen(frame, seen, grown["features"])
    rows = found.rows = np.arange(len(frame)) if seen["rows"] is None else seen["rows"].astype(int)
    # Factors whose levels look like numbers must also be tried as factors.
    factors = {each["name"][0] for each in seen["table"]["columns"] if each["levels"]}
    found.were_ordered += [place for place, name in enumerate(found.names) if name in factors]
    # The code may have made a new response under the old one's name.
    own = responses.given_response(found, frame, None) if found.y is not None else None
    if own is not None and responses.count_conflicts(found, own.iloc[rows]):
        frame = frame.drop(columns=own.name)
    return found, frame
