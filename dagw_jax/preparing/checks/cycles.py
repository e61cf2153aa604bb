"""The finding about seasons: cycles of a fixed length that the design has not taken out."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.spectrum import Line, spectral_lines
from dagw_jax.preparing.design import series
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.design.seasons import MOST_HARMONICS, Seasons
from dagw_jax.preparing.design.spans import CALENDAR, span_value
from dagw_jax.preparing.design.stamps import NUMBERS, step_text
from dagw_jax.preparing.excerpt import Excerpt, Index
from dagw_jax.preparing.pictures import Panel, Picture, scatter
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals
from dagw_jax.preparing.repairs.sketch import WINDOW

_LONGEST = 2**14  # steps; of a longer series, the first are judged
_MOST_CELLS = 2**18  # of those steps and of the first columns
_CLIPPED = 4.0  # standard deviations
_MOST_LINES, _MOST_PERIODS = 16, 3
_USUAL_PERIODS = [4.0, 7.0, 12.0, 24.0, 52.0]  # steps: quarters, days, months, hours and weeks
_NOTABLE_MEMORY = 0.15  # a correlation with the row before


class Series(NamedTuple):
    """Rows with their places in time, and what any design leaves of their values."""

    excerpt: Excerpt
    subjects: series.Subjects
    times: series.Times
    coding: Coding = Coding()

    @classmethod
    def of_rows(cls, excerpt: Excerpt) -> "Series":
        """The rows as they stand."""
        rows = excerpt.table_rows(np.arange(excerpt.cells.shape[0]))
        return cls(excerpt, np.zeros(len(rows), int), rows.astype(float))


class Cycles(NamedTuple):
    """The finding, and whether its remedy is all that the rows' dependence calls for."""

    finding: Finding
    is_enough: bool


def _memory(values: Rows, earlier: np.ndarray, later: np.ndarray) -> Float[np.ndarray, " p"]:
    """Each column's slope on its last value, over the pairs that have no NaN."""
    known = ~np.isnan(values[later] + values[earlier])
    before, after = np.where(known, values[earlier], 0), np.where(known, values[later], 0)
    return np.sum(before * after, axis=0) / np.maximum(np.sum(before**2, axis=0), 1)


def _deseasonalised(values: Rows, waves: Rows) -> Rows:
    """The residuals of centred columns on the seasons' regressors."""
    return values - waves @ np.linalg.lstsq(waves, np.nan_to_num(values))[0]


def _prewhitened(values: Rows, earlier: np.ndarray, later: np.ndarray) -> Rows:
    """Each later row less what the earlier one predicts, which levels a spectrum; 0 for NaN."""
    errors = values[later] - _memory(values, earlier, later) * values[earlier]
    center, spread = Marginals(errors).core(trims=True)
    return np.nan_to_num(np.clip((errors - center) / spread, -_CLIPPED, _CLIPPED))


def _is_harmonic(line: Line, period: float) -> bool:
    harmonic = round(line.frequency * period)
    return 1 <= harmonic <= MOST_HARMONICS and abs(line.frequency - harmonic / period) < line.doubt


def _period(lines: list[Line], calendar: list[float]) -> float:
    """In steps: the cycle that has the first line and the most others as its harmonics.

    Among equals, one of the calendar comes first, and then the shortest.
    """
    lengths = np.arange(1, MOST_HARMONICS + 1) / lines[0].frequency
    nearest = round(lengths[0])
    own = nearest if _is_harmonic(lines[0], nearest) else float(f"{lengths[0]:.5g}")
    others = [period for period in (*calendar, *lengths.round()) if _is_harmonic(lines[0], period)]
    candidates = [period for period in others if period in calendar] + [own, *others]
    return max(candidates, key=lambda period: sum(_is_harmonic(line, period) for line in lines))


