"""The kinds of response (numeric, binary and categorical), and how each is encoded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from rinfer.common.arrays import Floats
from rinfer.diagnostics import warn
from rinfer.errors import listed
from rinfer.table import columns
from rinfer.table.frames import refuse_unless_in_memory, unmasked

# Trees and variances square the response, and the jackknife squares that again. These limits keep
# fourth powers within 1e-240 to 1e240, well inside the range of a double.
_SMALLEST_SCALE, _LARGEST_SCALE = 1e-60, 1e60


@dataclass(frozen=True)
class Response:
    """A numeric response. The other kinds are subclasses."""

    name: str
    labels: tuple[Any, ...] = ()

    is_probability: ClassVar[bool] = False

    @staticmethod
    def learn(y: pd.Series) -> "Response":
        """Return a numeric or a binary response, whichever suits ``y``."""
        name = _name_of(y)
        kind = columns.kind_of(y, name)
        if kind == "boolean":
            return TwoLabels(name, (False, True))
        if kind == "number":
            values = columns.as_numbers(y, name)
            _check_scale(values, name)
            is_binary = np.array_equal(np.unique(values[~np.isnan(values)]), [0, 1])
            return TwoLabels(name, (0, 1)) if is_binary else Response(name)
        declared, present = columns.levels_of(y), set(y.dropna().unique())
        labels = declared if len(declared) == 2 else tuple(v for v in declared if v in present)
        if len(labels) != 2:
            fix = (
                "Use EnsembleClassifier, or model one label against the rest, with a column of "
                f"{name} == {labels[0]!r}."
                if len(labels) > 2
                else "Include rows with another label."
            )
            raise ValueError(
                f"{name} has {len(labels):,} label(s): {listed(labels)}. The response must be "
                f"numeric or have exactly two. {fix}"
            )
        return TwoLabels(name, labels)

    def encode(self, y: pd.Series) -> Floats:
        return columns.as_numbers(y, self.name)

    def decode(self, y: Floats) -> Any:
        return y.copy()

    @property
    def target(self) -> str:
        """The name of the quantity that is predicted."""
        return self.name

    @property
    def label(self) -> Any:
        """The label whose probability is predicted, or None if y is not binary."""
        return None

    def positive_code(self, label: Any) -> int:
        """Return the code of the positive one of two labels. By default it is the second level."""
        if label is None:
            return getattr(self, "order_in_r", (0, 1))[1]
        if len(self.labels) != 2:
            kind = f"has {len(self.labels):,} classes" if self.labels else "is a number"
            raise ValueError(
                "positive (--positive) applies only to a response with two labels, but "
                f"{self.name} {kind}. Leave it out."
            )
        return code_of_label(label, self.labels, self.name)

    @property
    def classes(self) -> tuple[Any, ...]:
        """The classes that a tree gives probabilities for. A regression tree has none."""
        return ()

    @property
    def width(self) -> int:
        """The number of values that a tree predicts at each point."""
        return len(self.classes) or 1

    @property
    def largest_covariance(self) -> Floats:
        """The worst-case covariance of one row's response, if the response is bounded."""
        raise NotImplementedError

    def observed(self, y: Floats) -> Floats:
        """Return the observed counterpart of the predictions: ``width`` values for each row."""
        return y

    def origin(self, y: Floats) -> float:
        """Return a centre for sums of predictions, so that a large offset costs no precision."""
        return float(np.median(y))

    def clip(self, predictions: Floats) -> Floats:
        """Bring a sum of stages or a corrected mean back into the range of possible values."""
        return predictions


class TwoLabels(Response):
    """A binary response, coded 0 and 1. Regression trees predict the probability of the second."""

    is_probability = True

    def encode(self, y: pd.Series) -> Floats:
        if self.labels == (0, 1):
            return super().encode(y)
        return columns.as_codes(y, self.labels, self.name)

    def decode(self, y: Floats) -> Any:
        labels = pd.Categorical.from_codes(y.astype(int), list(self.labels))
        return np.asarray(labels) if self.labels == (0, 1) else labels

    @property
    def target(self) -> str:
        return f"P({self.name} = {self.label})"

    @property
    def label(self) -> Any:
        return self.labels[1]

    @property
    def largest_covariance(self) -> Floats:
        return np.array([[0.25]])

    def clip(self, predictions: Floats) -> Floats:
        return np.clip(predictions, 0, 1)


