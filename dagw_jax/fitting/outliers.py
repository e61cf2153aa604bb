"""The one rule for wild cells in new rows: they predict nothing, and the user is told so."""

import warnings

import numpy as np

from dagw_jax.fitting.circumstances import with_own_past
from dagw_jax.fitting.model import Model
from dagw_jax.fitting.new_data import NewData
from dagw_jax.fitting.new_rows import NewRows
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.preparing.excerpt import Excerpt


def wild_cells_of(model: Model, data: NewData, is_used: Mask) -> Mask:
    """The wild ones among the cells that something is predicted from, with a warning.

    A cell of a series is judged once, in its own row and given that row's past.
    """
    table, values, study, setting = data
    size = table.shape[1]
    number = np.arange(1.0, len(values) * size + 1).reshape(-1, size)
    if study is not None and study.lags:
        number = with_own_past(number, study)
    number = np.nan_to_num(number).astype(int)  # of each cell in the table; 0 for none
    is_asked = np.isin(number[:, :size], number[is_used])

    is_wild = NewRows(model).wild(values, setting, is_asked.sum(axis=1) > 0)[:, :size] & is_asked
    if is_wild.any():
        cells = Excerpt.of(table, np.arange(size)).cells_text(*np.nonzero(is_wild))
        message = f"These cells are wild, so nothing was predicted from them: {cells}."
        warnings.warn(f"{message} To trust all cells, fit without outliers.", stacklevel=3)
    return np.append(False, is_wild)[number]
