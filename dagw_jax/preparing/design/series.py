"""Which row comes just before which."""

import numpy as np
from jaxtyping import Float, Int

NO_ROW = -1

# Months differ by up to a tenth, and clocks drift. Two steps are always further off than this.
_TOLERANCE = 0.2
_SHORTEST_SHARE = 0.1  # of the intervals; fewer that are short are strays, and not the step
_EVEN_SHARE = 0.7  # of the intervals; by chance, two in five are near a whole number of steps
_APART = 1.5  # the ratio of the shortest break to the longest interval before it
_ROUNDING = 1e-5  # a limit is printed with six digits

Times = Float[np.ndarray, " n"]
Subjects = Int[np.ndarray, " n"]


def neighbours(subjects: Subjects, times: Times) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later row of each pair that follow each other within a subject."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.lexsort((times[rows], subjects[rows]))]
    is_same = subjects[rows[1:]] == subjects[rows[:-1]]
    return rows[:-1][is_same], rows[1:][is_same]


def _intervals(subjects: Subjects, times: Times) -> Float[np.ndarray, " intervals"]:
    """Between the distinct times that follow each other within a subject."""
    earlier, later = neighbours(subjects, times)
    intervals = times[later] - times[earlier]
    return intervals[intervals > 0]


def _single_steps(subjects: Subjects, times: Times) -> Float[np.ndarray, " steps"]:
    """The intervals that are like the shortest common one."""
    if not len(intervals := _intervals(subjects, times)):
        return np.ones(1)
    short = np.quantile(intervals, _SHORTEST_SHARE, method="higher")
    return intervals[(intervals >= short) & (intervals <= short * (1 + 2 * _TOLERANCE))]


def usual_step(subjects: Subjects, times: Times) -> float:
    """The shortest interval that is common."""
    return float(np.quantile(_single_steps(subjects, times), 0.5, method="lower"))


def mean_step(subjects: Subjects, times: Times) -> float:
    """The mean of the intervals that count as one step, such as a twelfth of a year."""
    step, intervals = usual_step(subjects, times), _intervals(subjects, times)
    steps = intervals[abs(intervals - step) <= _TOLERANCE * step]
    return float(steps.mean()) if len(steps) and np.ptp(steps) else step


def are_even(subjects: Subjects, times: Times, step: float) -> bool:
    """Whether most intervals are whole numbers of steps, whatever the gaps."""
    steps = _intervals(subjects, times) / step
    is_whole = (abs(steps - np.round(steps)) <= _TOLERANCE) & (steps > _TOLERANCE)
    return bool(is_whole.sum() >= _EVEN_SHARE * len(steps))


def longest_usual_interval(subjects: Subjects, times: Times) -> float:
    """The longest one short of any breaks, such as nights, that stand apart from most."""
    intervals = np.sort(_intervals(subjects, times))
    longer = intervals[len(intervals) // 2 :]
    if len(breaks := np.flatnonzero(longer[1:] > _APART * longer[:-1])):
        return float(longer[breaks[0]])
    return float(longer[-1])


def previous_rows(
    subjects: Subjects, times: Times, step: float, max_gap: float | None = None
) -> Int[np.ndarray, " n"]:
    """For each row, its subject's row one step or at most `max_gap` earlier, or `NO_ROW`."""
    earlier, later = neighbours(subjects, times)
    intervals = times[later] - times[earlier]
    if max_gap is None:
        is_step = abs(intervals - step) <= _TOLERANCE * step
    else:
        is_step = intervals <= max_gap * (1 + _ROUNDING)
    previous = np.full(len(times), NO_ROW)
    previous[later[is_step]] = earlier[is_step]
    return previous


def lagged_rows(previous: Int[np.ndarray, " n"], lags: int) -> Int[np.ndarray, "n lags+1"]:
    """Each row itself, the one before it, and so on."""
    rows = [np.arange(len(previous))]
    for _ in range(lags):
        rows.append(np.append(previous, NO_ROW)[rows[-1]])
    return np.column_stack(rows)
