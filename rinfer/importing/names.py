"""Find the forest's columns and levels among X's, which R and pandas may spell differently."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rinfer.errors import listed

_RESERVED = re.compile("if|else|repeat|while|function|for|next|break|in|TRUE|FALSE|NULL|Inf|NaN|NA")


def columns_for(wanted: list[str], frame: pd.DataFrame, named: bool) -> list[int]:
    has_no_names = wanted == [str(number + 1) for number in range(len(wanted))]
    if has_no_names or not named or isinstance(frame.columns, pd.RangeIndex):
        if frame.shape[1] != len(wanted):
            raise ValueError(
                f"The forest has the {len(wanted):,} features {listed(wanted)}, and X has "
                f"{frame.shape[1]:,} columns. Give it those alone, in that order."
            )
        return list(range(len(wanted)))
    places = places_by_name(frame)
    # A forest may have both x and X, and one column cannot stand for the two.
    uses = Counter(map(places.get, wanted))
    absent = [
        name
        for name in wanted
        if name not in places or (name not in places.exact and uses[places[name]] > 1)
    ]
    if absent:
        raise ValueError(
            f"X lacks the forest's column {listed(absent)}. Add it under that name: a term of a "
            "formula, such as log(x), with its values; and for caret's $finalModel, its column "
            "for each level, as model.matrix(fit$terms, data) makes them in R."
        )
    return [places[name] for name in wanted]


class Places(Mapping[str, int]):
    """Finds a column by its exact name, by read.csv's version of it, or ignoring case."""

    def __init__(self, columns: Iterable[Hashable]) -> None:
        own = [str(name) for name in columns]
        self.exact = {name: j for names in (_as_r_names(own), own) for j, name in enumerate(names)}
        self._folded: dict[str, set[int]] = {}
        for place, name in enumerate(own):
            # A column of row numbers is R's X, and must not pass for a feature x.
            if not name.startswith("Unnamed: "):
                for spelled in (name, _as_r_name(name.strip())):
                    self._folded.setdefault(_folded(spelled), set()).add(place)

    def __getitem__(self, name: str) -> int:
        if name not in self.exact and len(places := self._folded.get(_folded(name), ())) == 1:
            return min(places)
        return self.exact[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.exact)

    def __len__(self) -> int:
        return len(self.exact)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def places_by_name(frame: pd.DataFrame) -> Places:
    return Places(frame.columns)


def column_named_by(expression: str, frame: pd.DataFrame, any_case: bool = True) -> int | None:
    """Return the column that R code names, such as ``d$kind`` or ``factor(d[, "kind"])``."""
    places = places_by_name(frame) if any_case else places_by_name(frame).exact
    inner = re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", expression)
    last = re.fullmatch(r'(?:[\w.]+\$)?`?([^`$]+?)`?|[\w.]+\[(?:\[|[^\]"]*, )"(.+)"\]\]?', inner)
    return places.get(expression, places.get(last[1] or last[2]) if last else None)


def _as_r_names(names: list[str]) -> list[str]:
    spelled = [_as_r_name(name) for name in names]
    # R adds a number to a duplicate name, and gives priority to names that were already valid.
    taken, seen = set(spelled), Counter[str]()
    for place in sorted(range(len(names)), key=lambda place: names[place] != spelled[place]):
        name = spelled[place]
        while seen[name] and spelled[place] in taken:
            spelled[place] = f"{name}.{seen[name]}"
            seen[name] += spelled[place] in taken
        seen[name] += 1
        taken.add(spelled[place])
    return spelled


def _as_r_name(name: Hashable) -> str:
    # pandas names a column that has no header, and R calls it X.
    text = re.sub(r"^Unnamed: \d+$", "", str(name))
    text = text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}"
    return re.sub(r"[^\w.]", ".", text) + "." * bool(_RESERVED.fullmatch(text))


def with_levels(column: pd.Series, levels: list[str], is_ordered: bool) -> pd.Categorical:
    """Give the column R's levels in the types of X's own values, so that points can use those."""
    values = column.astype(object)
    own = {as_r_text(value, levels): value for value in values.dropna().unique()}
    if unknown := [value for text, value in own.items() if text not in levels]:
        raise ValueError(
            f"Column {column.name!r} of X has the level {listed(unknown)}, where the forest has "
            f"{listed(levels)}. Give X the levels that R had."
        )
    if not any(isinstance(value, str) for value in own.values()):
        # A level that no row has is then a number too.
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce").set_axis(levels).dropna()
        own = numbers.to_dict() | own
    return pd.Categorical(values, [own.get(text, text) for text in levels], ordered=is_ordered)


def as_r_text(value: Any, levels: list[str]) -> str:
    if str(value) in levels or isinstance(value, str):
        return str(value)
    if isinstance(value, datetime.date):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    # ranger keeps a logical response as 0 and 1.
    if isinstance(value, bool | np.bool_) and not {"0", "1"} >= set(levels):
        return str(value).upper()
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    # R writes a number as a level with 15 significant digits, hence the tolerance.
    same = np.flatnonzero(np.isclose(numbers, value, rtol=1e-14, atol=0))
    return levels[same[0]] if len(same) else str(value)


def as_r_sorts(texts: Iterable[str]) -> list[list[str]]:
    """Return the orders in which R may have put some text, which depends on its locale."""
    texts = list(texts)

    def by_kind(text: str) -> tuple[Any, ...]:
        # Punctuation comes before digits, and those before letters.
        return [(each.isalpha(), each.isdigit(), each) for each in text.casefold()], text.swapcase()

    def without_punctuation(text: str) -> tuple[Any, ...]:
        return re.sub(r"[\W_]", "", text.casefold()), text.swapcase()

    return [sorted(texts, key=key) for key in (by_kind, str, without_punctuation)]
