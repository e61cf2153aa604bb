"""Which row comes just before which."""

import numpy as np
from jaxtyping import Float, Int

NO_ROW = -1

# Months differ by up to a tenth, and clocks drift. Two steps are always further off than this.
_TOLERANCE = 0.2
_SHORTEST_SHARE = 0.1  # of the intervals; fewer that are short are strays, and not the step

Times = Float[np.ndarray, " n"]
Subjects = Int[np.ndarray, " n"]


def neighbours(subjects: Subjects, times: Times) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later row of each pair that follow each other within a subject."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.lexsort((times[rows], subjects[rows]))]
    is_same = subjects[rows[1:]] == subjects[rows[:-1]]
    return rows[:-1][is_same], rows[1:][is_same]


def usual_step(subjects: Subjects, times: Times) -> float:
    """The shortest interval that is common."""
    earlier, later = neighbours(subjects, times)
    if not len(intervals := times[later] - times[earlier]):
        return 1.0
    short = np.quantile(intervals, _SHORTEST_SHARE, method="higher")
    alike = intervals[(intervals >= short) & (intervals <= short * (1 + 2 * _TOLERANCE))]
    return float(np.quantile(alike, 0.5, method="lower"))


def previous_rows(subjects: Subjects, times: Times, step: float) -> Int[np.ndarray, " n"]:
    """For each row, its subject's row one step earlier, or `NO_ROW`."""
    earlier, later = neighbours(subjects, times)
    is_step = abs(times[later] - times[earlier] - step) <= _TOLERANCE * step
    previous = np.full(len(times), NO_ROW)
    previous[later[is_step]] = earlier[is_step]
    return previous


def lagged_rows(previous: Int[np.ndarray, " n"], lags: int) -> Int[np.ndarray, "n lags+1"]:
    """Each row itself, the one before it, and so on."""
    rows = [np.arange(len(previous))]
    for _ in range(lags):
        rows.append(np.append(previous, NO_ROW)[rows[-1]])
    return np.column_stack(rows)
