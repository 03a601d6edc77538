"""Run the sections of a benchmark and their studies, and print tables and rates."""

import argparse
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

import pandas as pd
from scipy import stats

from rinfer.storage.checkpoints import Checkpoint, Unit, complete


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


def rows_of_study(
    folder: str, name: str, cases: Iterable[str], compute: Callable[[Unit], list], n_datasets: int
) -> pd.DataFrame:
    """Collect the rows that ``compute`` gives for each data set, on all cores and resumably."""
    cases = list(cases)
    units = {Unit(case, i): 1 for i in range(n_datasets) for case in cases}
    checkpoint = Checkpoint(Path(folder), {"study": name})
    found = complete(checkpoint, units, lambda unit: {"rows": compute(unit)}, n_jobs=-1)
    return pd.DataFrame(
        row | {"case": case} for case, own in found.items() for each in own for row in each["rows"]
    )


def show(title: str, frame: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}", frame.round(3).to_string(), sep="\n", flush=True)


def with_interval(rate: float, n_datasets: int) -> str:
    """A rate with its 95% Wilson interval over the data sets; too wide if points are averaged."""
    low, high = stats.binomtest(round(rate * n_datasets), n_datasets).proportion_ci(method="wilson")
    return f"{rate:.3f} ({low:.3f} to {high:.3f})"
