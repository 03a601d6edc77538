"""Compare permutation_importance() with randomForestSRC's subsample(), on the same samples.

    RSCRIPT=/path/to/Rscript python benchmarks/analyses/importance/against_subsample.py

Each interval's truth is its own forest's mean importance over the samples, and times are CPU
seconds. It needs the R package survey. RSCRIPT names an R that has randomForestSRC, if this one
lacks it. It uses all cores, and resumes if it is stopped.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import RinferWarning, fit_in_r
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_ROWS, COLUMNS = 200, ["api00", "stype", "meals", "ell", "mobility", "full", "enroll"]
PEER = """
suppressMessages(library(randomForestSRC)); options(rf.cores = 1, mc.cores = 1); set.seed({seed})
d <- read.csv("{path}", stringsAsFactors = TRUE)
forest <- rfsrc(y ~ ., d, importance = "permute", block.size = 1)
seconds <- system.time(drawn <- subsample(forest, verbose = FALSE))[[1]]
found <- extract.subsample(drawn, standardize = FALSE, raw = TRUE)
each <- function(way, ends) {{
  data.frame(way, feature = names(found$vmp), mean = found$vmp, lower = ends[1, ],
             upper = ends[5, ], seconds)
}}
write.csv(rbind(each("subsample", found$ci.Z), each("its jackknife", found$ci.jk.Z)))
"""


def of_a_sample(unit: Unit) -> Record:
    schools = of_r("survey::apipop")[COLUMNS].dropna().rename(columns={"api00": "y"})
    sample = schools.sample(N_ROWS, random_state=unit.generator(0), ignore_index=True)
    with tempfile.TemporaryDirectory() as folder:
        sample.to_csv(path := Path(folder, "sample.csv"), index=False)
        code = PEER.format(seed=unit.number, path=path.as_posix())
        # rpy2 sets these for its own R.
        environment = {k: v for k, v in os.environ.items() if k != "R_HOME" and "LIB" not in k}
        printed = subprocess.check_output(
            [os.environ.get("RSCRIPT", "Rscript"), "-"], input=code, text=True, env=environment
        )
    found = [pd.read_csv(io.StringIO(printed), index_col=0)]
    for way, regrow in (("ours", None), ("ours, with 2,500 trees", 2500)):
        call = "randomForest(y ~ ., data, importance = TRUE)"
        model = fit_in_r(call, sample, unit.number, regrow=regrow)
        started = time.process_time()
        frame = model.permutation_importance().to_frame()[["mean", "lower", "upper"]]
        found.append(frame.reset_index().assign(way=way, seconds=time.process_time() - started))
    return {"rows": pd.concat(found).to_dict("records")}


def compare(most: int) -> None:
    units = {Unit("schools", i): 1 for i in range(most)}
    checkpoint = Checkpoint(Path("rinfer-against-subsample"), {})
    (records,) = complete(checkpoint, units, of_a_sample, n_jobs=-1).values()
    rows = pd.DataFrame(row for record in records for row in record["rows"])
    truth = rows.groupby(["way", "feature"])["mean"].transform("mean")
    holds = truth.between(rows["lower"], rows["upper"]).groupby([rows["way"], rows["feature"]])
    summary = holds.mean().groupby("way").agg(["mean", "min"])
    show("Coverage", summary.assign(seconds=rows.groupby("way")["seconds"].median()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {"compare": compare}, 100)
