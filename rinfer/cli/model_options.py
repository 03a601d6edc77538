"""The options of an Ensemble. Each argument of a learner or variance method is a flag."""

import argparse
import contextlib
from typing import Any

from rinfer.common.catalogue import Argument, read_catalogue

#: Each role's subpackage, and its default choice.
_ROLES = {"learner": ("engine.learners", "rpart"), "variance": ("variance", "internal")}
_CHOICES = {"engine": ("auto", "public")}
#: Of the flags that decide the trees, a forest from R takes only these.
FOR_A_FOREST = ("--n-trees", "--infinitesimal")


def add_options(parser: argparse.ArgumentParser, has_forest: bool = False) -> None:
    """Add the options. With ``has_forest``, the help omits those that would be refused."""
    first = len(parser._actions)
    _add_all(parser)
    for action in parser._actions[first:] if has_forest else ():
        if action.option_strings[-1] not in ("--seed", "--jobs", *FOR_A_FOREST):
            action.help = argparse.SUPPRESS


def _add_all(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("ensemble")
    group.add_argument(
        "-k",
        "--subsample-size",
        type=_number_or_rule,
        metavar="K",
        help="rows per tree: a count, a fraction such as 0.2, or a multiple of sqrt(n); default: "
        "2sqrt",
    )
    group.add_argument(
        "--debias",
        action="store_true",
        help="reduce bias, so that intervals aim to cover the true function",
    )
    group.add_argument(
        "--n-stages",
        type=_count_or_auto,
        metavar="N",
        help="the number of boosting stages, or auto; default: 1",
    )
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed; default: 0"
    )
    group.add_argument(
        "--jobs",
        type=int,
        default=-1,
        metavar="N",
        help="the most worker processes; default: all cores, where that saves time",
    )
    for role, (folder, usual) in _ROLES.items():
        group = parser.add_argument_group(role)
        kinds = read_catalogue(folder)
        aside = "; jackknife with --groups, unequal --weights or --debias" * (role == "variance")
        group.add_argument(
            f"--{role}", type=str.lower, choices=kinds, help=f"default: {usual}{aside}"
        )
        for name, accepted_by in _arguments(role).items():
            summary = "; ".join(
                f"for {kind}" + f" (default: {argument.default})" * (argument.default is not None)
                for kind, argument in accepted_by.items()
            )
            annotation = next(iter(accepted_by.values())).annotation
            group.add_argument(_flag(name), help=summary, **_how_to_parse(name, annotation))


def parameters(options: argparse.Namespace, defaults: dict[str, Any]) -> dict[str, Any]:
    """Return the Ensemble's arguments: ``defaults``, overridden by the options that were given."""
    given = {"subsample_size": options.subsample_size, "n_stages": options.n_stages}
    return {
        **defaults,
        **{name: value for name, value in given.items() if value is not None},
        **{role: _chosen(role, options, defaults[role]) for role in _ROLES},
        "n_jobs": options.jobs,
        "random_state": options.seed,
    }


def given_flags(options: argparse.Namespace) -> list[str]:
    """Return the flags that the user gave and that decide which trees are grown."""
    names = [
        "subsample_size",
        "n_stages",
        *_ROLES,
        *(n for role in _ROLES for n in _arguments(role)),
    ]
    given = [name for name in names if getattr(options, name) is not None]
    return [_flag(name) for name in [*given, *(["debias"] if options.debias else [])]]


def _arguments(role: str) -> dict[str, dict[str, Argument]]:
    """Map each argument to the learners or variance methods that take it, the default first."""
    folder, usual = _ROLES[role]
    kinds = read_catalogue(folder)
    found: dict[str, dict[str, Argument]] = {}
    for kind in dict.fromkeys([usual, *kinds]):
        for name, argument in kinds[kind].arguments.items():
            found.setdefault(name, {})[kind] = argument
    return found


def _how_to_parse(name: str, annotation: str) -> dict[str, Any]:
    if annotation == "bool":
        return {"action": "store_true", "default": None}
    if annotation.startswith("float"):
        return {"type": float, "metavar": "X"}
    if annotation.startswith("int"):
        return {"type": int, "metavar": "N"}
    return {"choices": _CHOICES.get(name)}


def _chosen(role: str, options: argparse.Namespace, default: Any) -> Any:
    folder, usual = _ROLES[role]
    kind = getattr(options, role) or getattr(default, "option", usual)
    given = default.get_params() if default is not None and default.option == kind else {}
    for name, accepted_by in _arguments(role).items():
        if (value := getattr(options, name)) is None:
            continue
        if kind not in accepted_by:
            raise ValueError(
                f"{_flag(name)} applies to --{role} {' or '.join(accepted_by)}, not {kind}."
            )
        given[name] = value
    return read_catalogue(folder)[kind].load()(**given)


def _number_or_rule(text: str) -> float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _count_or_auto(text: str) -> int | str:
    if not (text.isdecimal() or text.lower() == "auto"):
        raise argparse.ArgumentTypeError("give a whole number, or the word auto")
    return int(text) if text.isdecimal() else "auto"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
