"""Times as people write them. One notation has to fit the whole column, and only one may."""

import contextlib
import datetime
import itertools
import re
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.tables.spelling import EXACT_INTEGERS
from dagw_jax.tables.table import Aside

NUMBERS, ISO, DURATIONS = "numbers", "ISO 8601", "durations"
_YEARS = 1800, 2200  # within which 199001 is a month and 19900131 a day
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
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
_MARKS = frozenset("/-.: ")

_MONTH = re.compile(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?")
_FILLERS = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?|(?<=\d)(st|nd|rd|th)\b|,")
_QUARTER = re.compile(
    r"(?i)(?P<year>\d{4})[ /:-]?Q(?P<number>[1-4])|Q(?P<first>[1-4])[ /-]?(?P<last>\d{4})"
)
_NUMBERED_MONTH = re.compile(r"(?i)(\d{4})[ -]?M(\d\d?)")
_DURATION = re.compile(
    r"(?=.)(?:(-?\d+) days?(?:,? \+?|$))?(?:(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?)?"
)
_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d)\.\d+")  # of a second
# What is left of a date by `_plain`. Trying every notation on other text would take long.
_DATE_PARTS = re.compile(
    r"(?i)(?=.*\d)([\d\s/.:+-]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|[ap]m|days?|utc|[tz])+"
)
_NANOSECONDS = 10**9
_ROUNDING = 1e-3  # of a step of a millisecond, whose ends were counted in floats
_MOST_BATCHES = 12  # so few dates, if rows share them, are days of measurement and no trend
_DAY, _HOUR, _MINUTE = 86400, 3600, 60
_LONGEST_IN_TWO_DIGITS = 70 * 365 * _DAY  # 68 is read as 2068, and 69 as 1969
_WEEK = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # as pandas writes one
_UNITS = {"day": _DAY, "hour": _HOUR, "minute": _MINUTE, "second": 1}


class Stamps(NamedTuple):
    """A column of times."""

    values: Float[np.ndarray, " n"]  # in seconds, unless they were plain numbers; NaN if missing
    notation: str
    remainders: Float[np.ndarray, " n"]  # what the values, as floats, lack of the exact times

    @property
    def elapsed(self) -> Float[np.ndarray, " n"]:
        """The times from the middle one, where floats are fine enough even for nanoseconds."""
        known = self.values[np.isfinite(self.values)]
        origin = np.quantile(known, 0.5, method="lower") if len(known) else 0.0
        return self.values - origin + self.remainders


class _Ambiguous(ValueError):
    """Dates that can be read in two ways."""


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
    if notation in _DIGITS.values() and _DIGITS.get(len(cell)) != notation:
        raise ValueError(cell)  # `strptime` would take 20241 for 202401
    if notation == ISO:
        moment = datetime.datetime.fromisoformat(cell.removesuffix(" UTC"))
    elif "%Y" in notation or "%y" in notation:
        moment = datetime.datetime.strptime(_plain(cell), notation)
    else:  # a leap year, which has every day
        moment = datetime.datetime.strptime(f"2000 {_plain(cell)}", f"%Y {notation}")
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _remainder(cell: str, value: float, notation: str) -> float:
    """What the cell's `value` has lost of its last digits."""
    if notation == NUMBERS:
        is_long = EXACT_INTEGERS <= abs(value) < np.inf and cell.removeprefix("-").isdecimal()
        return int(cell) - int(value) if is_long else 0.0
    if not (digits := _FRACTION.search(cell)):
        return 0.0
    fraction = float(digits[0])
    return round(value - fraction) - value + fraction


def _read(cells: Sequence[str], notation: str) -> list[float]:
    """The values, up to the first cell that has none in this notation."""
    values = []
    with contextlib.suppress(ValueError):
        for cell in cells:
            values.append(_value(cell, notation))
    return values


def _as_digits(cells: Sequence[str]) -> str | None:
    """The notation of whole numbers that spell months, days or moments, if they do."""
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
    return _Ambiguous(
        f"The dates in {name!r} are ambiguous: {cells[place]!r} could be {days}. Write them as "
        "year-month-day, such as 2024-01-31, or give them as dates in a frame or a workbook."
    )


def _notation(name: str, cells: Sequence[str]) -> str:
    readings = {}
    # `strptime` compiles each notation that it tries, so those with other marks are passed over.
    absent = _MARKS - set(_plain(cells[0]))
    for notation in (NUMBERS, ISO, DURATIONS, *filter(absent.isdisjoint, _FORMATS)):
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


def _distinct(aside: Aside) -> list[str]:
    return list(dict.fromkeys(aside.strings[~aside.is_missing]))


def _kind(notation: str) -> str:
    if notation in (NUMBERS, DURATIONS):
        return notation
    return DURATIONS if notation in _CLOCKS else "dates"


def _chosen_notation(aside: Aside, cells: Sequence[str], fitted: str | None) -> str:
    if fitted and fitted != NUMBERS and len(_read(cells, fitted)) == len(cells):
        return fitted
    if fitted != NUMBERS and (digits := _as_digits(cells)):
        return digits
    return NUMBERS if aside.numbers is not None else _notation(aside.name, cells)