@dataclass(frozen=True)
class Classes(Response):
    """A categorical response, coded from 0 in sorted order, as scikit-learn's scorers assume."""

    #: The codes in the order of the levels of R's factor, which decides some ties.
    order_in_r: tuple[int, ...] = ()

    is_probability = True

    @staticmethod
    def learn(y: pd.Series) -> "Classes":
        name, present = _name_of(y), y.dropna()
        if columns.kind_of(y, name) == "number" and (columns.as_numbers(present, name) % 1).any():
            raise ValueError(
                f"Unknown label type: {name} is continuous, so it cannot be class labels. Use "
                "Ensemble for a numeric response."
            )
        declared = pd.Categorical(present).remove_unused_categories().categories.tolist()
        if len(declared) < 2:
            raise ValueError(
                f"{name} has {len(declared)} class: {listed(declared)}. Include rows of another "
                "class."
            )
        try:
            labels = sorted(declared)
        except TypeError:
            raise TypeError(f"{name} mixes text and numbers; convert it to one of them.") from None
        codes = {label: code for code, label in enumerate(labels)}
        return Classes(name, tuple(labels), tuple(codes[label] for label in declared))

    def encode(self, y: pd.Series) -> Floats:
        return columns.as_codes(y, self.labels, self.name)

    def decode(self, y: Floats) -> Any:
        labels = pd.Categorical.from_codes(y.astype(int), list(self.labels))
        return labels.reorder_categories([self.labels[code] for code in self.order_in_r])

    @property
    def target(self) -> str:
        return f"P({self.name} = class)"

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.labels

    @property
    def largest_covariance(self) -> Floats:
        """Give each class the variance of a fair coin, and the sum over the classes no variance."""
        return (self.width * np.eye(self.width) - 1) / (self.width - 1) / 4

    def observed(self, y: Floats) -> Floats:
        return (y[:, None] == np.arange(self.width)).astype(float).ravel()

    def origin(self, y: Floats) -> float:
        return 0.0

    def clip(self, predictions: Floats) -> Floats:
        chances = np.maximum(predictions.reshape(-1, self.width), 0)
        return (chances / chances.sum(axis=1, keepdims=True)).ravel()


def code_of_label(label: Any, labels: Sequence[Any], name: str) -> int:
    """Find a label by its value, or by its text in any case, as a command line or R spells it."""
    texts = [str(each).casefold() for each in labels]
    if np.ndim(label) == 0:
        if label in labels:
            return labels.index(label)
        if texts.count(text := str(label).casefold()) == 1:
            return texts.index(text)
        if (number := pd.to_numeric(text, errors="coerce")) in labels:
            return labels.index(number)
    raise ValueError(
        f"{name} has no label {label!r}. Choose the positive one from {listed(labels)}."
    )


def _name_of(y: pd.Series) -> str:
    return "y" if y.name is None else str(y.name)


def as_response_column(y: Any) -> pd.Series:
    if y is None:
        raise ValueError("Ensemble requires y to be passed, but the target y is None.")
    refuse_unless_in_memory(y, "y")
    if hasattr(y, "to_pandas"):
        y = y.to_pandas()
    if isinstance(y, list | tuple):
        y = np.array(y, dtype=object)
    elif not isinstance(y, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        y = np.asarray(unmasked(y))
    if y.ndim == 2 and y.shape[1] == 1:
        warn(
            "A column-vector y was passed when a 1d array was expected; its one column is used.",
            DataConversionWarning,
        )
        y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
    if y.shape[1:] == (2,) or len(getattr(getattr(y, "dtype", None), "names", None) or ()) == 2:
        raise ValueError(
            "y must be one column of values, but has two. If they are a time and an event, do not "
            "pass just one of them: rinfer has no survival trees, and would treat censored times "
            "as event times. Use a survival forest instead, such as ranger's or "
            "scikit-survival's. If they are two responses, fit a model to each."
        )
    if y.ndim != 1:
        raise ValueError(f"y must be one column of values, but has shape {y.shape}; pass one.")
    return columns.plain(pd.Series(y))


def _check_scale(values: Floats, name: str) -> None:
    scale = np.abs(values[~np.isnan(values)]).max(initial=0.0)
    if scale and not _SMALLEST_SCALE <= scale <= _LARGEST_SCALE:
        raise ValueError(
            f"{name} has values of magnitude {scale:.3g}, whose squares cannot be summed "
            f"accurately. Rescale it to lie between {_SMALLEST_SCALE:g} and {_LARGEST_SCALE:g}."
        )
