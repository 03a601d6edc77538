"""The options that make an Ensemble. Each argument of a learner or method is a flag."""

import argparse
from typing import Any

from rinfer.ensemble import Ensemble
from rinfer.learners import RandomForest, Rpart
from rinfer.settings import Settings
from rinfer.variance import Crossed, External, Internal, Jackknife

_CHOICES: dict[str, dict[str, type[Settings]]] = {
    "learner": {"rpart": Rpart, "forest": RandomForest},
    "variance": {
        "internal": Internal,
        "external": External,
        "jackknife": Jackknife,
        "crossed": Crossed,
    },
}
_NOT_COUNTS: dict[str, dict[str, Any]] = {
    "cp": {"type": float, "metavar": "X"},
    "engine": {"choices": ("auto", "public")},
    "replace": {"action": "store_true", "default": None},
}


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("ensemble")
    group.add_argument(
        "-k", "--subsample-size", type=int, metavar="K", help="default: about 2 sqrt(n)"
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="-1 is all cores")
    for role, kinds in _CHOICES.items():
        group = parser.add_argument_group(role)
        first = next(iter(kinds))
        group.add_argument(
            f"--{role}", type=str.lower, choices=kinds, default=first, help=f"default: {first}"
        )
        for name, defaults in _arguments(role).items():
            summary = "; ".join(
                kind if default is None else f"{kind}: {default}"
                for kind, default in defaults.items()
            )
            how = _NOT_COUNTS.get(name, {"type": int, "metavar": "N"})
            group.add_argument(_flag(name), help=summary, **how)


def build(options: argparse.Namespace) -> Ensemble:
    learner, variance = (_chosen(role, options) for role in _CHOICES)
    return Ensemble(learner, options.subsample_size, variance, options.jobs, options.seed)


def record(model: Ensemble, options: argparse.Namespace) -> dict[str, Any]:
    """The fitted model's settings in full, under the names of their options."""
    return {
        "learner": options.learner,
        **model.learner_.get_params(),
        "variance": options.variance,
        **model.variance_.get_params(),
        "subsample_size": model.subsample_size_,
        "seed": model.seed_,
    }


def _arguments(role: str) -> dict[str, dict[str, Any]]:
    """For each argument, the kinds that take it and their defaults."""
    found: dict[str, dict[str, Any]] = {}
    for kind, make in _CHOICES[role].items():
        for name, default in make().get_params().items():
            found.setdefault(name, {})[kind] = default
    return found


def _chosen(role: str, options: argparse.Namespace) -> Any:
    kind, given = getattr(options, role), {}
    for name, takers in _arguments(role).items():
        if (value := getattr(options, name)) is None:
            continue
        if kind not in takers:
            raise ValueError(f"{_flag(name)} is for --{role} {' or '.join(takers)}, not {kind}.")
        given[name] = value
    return _CHOICES[role][kind](**given)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