def _values(aside: Aside, cells: Sequence[str], notation: str) -> Float[np.ndarray, " n"]:
    if notation == NUMBERS and aside.numbers is not None:
        return aside.numbers
    by_cell = dict(zip(cells, _read(cells, notation)))
    if "%y" in notation and np.ptp(list(by_cell.values())) > _LONGEST_IN_TWO_DIGITS:
        raise _Ambiguous(
            f"The years in {aside.name!r} are ambiguous: {min(by_cell, key=by_cell.__getitem__)!r} "
            f"and {max(by_cell, key=by_cell.__getitem__)!r} may or may not be in one century. "
            "Write them with four digits."
        )
    return np.array([by_cell.get(cell, np.nan) for cell in aside.strings])


def _counts_nanoseconds(step: float, dates: Stamps) -> bool:
    """Whether a model's step is in nanoseconds, as it is in some that were saved from NumPy dates.

    It must be whole seconds, or an interval among the new `dates`.
    """
    intervals = np.diff(np.unique(dates.elapsed)) * _NANOSECONDS
    return step % _NANOSECONDS == 0 or bool(np.isclose(intervals, step, rtol=_ROUNDING).any())


def read_stamps(
    aside: Aside, fitted_notation: str | None = None, fitted_step: float = 1.0
) -> Stamps:
    """New rows are read as the fitted ones were, if they can be, and must be of the same kind."""
    count, cells = len(aside.strings), _distinct(aside)
    if not cells:
        return Stamps(np.full(count, np.nan), fitted_notation or NUMBERS, np.zeros(count))
    notation = _chosen_notation(aside, cells, fitted_notation)
    values = _values(aside, cells, notation)
    pairs = zip(aside.strings, values.tolist())
    remainders = np.array([_remainder(cell, value, notation) for cell, value in pairs], float)
    stamps = Stamps(values, notation, remainders)
    if fitted_notation is None or _kind(notation) == _kind(fitted_notation):
        return stamps
    if fitted_notation == NUMBERS and _counts_nanoseconds(fitted_step, stamps):
        return Stamps(values * _NANOSECONDS, NUMBERS, remainders * _NANOSECONDS)
    raise ValueError(
        f"{aside.name!r} holds {cells[0]!r}, but the model was fitted on "
        f"{_kind(fitted_notation)}. Write the times as they were."
    )


def _date_notation(name: str, cells: Sequence[str]) -> str | None:
    """That of cells which are dates or durations. Raises only if they are ambiguous ones."""
    if not cells or not all(_DATE_PARTS.fullmatch(_plain(cell)) for cell in cells):
        return None
    try:
        notation = _as_digits(cells) or _notation(name, cells)
    except _Ambiguous:
        raise
    except ValueError:
        return None
    return None if notation == NUMBERS else notation


def nanoseconds_of(labels: Sequence[str], fitted: Sequence[str] = ()) -> list[int]:
    """The moment of each label, or of none. They are read as the `fitted` are, if they can be."""
    for cells in fitted, labels:
        with contextlib.suppress(_Ambiguous):
            notation = _date_notation("", cells)
            if notation and len(values := _read(labels, notation)) == len(labels):
                exact = (
                    Fraction(value) + Fraction(_remainder(label, value, notation))
                    for label, value in zip(labels, values)
                )
                return [round(seconds * _NANOSECONDS) for seconds in exact]
    return []


def _goes_on(notation: str, cells: Sequence[str], values: np.ndarray) -> bool:
    """Whether times run along a calendar. Hours of the day come round, and 1001-1 is a code."""
    if notation == DURATIONS:
        return any("day" in cell for cell in cells)
    first, last = (_value(f"{year}-01-01", ISO) for year in _YEARS)
    has_year = notation == ISO or "%y" in notation.lower()
    return has_year and first <= np.nanmin(values) and np.nanmax(values) <= last


def trend_notation(aside: Aside) -> str:
    """The notation of a covariate that is a trend in dates or durations; empty for any other.

    A few dates that rows share are batches, whose shifts a straight line would not take out.
    """
    cells = _distinct(aside)
    if aside.numbers is not None:  # such as 20240131, of which a few could be anything
        return (_as_digits(cells) or "") if len(cells) > _MOST_BATCHES else ""
    if len(cells) <= min(_MOST_BATCHES, np.sum(~aside.is_missing) / 2):
        return ""
    try:
        notation = _date_notation(aside.name, cells)
        is_trend = notation and _goes_on(notation, cells, _values(aside, cells, notation))
    except _Ambiguous as error:
        warnings.warn(f"{error} As they stand, each has an effect of its own.", stacklevel=2)
        return ""
    return notation if notation and is_trend else ""


def step_text(step: float, notation: str) -> str:
    """The length of a time step, in words."""
    if notation == NUMBERS:
        return f"{step:g}"
    unit = next((unit for unit, seconds in _UNITS.items() if step >= seconds), "second")
    count = float(f"{step / _UNITS[unit]:.3g}")
    return f"{count:g} {unit}{'' if count == 1 else 's'}"
