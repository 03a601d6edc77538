"""The options that make an Ensemble. Each argument of a learner or method is a flag."""

import argparse
from typing import Any

from rinfer.common.catalogue import Argument, read_catalogue

#: Each role's folder, and its default.
_ROLES = {"learner": ("learners", "rpart"), "variance": ("variance", "internal")}
_CHOICES = {"engine": ("auto", "public")}


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("ensemble")
    group.add_argument(
        "-k", "--subsample-size", type=int, metavar="K", help="default: about 2 sqrt(n)"
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="-1 is all cores")
    for role, (folder, usual) in _ROLES.items():
        group = parser.add_argument_group(role)
        kinds = read_catalogue(folder)
        group.add_argument(
            f"--{role}", type=str.lower, choices=kinds, default=usual, help=f"default: {usual}"
        )
        for name, takers in _arguments(role).items():
            summary = "; ".join(
                kind if argument.default is None else f"{kind}: {argument.default}"
                for kind, argument in takers.items()
            )
            annotation = next(iter(takers.values())).annotation
            group.add_argument(_flag(name), help=summary, **_how_to_parse(name, annotation))


def parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of the Ensemble."""
    return {
        **{role: _chosen(role, options) for role in _ROLES},
        "subsample_size": options.subsample_size,
        "n_jobs": options.jobs,
        "random_state": options.seed,
    }


def _arguments(role: str) -> dict[str, dict[str, Argument]]:
    """For each argument, the kinds that take it. The default kind's come first."""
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


def _chosen(role: str, options: argparse.Namespace) -> Any:
    kind, given = getattr(options, role), {}
    for name, takers in _arguments(role).items():
        if (value := getattr(options, name)) is None:
            continue
        if kind not in takers:
            raise ValueError(f"{_flag(name)} is for --{role} {' or '.join(takers)}, not {kind}.")
        given[name] = value
    return read_catalogue(_ROLES[role][0])[kind].load()(**given)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
