"""Have R open a saved forest, or one that it holds, and describe it."""

import os
from pathlib import Path
from typing import Any

from rinfer.errors import RError
from rinfer.importing.description import Description, described
from rinfer.r import session


def read_description(forest: Any) -> Description:
    is_file = isinstance(forest, str | os.PathLike)
    if not is_file and not type(forest).__module__.startswith("rpy2"):
        raise TypeError(
            f"forest must be the path of an rds or rda file, or an rpy2 object; got {forest!r:.60}."
        )
    try:
        if not is_file:
            return described(session.call("describe_forest", forest=forest))
        path = Path(forest).expanduser()
        # Open it first, so that a missing file raises Python's usual error.
        path.open("rb").close()
        return described(session.call("saved_forest", path=str(path)))
    except RError as error:
        cause = str(error).removeprefix("R reported: ")
        raise ValueError(
            f"{forest if is_file else 'The forest'} cannot be taken: {cause}."
        ) from None
