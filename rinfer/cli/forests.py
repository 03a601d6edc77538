"""Turn the flags about a saved forest into a model."""

import argparse
from typing import Any

import pandas as pd

from rinfer.cli import model_options
from rinfer.cli.inputs import Inputs
from rinfer.errors import as_argument
from rinfer.reading import find_column

_FLAGS = {"regrow": "--regrow", "arguments": "--argument", "forest_name": "--forest-name"}


def is_scoring(options: argparse.Namespace) -> bool:
    return getattr(options, "question", None) in ("performance", "check")


def refuse_unusable_flags(options: argparse.Namespace) -> None:
    if options.at_table and not options.at:
        raise ValueError("--at-table chooses a table in the file of --at, which was not given.")
    if options.n_blocks is not None and not options.positions:
        raise ValueError("--n-blocks divides the --positions, which were not given.")
    if options.forest:
        if options.weights:
            raise ValueError(
                "--weights are sampling weights, which a forest from R cannot take. If R grew it "
                "with case weights, which are probabilities of being drawn, pass --argument "
                f"{as_argument(f'weights={options.weights}')} (for ranger, case.weights). For a "
                "weighted analysis, fit a model without the forest."
            )
        is_printed = is_scoring(options) or getattr(options, "permutation", False)
        if (options.groups or options.positions) and not is_printed:
            what = "groups" if options.groups else "positions"
            raise ValueError(
                "A forest from R drew rows and not groups, so only check, performance and "
                f"importance --permutation can account for {what}. Leave out --{what}, or else "
                "--forest."
            )
        flags = model_options.given_flags(options)
        if flags := [flag for flag in flags if flag not in model_options.FOR_A_FOREST]:
            raise ValueError(f"A forest from R has its own settings; leave out {flags[0]}.")
    elif flags := [flag for name, flag in _FLAGS.items() if getattr(options, name) is not None]:
        raise ValueError(f"{flags[0]} is for a forest from R; give --forest, or leave it out.")
    if options.data is None and (
        not options.forest or (options.groups and not options.at) or getattr(options, "by", None)
    ):
        raise ValueError("Give DATA, the file of the training rows.")


def saved_model(options: argparse.Namespace, inputs: Inputs, features: list[str]) -> Any:
    # These imports are slow, and only commands with --forest need them.
    from rinfer.importing.loading import read_description
    from rinfer.importing.model import check_settings, model_of
    from rinfer.importing.variables import columns_in_use

    regrow = False if options.regrow == 0 else options.regrow
    arguments = dict(map(_argument, options.arguments or ()))
    infinitesimal = bool(options.infinitesimal)
    check_settings(regrow, infinitesimal, options.jobs)
    found = read_description(options.forest, options.forest_name)
    data, y = None, None
    if options.data:
        named = [each for each in (options.target, *arguments.values()) if isinstance(each, str)]
        data = inputs.data(features, needed=lambda header: columns_in_use(found, header, named))
        if options.target:
            y = data[find_column(options.target, data.columns, "the columns that --ignore leaves")]
    return model_of(found, data, y, regrow, arguments, infinitesimal, options.jobs, options.seed)


def _argument(text: str) -> tuple[str, Any]:
    """Read numbers, TRUE or FALSE. Anything else stays text, such as the name of a column."""
    name, _, value = text.partition("=")
    if not value:
        raise ValueError(f"--argument {text} needs a value, as in nodesize=20 or weights=COLUMN.")
    numbers = pd.to_numeric(pd.Series(value.split(",")), errors="coerce")
    if numbers.notna().all():
        return name, numbers.tolist() if len(numbers) > 1 else numbers.item()
    return name, {"TRUE": True, "FALSE": False}.get(value, value)
