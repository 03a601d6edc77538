"""Regressors that show which process grew a tree, or end it. Workers get them by value."""

import os
import signal
import sys
from pathlib import Path

import cloudpickle
import numpy as np
from sklearn.base import BaseEstimator


class Mean(BaseEstimator):
    def fit(self, X, y):
        self.value_ = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


class ProcessId(Mean):
    def fit(self, X, y):
        self.value_ = os.getpid()
        return self


class Fatal(Mean):
    """Kills the worker that fits the tree with this seed; only once, if there is a marker."""

    def __init__(self, fatal_seed=None, marker=None, parent=None, random_state=None):
        self.fatal_seed = fatal_seed
        self.marker = marker
        self.parent = parent
        self.random_state = random_state

    def fit(self, X, y):
        is_spent = self.marker is not None and Path(self.marker).exists()
        if self.random_state == self.fatal_seed and os.getpid() != self.parent and not is_spent:
            if self.marker is not None:
                Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().fit(X, y)


cloudpickle.register_pickle_by_value(sys.modules[__name__])
