"""Convert dates and times to the numbers that R keeps for them, and back."""

import contextlib
import datetime
import re
import zoneinfo
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.common.arrays import Floats

#: R counts a Date in days since 1970, and a POSIXct in seconds.
TimeUnit = Literal["day", "second"]
SECONDS = {"day": 86_400, "second": 1}
#: The zone of times whose instants are known, but not the clock that their author used.
UNKNOWN_ZONE = datetime.timezone(datetime.timedelta(0), "unknown")
#: Only this form of text is read as a date, since 03/04/2020 has two meanings.
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[-+]\d\d(:?\d\d)?)?)?")


def holds_dates(column: pd.Series | pd.Index) -> bool:
    if column.dtype != object:
        return column.dtype.kind == "M"
    return types.infer_dtype(column, skipna=True) in ("datetime64", "datetime", "date")


def spells_dates(column: pd.Series) -> bool:
    """Return whether every value is a date, or a date as ISO text."""
    if types.is_numeric_dtype(column):
        return False
    values = column.dropna().unique()
    return len(values) > 0 and all(
        ISO_DATE.fullmatch(v)
        if isinstance(v, str)
        else isinstance(v, datetime.date | np.datetime64)
        for v in values
    )


def as_times(column: pd.Series | pd.Index, label: str) -> pd.DatetimeIndex:
    """Parse dates. Times with different offsets, as around summer time, have an unknown zone."""
    if isinstance(column.dtype, pd.DatetimeTZDtype) or types.is_datetime64_dtype(column.dtype):
        return pd.DatetimeIndex(column).as_unit("us")
    codes, distinct = pd.factorize(column.astype(object))
    try:
        each = [pd.Timestamp(value).as_unit("us") for value in distinct]
    except ValueError as error:
        raise ValueError(f"{label} has an impossible date ({error}). Fix or remove it.") from None
    zones = {str(value.tz) for value in each}
    if len(zones) > 1 and "None" in zones:
        raise ValueError(f"{label} has times with and without a time zone. Give all a zone.")
    each = [value.tz_convert(UNKNOWN_ZONE) for value in each] if len(zones) > 1 else each
    return pd.DatetimeIndex([*each, pd.NaT]).as_unit("us")[codes]


def unit_and_zone(times: pd.DatetimeIndex) -> tuple[TimeUnit, str | None]:
    if times.tz is None:
        return "second" if (times.dropna() != times.dropna().normalize()).any() else "day", None
    return "second", str(zone_named(str(times.tz)))


def zone_named(name: str) -> datetime.tzinfo:
    with contextlib.suppress(LookupError, ValueError, OSError):
        return pd.Timestamp(0, tz=name or str(UNKNOWN_ZONE)).tz
    return UNKNOWN_ZONE


def is_named_zone(name: str) -> bool:
    """Only these names mean the same in R, which reads UTC+05:00 as five hours west."""
    with contextlib.suppress(LookupError, ValueError, OSError):
        return bool(zoneinfo.ZoneInfo(name))
    return False


def zone_for_r(times: pd.DatetimeIndex, label: str) -> str:
    if is_named_zone(name := str(times.tz or "UTC")):
        return name
    if name == str(UNKNOWN_ZONE):
        return ""
    offsets = (times.tz_localize(None) - times.tz_convert(None)).dropna().unique().total_seconds()
    if len(offsets) > 1:
        raise ValueError(
            f"{label} has a time zone that R cannot be given. Name it, as in "
            ".dt.tz_convert('Europe/Paris')."
        )
    hours, minutes = divmod(round(abs(east := sum(offsets)) / 60), 60)
    return f"<{'-+'[east >= 0]}{hours:02}{minutes:02}>{'+-'[east >= 0]}{hours}:{minutes:02}"


def since_1970(times: pd.DatetimeIndex, unit: TimeUnit, zone: str | None, label: str) -> Floats:
    """Times without a zone are taken to be in ``zone``."""
    if times.tz is not None and zone is None:
        raise ValueError(
            f"{label} has a time zone, and the training data has none. Convert it to the training "
            "data's zone, and drop that with .dt.tz_localize(None)."
        )
    if times.tz is None and zone == str(UNKNOWN_ZONE) and times.notna().any():
        raise ValueError(
            f"{label} has no time zone, and the training data's zone has no name that it could be "
            "given. Add each time's offset, as in '2021-03-16 19:00-04:00', or use .dt.tz_localize."
        )
    if times.tz is None and zone is not None:
        times = times.tz_localize(zone_named(zone), np.zeros(len(times), bool), "shift_forward")
    return np.where(times.isna(), np.nan, times.as_unit("us").asi8 / 1e6 / SECONDS[unit])


def dates_of(values: Floats, unit: TimeUnit, zone: str | None) -> Any:
    # A double holds today's seconds to under a microsecond, and its days to about that.
    steps = np.round(np.nan_to_num(values) * SECONDS[unit] * 1e6, -1 if unit == "day" else 0)
    times = pd.DatetimeIndex(steps.astype(np.int64).view("M8[us]")).where(~np.isnan(values))
    return (times if zone is None else times.tz_localize("UTC").tz_convert(zone_named(zone))).array