def _periods(lines: list[Line], step: float, notation: str) -> list[float]:
    """In the units of the times, those that account for the lines."""
    calendar = {} if notation == NUMBERS else {span / step: span for span in CALENDAR.values()}
    periods: list[float] = []
    while lines and len(periods) < _MOST_PERIODS:
        period = _period(lines, list(calendar))
        periods.append(calendar.get(period, period * step))
        lines = [line for line in lines[1:] if not _is_harmonic(line, period)]
    return periods


def _notation(coding: Coding) -> str:
    return coding.time.notation if coding.time else NUMBERS


def _period_text(period: float, step: float, coding: Coding) -> str:
    if coding.time is None:
        return f"{period:g} rows"
    if coding.time.notation == NUMBERS:
        return f"{period:g} in {coding.time.name!r}"
    named = [unit for unit, span in CALENDAR.items() if span == period]
    length = named[0] if named else step_text(period, coding.time.notation)
    return f"{length} ({period / step:.4g} steps of {coding.time.name!r})"


def _remedy(periods: list[float], notation: str) -> str:
    values = [span_value(period, notation) for period in periods]
    argument = values[0] if len(values) == 1 else values
    flags = " ".join(f"--period {value}" for value in values)
    return f"Set design=dw.Design(period={argument!r}) ({flags}), beside the rest of the design."


def _finding(
    rows: Series, columns: Index, periods: list[float], step: float, panel: Panel
) -> Finding:
    excerpt, coding = rows.excerpt, rows.coding
    lengths = " and every ".join(_period_text(period, step, coding) for period in periods)
    fault = (
        f"Seasons: {excerpt.columns_text(columns)} repeat every {lengths}. Columns that share a "
        "cycle seem to cause each other, and more lags only add false edges."
    )
    remedy = _remedy([*coding.seasons.periods, *periods], _notation(coding))
    picture = Picture("Each dot is a row, in standard deviations.", (panel,))
    return Finding.of("dependent rows", fault, remedy, picture, excerpt.names(columns))


def _standardised(excerpt: Excerpt) -> Rows:
    """With NaN for the columns of few values."""
    marginals = Marginals(values := np.vstack(list(excerpt.cells.blocks())))
    center, spread = marginals.core(trims=True)
    return np.where(marginals.is_judged, (values - center) / spread, np.nan)


def cycles(rows: Series) -> Cycles | None:
    """Columns that rise and fall with a fixed period."""
    excerpt, subjects, times, coding = rows
    step = series.mean_step(subjects, times)
    steps = (times - np.nanmin(times)) / step
    earlier, later = series.neighbours(subjects, np.where(steps < _LONGEST, times, np.nan))
    if len(np.unique(np.round(steps[later]))) < FEWEST_JUDGED:
        return None
    width = min(_MOST_CELLS // int(steps[later].max()), WINDOW, excerpt.cells.shape[1])
    used, places = np.unique([earlier, later], return_inverse=True)
    values = _standardised(excerpt.take_columns(np.arange(width)).take_rows(used))
    before, after = places.reshape(2, -1)

    errors = _prewhitened(values, before, after)
    lines = spectral_lines(steps[later] - steps[later].min(), errors, _USUAL_PERIODS, _MOST_LINES)
    if not coding.lags:  # a cycle of one column alone joins nothing
        lines = [line for line in lines if line.has_line.sum() > 1]
    if not lines:
        return None
    periods = _periods(lines, step, _notation(coding))
    left = _deseasonalised(values, Seasons(tuple(periods), 0.0, step).at(times[used]))
    is_enough = bool(coding.lags or np.median(_memory(left, before, after)) < _NOTABLE_MEMORY)
    if not is_enough:  # undeclared subjects and groups come in runs, which give weaker lines too
        periods = periods[:1]

    shown = int(np.argmax(lines[0].has_line))
    phase = "steps into the cycle", steps[later] % (periods[0] / step)
    column = excerpt.names([shown])[0], values[after, shown]
    panel = scatter("One column over its cycle", phase, column)
    columns = np.flatnonzero(np.any([line.has_line for line in lines], axis=0))
    return Cycles(_finding(rows, columns, periods, step, panel), is_enough)
