"""The numbers behind a small chart, few enough to be saved with a model and shown in a report."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax.preparing.excerpt import Excerpt, Index

BARS, DOTS = "bars", "dots"
MOST_DOTS = 400  # of which at most half are marked
_BINS = 30
_DIGITS = 3  # of the values' range, which is all that a chart can show

Values = Float[np.ndarray, " n"]
Marks = Bool[np.ndarray, " n"]


class Panel(NamedTuple):
    """One chart. The bar `y[i]` stands between `x[i]` and `x[i + 1]`."""

    kind: str  # BARS or DOTS
    title: str
    x_label: str
    y_label: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    marked: tuple[int, ...] = ()  # the dots that are at fault


class Picture(NamedTuple):
    """One or two charts that show a fault of a table, and how to read them."""

    caption: str
    panels: tuple[Panel, ...]


def _rounded(values: Values) -> tuple[float, ...]:
    extent = np.ptp(values) if len(values) else 0
    decimals = _DIGITS - 1 - int(np.floor(np.log10(extent or 1)))
    return tuple(round(value, decimals) for value in values.astype(float).tolist())


def _thinned(index: Index, most: int) -> Index:
    return index if len(index) <= most else index[np.linspace(0, len(index) - 1, most).astype(int)]


def _shown(is_known: Marks, is_marked: Marks) -> Index:
    marked = _thinned(np.flatnonzero(is_known & is_marked), MOST_DOTS // 2)
    others = _thinned(np.flatnonzero(is_known & ~is_marked), MOST_DOTS - len(marked))
    return np.union1d(marked, others)


def histogram(title: str, label: str, values: Values) -> Panel:
    """Of the values that are known."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    if low == high:
        low, high = sorted([0.0, high or 1.0])
    edges = np.linspace(low, high, _BINS + 1)
    counts, _ = np.histogram(known, edges)
    return Panel(BARS, title, label, "rows", _rounded(edges), tuple(counts.astype(float).tolist()))


def scatter(title: str, x: tuple[str, Values], y: tuple[str, Values]) -> Panel:
    """Each axis is a label and its values."""
    (x_label, across), (y_label, up) = x, y
    shown = _shown(np.isfinite(across) & np.isfinite(up), np.zeros(len(up), bool))
    shown = shown[np.argsort(across[shown])]  # so that a dot does not give its row away
    return Panel(DOTS, title, x_label, y_label, _rounded(across[shown]), _rounded(up[shown]))


def along_rows(
    title: str, excerpt: Excerpt, y: tuple[str, Values], is_marked: Marks | None = None
) -> Panel:
    """A value for each of the excerpt's first rows, which are numbered as in messages."""
    label, values = y
    is_marked = np.zeros(len(values), bool) if is_marked is None else is_marked
    shown = _shown(np.isfinite(values), is_marked)
    across = excerpt.table.row_word.split()[-1]  # a row of means stands at its subject's first
    if len(shown) < (count := excerpt.table.shape[0]):
        across += f" ({len(shown)} of {count:,} shown)"
    numbers = tuple(map(float, excerpt.row_numbers(shown)))
    marked = tuple(np.flatnonzero(is_marked[shown]).tolist())
    return Panel(DOTS, title, across, label, numbers, _rounded(values[shown]), marked)
