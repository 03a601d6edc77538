"""Time a short command beside that of another checkout, such as an earlier release's.

    python benchmarks/start_up.py OTHER_CHECKOUT [--turns 5]

The two take turns at `rinfer slopes` on 200 rows: a first run, with an empty numba cache, and then
a usual one. CPU seconds include child processes. Wall seconds need an idle machine.
"""

import argparse
import compileall
import io
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rinfer import datasets

KINDS = ("first", "usual")


class Timed(NamedTuple):
    wall: float
    cpu: float
    printed: str


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(checkout: Path, data: Path, cache: str) -> Timed:
    command = [sys.executable, "-m", "rinfer", "slopes", data, "--target", "y", "--format", "csv"]
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    wall, cpu = time.perf_counter(), cpu_of_children()
    # Python looks in the working folder first, so that must hold no checkout.
    done = subprocess.run(command, cwd=data.parent, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Timed(time.perf_counter() - wall, cpu_of_children() - cpu, done.stdout)


def take_turns(checkouts: dict[str, Path], turns: int) -> dict[tuple[str, str], list[Timed]]:
    found: dict[tuple[str, str], list[Timed]] = {}
    with tempfile.TemporaryDirectory() as folder:
        X, y = datasets.make_mars(200, random_state=0)
        X.assign(y=y).to_csv(data := Path(folder, "mars.csv"), index=False)
        for turn in range(turns):
            caches = {name: tempfile.mkdtemp(dir=folder) for name in checkouts}
            for kind in KINDS:
                for name in sorted(checkouts, reverse=turn % 2 == 1):
                    run = timed(checkouts[name], data, caches[name])
                    found.setdefault((kind, name), []).append(run)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    checkouts = {"old": options.other.resolve(), "new": Path(__file__).resolve().parents[1]}
    for checkout in checkouts.values():
        if not (checkout / "rinfer" / "__main__.py").is_file():
            parser.error(f"{checkout} is not a checkout of rinfer")
        # An installed package has its bytecode.
        compileall.compile_dir(checkout / "rinfer", quiet=1)

    found = take_turns(checkouts, options.turns)
    print(f"Medians of {options.turns} turns\n\nrun    clock   old s   new s  new/old  range")
    for kind in KINDS:
        for clock in ("wall", "cpu"):
            old, new = ([getattr(run, clock) for run in found[kind, name]] for name in checkouts)
            ratios = [ours / theirs for ours, theirs in zip(new, old, strict=True)]
            medians = "".join(f"{statistics.median(each):8.2f}" for each in (old, new, ratios))
            print(f"{kind:7}{clock:5}{medians}   {min(ratios):.2f} to {max(ratios):.2f}")
    tables = [pd.read_csv(io.StringIO(run.printed)) for runs in found.values() for run in runs]
    # A later release may add columns.
    shared = [name for name in tables[0] if all(name in each for each in tables)]
    is_same = all(each[shared].equals(tables[0][shared]) for each in tables)
    print("\nAll runs printed the same numbers." if is_same else "\nThe printed numbers DIFFER.")


if __name__ == "__main__":
    main()
