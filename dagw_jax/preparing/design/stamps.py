"""Times as people write them. One notation has to fit the whole column, and only one may."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.tables.table import Aside

NUMBERS, ISO, DURATIONS = "numbers", "ISO 8601", "durations"
_YEARS = 1800, 2200  # within which 199001 is a month and 19900131 a day
_DIGITS = {6: "%Y%m", 8: "%Y%m%d"}
_SEPARATED = (
    *("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%Y/%m", "%m/%Y"),
    *("%d/%b/%Y", "%b/%d/%Y", "%Y/%b/%d", "%d/%b/%y", "%b/%Y", "%Y/%b", "%b/%y", "%b/%d"),
)
# With points, the day comes before the month wherever they are used.
_DATES = (
    *(form.replace("/", mark) for mark in "/- " for form in _SEPARATED),
    *("%y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%Y.%m.%d", "%d. %b %Y", "%d%b%Y"),
)
_CLOCKS = "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p", "%I %p"
_FORMATS = (*_DATES, *map(" ".join, itertools.product(_DATES, _CLOCKS)), *_CLOCKS[3:])

_MONTH = re.compile(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?")
_FILLERS = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?|(?<=\d)(st|nd|rd|th)\b|,")
_QUARTER = re.compile(
    r"(?i)(?P<year>\d{4})[ /:-]?Q(?P<number>[1-4])|Q(?P<first>[1-4])[ /-]?(?P<last>\d{4})"
)
_NUMBERED_MONTH = re.compile(r"(?i)(\d{4})[ -]?M(\d\d?)")
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_DAY, _HOUR, _MINUTE = 86400, 3600, 60
_LONGEST_IN_TWO_DIGITS = 70 * 365 * _DAY  # 68 is read as 2068, and 69 as 1969
_WEEK = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # as pandas writes one
_UNITS = {"day": _DAY, "hour": _HOUR, "minute": _MINUTE, "second": 1}


class Stamps(NamedTuple):
    """A column of times."""

    values: Float[np.ndarray, " n"]  # in seconds, unless they were plain numbers; NaN if missing
    notation: str


def _plain(cell: str) -> str:
    """With quarters and weeks as their starts, months in three letters, and no weekday."""
    if quarter := _QUARTER.fullmatch(cell):
        number = int(quarter["number"] or quarter["first"])
        return f"{quarter['year'] or quarter['last']}-{3 * number - 2}"
    if week := _WEEK.fullmatch(cell):
        return week[1]
    if month := _NUMBERED_MONTH.fullmatch(cell):
        return "-".join(month.groups())
    return " ".join(_MONTH.sub(r"\1", _FILLERS.sub(" ", cell)).split())


def _value(cell: str, notation: str) -> float:
    """Raises a `ValueError` if the cell is not in this notation."""
    if notation == NUMBERS:
        return float(cell)
    if notation == DURATIONS:
        if not (parts := _DURATION.fullmatch(cell)):
            raise ValueError(cell)
        return sum(float(part or 0) * unit for part, unit in zip(parts.groups(), _UNITS.values()))
    if notation == ISO:
        moment = datetime.datetime.fromisoformat(cell.removesuffix(" UTC"))
    elif "%Y" in notation or "%y" in notation:
        moment = datetime.datetime.strptime(_plain(cell), notation)
    else:  # a leap year, which has every day
        moment = datetime.datetime.strptime(f"2000 {_plain(cell)}", f"%Y {notation}")
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _read(cells: Sequence[str], notation: str) -> list[float]:
    """The values, up to the first cell that has none in this notation."""
    values = []
    with contextlib.suppress(ValueError):
        for cell in cells:
            values.append(_value(cell, notation))
    return values


def _as_digits(cells: Sequence[str]) -> str | None:
    """The notation of whole numbers that spell months or days, if they do."""
    notation = _DIGITS.get(len(cells[0]))
    for cell in cells:
        if not (
            cell.isdecimal()
            and len(cell) == len(cells[0])
            and _YEARS[0] <= int(cell[:4]) <= _YEARS[1]
        ):
            return None
    return notation if notation and len(_read(cells, notation)) == len(cells) else None


def _ambiguous(name: str, cells: Sequence[str], readings: list[list[float]]) -> ValueError:
    place = next(place for place, values in enumerate(zip(*readings)) if len(set(values)) > 1)
    epoch = datetime.datetime(1970, 1, 1)
    moments = {epoch + datetime.timedelta(seconds=values[place]) for values in readings}
    days = " or ".join(f"{moment.day} {moment:%B %Y}" for moment in sorted(moments))
    return ValueError(
        f"The dates in {name!r} are ambiguous: {cells[place]!r} could be {days}. Write them as "
        "year-month-day, such as 2024-01-31, or give them as dates in a frame or a workbook."
    )


def _notation(name: str, cells: Sequence[str]) -> str:
    readings = {}
    for notation in (NUMBERS, ISO, DURATIONS, *_FORMATS):
        readings[notation] = _read(cells, notation)
        if notation not in _FORMATS and len(readings[notation]) == len(cells):
            return notation
    whole = {notation: values for notation, values in readings.items() if len(values) == len(cells)}
    if len(set(map(tuple, whole.values()))) > 1:
        raise _ambiguous(name, cells, list(whole.values()))
    if whole:
        return next(iter(whole))
    odd = max(map(len, readings.values()))
    unlike = f" like {cells[0]!r}" if odd else ""
    raise ValueError(
        f"{name!r} holds {cells[odd]!r}, which is no number or date{unlike}. Give numbers, or "
        "dates in one notation, such as 2024-01-31 or 2024-01-31 14:30."
    )


def read_stamps(aside: Aside, fitted_notation: str | None = None) -> Stamps:
    """New rows are read as the fitted ones were, if they can be, and must be of the same kind."""
    cells = list(dict.fromkeys(aside.strings[~aside.is_missing]))
    if not cells:
        return Stamps(np.full(len(aside.strings), np.nan), fitted_notation or NUMBERS)
    as_fitted = _read(cells, fitted_notation) if fitted_notation else []
    if fitted_notation and fitted_notation != NUMBERS and len(as_fitted) == len(cells):
        notation = fitted_notation
    elif fitted_notation != NUMBERS and (digits := _as_digits(cells)):
        notation = digits
    else:
        notation = NUMBERS if aside.numbers is not None else _notation(aside.name, cells)
    if fitted_notation and (notation == NUMBERS) != (fitted_notation == NUMBERS):
        raise ValueError(
            f"{aside.name!r} holds {cells[0]!r}, but the model was fitted on "
            f"{'numbers' if fitted_notation == NUMBERS else 'dates'}. Write the times as they were."
        )
    if notation == NUMBERS and aside.numbers is not None:
        return Stamps(aside.numbers, notation)
    by_cell = dict(zip(cells, _read(cells, notation)))
    if "%y" in notation and np.ptp(list(by_cell.values())) > _LONGEST_IN_TWO_DIGITS:
        raise ValueError(
            f"The years in {aside.name!r} are ambiguous: {min(by_cell, key=by_cell.__getitem__)!r} "
            f"and {max(by_cell, key=by_cell.__getitem__)!r} may or may not be in one century. "
            "Write them with four digits."
        )
    return Stamps(np.array([by_cell.get(cell, np.nan) for cell in aside.strings]), notation)


def step_text(step: float, notation: str) -> str:
    """The length of a time step, in words."""
    if notation == NUMBERS:
        return f"{step:g}"
    unit = next((unit for unit, seconds in _UNITS.items() if step >= seconds), "second")
    count = float(f"{step / _UNITS[unit]:.3g}")
    return f"{count:g} {unit}{'' if count == 1 else 's'}"
