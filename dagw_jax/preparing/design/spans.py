"""Lengths of time that a design gives, in the units of its times: numbers, or seconds for dates."""

import datetime
import re
from typing import Any

import numpy as np

from dagw_jax.preparing.design.stamps import NUMBERS

DAY = 86400.0
CALENDAR = {"day": DAY, "week": 7 * DAY, "year": 365.2425 * DAY}

_UNITS = CALENDAR | {"month": CALENDAR["year"] / 12, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day", "w": "week"}
_SPAN = re.compile(r"(?P<count>\d*\.?\d+(e[+-]?\d+)?)? ?(?P<unit>[a-z]+)?")


def _parts(span: Any) -> tuple[float, str | None]:
    """Its count and its unit, if it has one. The count is NaN if it cannot be read."""
    if isinstance(span, datetime.timedelta):
        return span.total_seconds(), "second"
    if isinstance(span, np.timedelta64):
        return float(span.astype("timedelta64[us]") / np.timedelta64(1, "s")), "second"
    parts = _SPAN.fullmatch(str(span).strip().lower())
    if not parts or not parts[0] or isinstance(span, bool):
        return np.nan, None
    unit = parts["unit"] and _SHORT.get(parts["unit"], parts["unit"].removesuffix("s"))
    return float(parts["count"] or 1), unit


def span_of(span: Any, argument: str, notation: str) -> float:
    """The length that an `argument` of the design gives, for times in this notation."""
    count, unit = _parts(span)
    if notation == NUMBERS:
        if unit is None and 0 < count < np.inf:
            return count
        raise ValueError(
            f"{argument} must be a positive number in the units of the times, or of rows if there "
            f"are none, not {span!r}."
        )
    if unit in _UNITS and 0 < count < np.inf:
        return count * _UNITS[unit]
    raise ValueError(
        f"The times are dates or durations, so {argument} must have a unit, as '3h', '10days', "
        f"'week' and 'year' do, not {span!r}."
    )


def _unit_of(seconds: float) -> str:
    return next((unit for unit in ("day", "hour", "minute") if seconds >= _UNITS[unit]), "second")


def span_value(length: float, notation: str) -> float | str:
    """What a user would give for this length. It has no space, so that a shell takes it whole."""
    if notation == NUMBERS:
        return int(length) if length == int(length) else float(f"{length:.6g}")
    for unit, seconds in CALENDAR.items():
        if length == seconds:
            return unit
    unit = _unit_of(length)
    return f"{length / _UNITS[unit]:.6g}{unit}s"


def rounded_up(length: float, notation: str) -> float:
    """The next length of two digits, in the unit in which it is written."""
    unit = 1.0 if notation == NUMBERS else _UNITS[_unit_of(length)]
    last_digit = unit * 10 ** (np.floor(np.log10(length / unit)) - 1)
    return float(np.ceil(np.round(length / last_digit, 6)) * last_digit)
