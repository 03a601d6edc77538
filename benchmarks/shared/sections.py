"""The command line of a benchmark that has sections, and how it prints tables and rates."""

import argparse
from collections.abc import Callable, Collection, Mapping

import pandas as pd
from scipy import stats


def run_sections(
    doc: str,
    sections: Mapping[str, Callable[[int], object]],
    n_datasets: int,
    only_by_name: Collection[str] = (),
) -> None:
    """Run those that are named, or else all. Each is given the most data sets to use."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--datasets", type=int, default=n_datasets, help="at most")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
    for name in options.sections or [name for name in sections if name not in only_by_name]:
        sections[name](options.datasets)


def show(title: str, frame: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}", frame.round(3).to_string(), sep="\n", flush=True)


def with_interval(rate: float, n_datasets: int) -> str:
    """A rate with its 95% Wilson interval over the data sets; too wide if points are averaged."""
    low, high = stats.binomtest(round(rate * n_datasets), n_datasets).proportion_ci(method="wilson")
    return f"{rate:.3f} ({low:.3f} to {high:.3f})"
