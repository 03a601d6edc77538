"""Run a study, write its files, and report it."""

import html
import os
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rinfer.common import files
from rinfer.common.settings import check_count
from rinfer.engine.execution import check_n_jobs
from rinfer.errors import suggest
from rinfer.replication import published
from rinfer.replication.chi_squared import ChiSquared
from rinfer.replication.ebird import EBird
from rinfer.replication.histograms import Histograms
from rinfer.replication.level import Level
from rinfer.replication.study import Records, Study
from rinfer.replication.table1 import Table1
from rinfer.results.base import Result
from rinfer.storage.checkpoints import Checkpoint, complete
from rinfer.version import describe_software

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STUDIES: dict[str, type[Study]] = {
    study.name: study for study in (Table1, Histograms, ChiSquared, Level, EBird)
}

_VERDICT_RULE = (
    "mc_error is the 95% Monte Carlo margin of the difference, and a row agrees when its "
    "difference is within it. About one row in twenty differs by chance."
)


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """A study's published and replicated values side by side, from :func:`replicate`.

    Attributes
    ----------
    study : str
    quick : bool
    table : DataFrame
        ``case``, ``quantity``, ``published``, ``replicated``, ``mc_error`` and ``verdict``.
    details : DataFrame
        The numbers behind the table and the figures.
    heading, notes : tuple of str
        The study's size and software, and the interpretations of the paper that it depends on.
    folder : Path
        Where its CSV files, figures and checkpoints are.
    """

    study: str
    quick: bool
    table: pd.DataFrame
    details: pd.DataFrame
    heading: tuple[str, ...]
    notes: tuple[str, ...]
    folder: Path

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of ``table``.

        Examples
        --------
        >>> replicate("level", quick=True).to_frame().shape  # doctest: +SKIP
        (2, 6)
        """
        return self.table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the replicated values against the published ones. ``folder`` has the other figures.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> ax = replicate("table1", quick=True).plot()  # doctest: +SKIP
        """
        from rinfer.replication.figures import plot_agreement

        return plot_agreement(self.table, self.heading[0], ax)

    def methods(self) -> str:
        """Describe the study's size and software, and how it interprets the paper.

        Examples
        --------
        >>> paragraph = replicate("level", quick=True).methods()  # doctest: +SKIP
        """
        return " ".join([*(line.rstrip(".") + "." for line in self.heading), *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def summary(self) -> str:
        """Return the table with its heading and notes, which is also what ``print`` shows.

        Examples
        --------
        >>> text = replicate("level", quick=True).summary()  # doctest: +SKIP
        """
        heading, notes = (
            "\n".join(textwrap.fill(line, 96) for line in lines)
            for lines in (self.heading, self.notes)
        )
        table = self.table.to_string(index=False, float_format="{:.3f}".format, na_rep="")
        return "\n\n".join([heading, table, notes])


def list_studies() -> pd.DataFrame:
    """List the studies that :func:`replicate` runs, and what each costs.

    Returns
    -------
    DataFrame
        ``trees``, ``quick_trees`` and ``title``, by name. The cost of "ebird" is for data in
        which the year varies.

    Examples
    --------
    >>> int(list_studies().loc["level", "trees"])
    28000000
    """

    def cost(study: Study) -> int:
        return sum(study.units().values())

    rows = {
        name: (cost(kind()), cost(kind(True, n_datasets=kind.quick_datasets)), kind.title)
        for name, kind in STUDIES.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["trees", "quick_trees", "title"])
    return table.rename_axis("study")


def replicate(
    study: str,
    folder: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    n_datasets: int | None = None,
    data: pd.DataFrame | str | os.PathLike[str] | None = None,
    target: str = "detected",
    n_jobs: int | None = -1,
    random_state: int = 0,
) -> Replication:
    """Rerun one of the paper's studies, at its own settings.

    Every finished piece is kept in the folder, so a run that is stopped resumes to the same
    numbers. Pieces made with other settings are kept apart and never used.

    Parameters
    ----------
    study : {"table1", "histograms", "chi2", "level", "ebird"}
    folder : path, optional
        For the CSV files, figures and checkpoints; ``rinfer-STUDY`` by default, or
        ``rinfer-STUDY-quick``.
    quick : bool, default False
        Run a reduced version that finishes within a minute. It only shows that the study runs.
    n_datasets : int, optional
        The number of simulated data sets per case, instead of the paper's 250. A larger run reuses
        the checkpoints of a smaller one.
    data : DataFrame or path
        For "ebird" only: a row for each report, with a column ``month``.
    target : str, default "detected"
        For "ebird" only: the column that says whether the bird was seen.
    n_jobs : int, default -1
        Worker processes; all cores by default. It never changes a result.
    random_state : int, default 0

    Returns
    -------
    Replication

    Examples
    --------
    >>> replicate("level", quick=True, n_datasets=3, n_jobs=1).table["case"].tolist()
    ['external', 'internal']
    """
    check_n_jobs(n_jobs)
    seed = check_count("random_state", random_state, 0, 2**64 - 1)
    chosen = _choose(study, bool(quick), seed, n_datasets, data, target, n_jobs)
    settings, size = chosen.settings(), chosen.size()
    folder = Path(folder or f"rinfer-{study}{'-quick' if quick else ''}")
    units = chosen.units()
    # The few large units of "ebird" each use all the workers themselves.
    unit_jobs = 1 if isinstance(chosen, EBird) else n_jobs
    records = complete(
        Checkpoint(folder / "checkpoints", settings), units, chosen.compute, unit_jobs
    )

    quick_line = f"QUICK FORM, not a replication: {chosen.quick_cuts}."
    result = Replication(
        study=study,
        quick=bool(quick),
        table=pd.DataFrame(chosen.compare(records)),
        details=chosen.details(records),
        heading=(
            chosen.title,
            *([quick_line] if quick else []),
            f"Size: {size}; {sum(units.values()):,} trees; seed {seed}",
            f"Software: {_software(records)}",
        ),
        notes=(*chosen.findings(records), _VERDICT_RULE, *chosen.notes()),
        folder=folder,
    )
    files.write_csv(folder / f"{study}.csv", result.table)
    files.write_csv(folder / f"{study}_details.csv", result.details)
    files.write_text(folder / f"{study}.txt", f"{result!r}\n")
    for name, figure in chosen.figures(records).items():
        if quick:
            figure.suptitle("Quick form, not a replication")
        with files.replacing(folder / f"{study}_{name}.png") as draft:
            figure.savefig(draft, dpi=100)
    return result


def _choose(
    name: str,
    quick: bool,
    seed: int,
    n_datasets: int | None,
    data: pd.DataFrame | str | os.PathLike[str] | None,
    target: str,
    n_jobs: int | None,
) -> Study:
    if name not in STUDIES:
        raise ValueError(f"There is no study {name!r}. {suggest(name, STUDIES)}")
    kind = STUDIES[name]
    if kind is not EBird:
        if data is not None:
            raise ValueError(f"The study {name!r} simulates its own data; leave data out.")
        usual = kind.quick_datasets if quick else published.N_DATASETS
        count = usual if n_datasets is None else check_count("n_datasets", n_datasets, 3)
        return kind(quick, seed, count)
    if data is None or n_datasets is not None:
        raise ValueError("The study 'ebird' runs on one table: give data, and no n_datasets.")
    if not isinstance(data, pd.DataFrame):
        from rinfer.reading import read_table

        data = read_table(Path(data), expected=[target, "month"]).frame
    return EBird(quick, seed, data=data, target=target, n_jobs=n_jobs)


def _software(records: Records) -> str:
    """Name every version that computed a unit, since a resumed run may have used several."""
    stored = (record.get("versions", {}) for case in records.values() for record in case)
    return describe_software(pair for versions in stored for pair in versions.items())
