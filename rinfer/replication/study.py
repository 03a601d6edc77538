"""What every study provides."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rinfer.replication import published
from rinfer.replication.published import Row
from rinfer.storage.checkpoints import Record, Unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Records = dict[str, list[Record]]


@dataclass(frozen=True)
class Study:
    """Independent units of work, and a summary of their results."""

    quick: bool = False
    seed: int = 0
    n_datasets: int = published.N_DATASETS

    name: ClassVar[str]
    title: ClassVar[str]
    #: How many data sets the quick form uses, and what it cuts.
    quick_datasets: ClassVar[int] = 0
    quick_cuts: ClassVar[str]

    def settings(self) -> dict[str, Any]:
        """Return all that a unit's numbers depend on, which excludes the count of data sets."""
        return {"study": self.name, "quick": self.quick, "seed": self.seed}

    def units(self) -> dict[Unit, int]:
        """Return each unit of work with the number of trees that it grows."""
        raise NotImplementedError

    def compute(self, unit: Unit) -> Record:
        """Return the unit's numbers, and the software's ``versions`` if a result reports them."""
        raise NotImplementedError

    def compare(self, records: Records) -> list[Row]:
        raise NotImplementedError

    def details(self, records: Records) -> pd.DataFrame:
        """Return the numbers behind the comparison and the figures."""
        raise NotImplementedError

    def figures(self, records: Records) -> dict[str, "Figure"]:
        raise NotImplementedError

    def notes(self) -> list[str]:
        """Return the interpretations of the paper that the study depends on."""
        raise NotImplementedError

    def findings(self, records: Records) -> list[str]:
        """Return what the study found beyond its table."""
        return []

    def size(self) -> str:
        paper = (
            "as in the paper" if self.n_datasets == published.N_DATASETS else "the paper has 250"
        )
        return f"{self.n_datasets:,} data sets per case ({paper})"
