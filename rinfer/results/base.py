"""The methods of every result, whether it is a plain object or a DataFrame."""

import copy
import functools
import inspect
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, cast

import pandas as pd
from pandas.api.types import is_numeric_dtype

from rinfer.diagnostics import Diagnostic, recording
from rinfer.results.methods import paragraph
from rinfer.results.report import Report, RunInfo, brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = TypeVar("Method", bound=Callable[..., Any])


class Result:
    """The base of all results. Printing one gives a short report, and ``summary`` a full one.

    Attributes
    ----------
    warnings : tuple of Diagnostic
        The warnings from fitting the model, followed by those of the call that made this result.
        Each is a string.
    """

    warnings: tuple[Diagnostic, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def plot(self) -> "Axes":
        raise NotImplementedError

    def summary(self) -> str:
        """Return the full report, with every row, the settings, the caveats and the warnings.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.out_of_bag().summary().splitlines()[0]
        'Out-of-bag fit of y'
        """
        return self._report().full(self.warnings)

    def methods(self) -> str:
        """Write a paragraph for the methods section of a paper, with versions and references.

        Any warnings follow it, since the paper should report those too.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> "partially linear model (Robinson 1988" in Ensemble().fit(X, y).slopes().methods()
        True
        """
        return paragraph(self._report().info, self._methods(), self.warnings)

    def _methods(self) -> Iterable[str]:
        raise NotImplementedError

    def _report(self) -> Report:
        raise NotImplementedError

    def _keep(self, warnings: Iterable[Diagnostic]) -> None:
        vars(self)["warnings"] = tuple(warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        getattr(super(), "__setstate__", vars(self).update)(state)
        # Earlier releases stored plain text.
        if "warnings" in vars(self):
            vars(self)["warnings"] = tuple(map(Diagnostic.of, vars(self)["warnings"]))

    def __repr__(self) -> str:
        return brief([self._report()], self.warnings)

    def _repr_html_(self) -> str:
        return self._report().html(self.warnings)


def keeps_warnings(method: Method) -> Method:
    """Make an estimator's method give its result the warnings of the fit and of the call."""

    @functools.wraps(method)
    def call(self: Any, *arguments: Any, **named: Any) -> Any:
        with recording(self._warnings_of_fit) as warnings:
            result = method(self, *arguments, **named)
        result._keep(warnings)
        return result

    return cast(Method, call)


class _Layout(NamedTuple):
    """The structure that a result's summary and plot need, to check that a copy still has it."""

    #: Whether each column holds numbers.
    columns: dict[Hashable, bool]
    index_names: list[Hashable]
    n_rows: int

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "_Layout":
        columns = {name: is_numeric_dtype(dtype) for name, dtype in frame.dtypes.items()}
        return cls(columns, list(frame.index.names), len(frame))


class ResultFrame(Result, pd.DataFrame):
    """A DataFrame that remains a result when it is copied or sorted.

    A selection of its rows or columns is a plain DataFrame. A copy also acts as a plain DataFrame
    once it loses its labels or a column, has a column turned into text, or gains a row.
    """

    _needs_its_labels: ClassVar[bool] = True
    _is_sorted_by_user = False
    #: None until the frame is copied or sorted.
    _first_layout: tuple[Any, ...] | None = None

    @property
    def info(self) -> Any:
        """Return the :class:`RunInfo`. On a copy it is also callable, as pandas' ``info()``."""
        if "_run_info" not in vars(self):
            return functools.partial(pd.DataFrame.info, self)
        return self._run_info if self._first_layout is None else _CallableInfo(self._run_info, self)

    @info.setter
    def info(self, run_info: RunInfo) -> None:
        self.__dict__["_run_info"] = run_info

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the table as a plain DataFrame.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> type(model.predict_interval([[10]]).to_frame()).__name__
        'DataFrame'
        """
        return pd.DataFrame(self).copy()

    def copy(self, deep: bool = True) -> Any:
        return self._as_same_result(super().copy(deep))

    def sort_values(self, *arguments: Any, **named: Any) -> Any:
        return self._sorted(pd.DataFrame.sort_values, arguments, named)

    def sort_index(self, *arguments: Any, **named: Any) -> Any:
        return self._sorted(pd.DataFrame.sort_index, arguments, named)

    def __repr__(self) -> str:
        return super().__repr__() if self._is_whole else repr(pd.DataFrame(self))

    def _repr_html_(self) -> str:
        return super()._repr_html_() if self._is_whole else pd.DataFrame(self)._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        return {**pd.DataFrame(self).__getstate__(), **self._facts_of_result(), "attrs": self.attrs}

    @property
    def _is_whole(self) -> bool:
        if self._first_layout is None:
            return True
        first, now = _Layout(*self._first_layout), _Layout.of(self)
        has_labels = first.index_names == now.index_names or not self._needs_its_labels
        has_columns = first.columns.items() <= now.columns.items()
        return has_labels and has_columns and now.n_rows <= first.n_rows

    def _facts_of_result(self) -> dict[str, Any]:
        names = (*type(self)._metadata, "_run_info", "_is_sorted_by_user", "_first_layout")
        return {name: value for name, value in vars(self).items() if name in names}

    def _layout_to_keep(self) -> tuple[Any, ...]:
        # A plain tuple keeps the private class out of pickles.
        return self._first_layout or tuple(_Layout.of(self))

    def _as_same_result(self, frame: pd.DataFrame) -> Any:
        result = type(self)(frame).__finalize__(frame)
        result.__dict__.update(self._facts_of_result(), _first_layout=self._layout_to_keep())
        return result

    def _sorted(self, sort: Callable[..., Any], arguments: Any, named: dict[str, Any]) -> Any:
        if named.get("inplace"):
            self.__dict__["_first_layout"] = self._layout_to_keep()
        found = sort(self, *arguments, **named)
        result = self if named.get("inplace") else self._as_same_result(found)
        result.__dict__["_is_sorted_by_user"] = True
        return None if found is None else result


class TableOfTests(ResultFrame):
    """A row for each of several ``tests``, which are results themselves and hold the warnings."""

    tests: dict[Any, Any]

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(each for test in self.tests.values() for each in test.warnings))

    def _keep(self, warnings: Iterable[Diagnostic]) -> None:
        for name, test in self.tests.items():
            test._keep(
                v for v in warnings if name in v.rows or self.tests.keys().isdisjoint(v.rows)
            )


class _CallableInfo(RunInfo):
    """A RunInfo that also serves as pandas' ``info()``, for frames derived from a result."""

    def __init__(self, run_info: RunInfo, frame: pd.DataFrame) -> None:
        vars(self).update(vars(run_info), _run_info=run_info, _frame=frame)

    def __call__(self, *arguments: Any, **named: Any) -> None:
        pd.DataFrame.info(vars(self)["_frame"], *arguments, **named)

    def __eq__(self, other: object) -> bool:
        return bool(vars(self)["_run_info"] == other)

    def __repr__(self) -> str:
        return repr(vars(self)["_run_info"])

    def __reduce__(self) -> Any:
        return copy.copy, (vars(self)["_run_info"],)


class own_plot:
    """Decorate a result's ``plot`` so that calls such as ``plot.barh()`` still go to pandas."""

    def __init__(self, draw: Callable[..., Any]) -> None:
        self._draw = draw
        functools.update_wrapper(self, draw)  # type: ignore[arg-type]

    def __get__(self, frame: ResultFrame | None, owner: type) -> Any:
        if frame is None:
            return self._draw
        of_pandas = pd.DataFrame(frame).plot
        if not frame._is_whole:
            return of_pandas
        own = self._draw.__get__(frame)

        @functools.wraps(own)
        def plot(*arguments: Any, **named: Any) -> Any:
            try:
                inspect.signature(own).bind(*arguments, **named)
            except TypeError:
                return of_pandas(*arguments, **named)
            return own(*arguments, **named)

        kinds = (name for name in dir(of_pandas) if not name.startswith("_"))
        vars(plot).update({kind: getattr(of_pandas, kind) for kind in kinds})
        return plot
