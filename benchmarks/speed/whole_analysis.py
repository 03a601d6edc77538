"""Time each call of a whole analysis with Ensemble.debiased, in a process of its own."""

import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

from rinfer import Ensemble, Jackknife, RinferWarning, datasets
from rinfer.engine.r import session

CALLS = {
    # fit leaves the last stage to the first call that needs it, which is timed apart.
    "last stage": lambda model, X: model.predict(X[:1]),
    "out_of_bag": lambda model, X: model.out_of_bag(),
    "curve": lambda model, X: model.partial_dependence("x4", corrected=False),
    "average": lambda model, X: model.average(corrected=False),
    "slopes": lambda model, X: model.slopes(),
    "importance": lambda model, X: model.importance(),
    "interaction": lambda model, X: model.test_interaction("x1", "x2"),
    "corrected curve": lambda model, X: model.partial_dependence("x4"),
}


def data(n: int) -> tuple[pd.DataFrame, pd.Series]:
    """MARS with seven numbers, and a factor of six levels that adds to y."""
    X, y = datasets.make_mars(n, n_features=7, random_state=0)
    level = np.random.default_rng(1).integers(6, size=n)
    return X.assign(site=pd.Categorical(level)), y + 2 * (level % 3)


def run(n: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """Each call's seconds in all and in R; and the stages and the peak of memory."""
    found = json.loads(subprocess.check_output([sys.executable, __file__, str(n)]))
    return pd.DataFrame(found.pop("seconds"), index=["seconds", "in R"]).T, found


def main(n: int) -> None:
    warnings.simplefilter("ignore", RinferWarning)
    X, y = data(n)
    # What a process does once is timed elsewhere.
    Ensemble(variance=Jackknife(50), n_stages=2).fit(X[:99], y[:99]).importance("x1", n_trees=50)
    in_r, call = [], session.call

    def timed_call(*arguments: object, **named: object) -> object:
        started = time.perf_counter()
        result = call(*arguments, **named)
        in_r.append(time.perf_counter() - started)
        return result

    session.call = timed_call
    model, seconds = Ensemble.debiased(random_state=0), {}
    for name, ask in {"fit": lambda model, X: model.fit(X, y), **CALLS}.items():
        in_r.clear()
        started = time.perf_counter()
        ask(model, X)
        seconds[name] = [time.perf_counter() - started, sum(in_r)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(json.dumps({"seconds": seconds, "stages": model.n_stages_, "peak GB": round(peak, 2)}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
