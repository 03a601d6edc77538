"""Time and peak memory of one large case, in a process of its own."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.workloads import mars
from rinfer import Internal, Jackknife, RinferWarning, Rpart

CASES = {
    "400,000 x 23, 20,000 trees": ((400_000, 23, 650, 12), Internal(50, 400)),
    "400,000 x 23, 200,000 trees": ((400_000, 23, 650, 12), Internal(50, 4000)),
    "1,000 x 5, 20,000 trees": ((1000, 5, 75, 41), Jackknife(20_000)),
    "1,000 x 5, 2,000,000 trees": ((1000, 5, 75, 41), Jackknife(2_000_000)),
    "50,000 x 5, 10,000 points, Internal": ((50_000, 5, 447, 10_000), Internal()),
    "50,000 x 5, 10,000 points, Jackknife": ((50_000, 5, 447, 10_000), Jackknife()),
}


def run(label: str) -> list[float]:
    """The seconds, and the gigabytes of the main process and of the largest worker."""
    return json.loads(subprocess.check_output([sys.executable, __file__, label]))


def describe(found: list[float]) -> str:
    return "{:.1f} s, n_jobs=2; peak {:.2f} GB, {:.2f} GB a worker".format(*found)


def peak(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def main(label: str) -> None:
    warnings.simplefilter("ignore", RinferWarning)
    sizes, variance = CASES[label]
    problem = mars(*sizes)
    started = time.perf_counter()
    problem.estimate(Rpart(), variance, n_jobs=2)
    took = time.perf_counter() - started
    children = [peak(child.pid) for child in psutil.Process().children()]
    print(json.dumps([took, peak(os.getpid()), max(children, default=0)]))


if __name__ == "__main__":
    main(sys.argv[1])
