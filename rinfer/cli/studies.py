"""Run ``rinfer replicate``."""

import argparse

from rinfer.cli.inputs import Inputs
from rinfer.errors import say
from rinfer.replication import list_studies, replicate


def run(options: argparse.Namespace) -> int:
    if options.study is None:
        print(f"{'study':<12}{'trees':>11}{'--quick':>10}")
        for name, trees, quick_trees, title in list_studies().itertuples():
            print(f"{name:<12}{trees:>11,}{quick_trees:>10,}  {title}")
        print("\nRun one with: rinfer replicate STUDY [--quick]. ebird also needs --data FILE.")
        return 0
    result = replicate(
        options.study,
        options.folder,
        quick=options.quick,
        n_datasets=options.datasets,
        data=Inputs(options).data([options.target, "month"]) if options.data else None,
        target=options.target,
        n_jobs=options.jobs,
        random_state=options.seed,
    )
    print(result)
    say(f"wrote CSV files and figures to {result.folder}")
    return 0
