"""What `adjust="auto"` does to a table, with no search."""

import numpy as np

from dagw_jax.preparing.adjusting import Centring, adjust_table
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.adjust import EVERYTHING, wishes_of
from dagw_jax.tables.reading import as_table


def prepared(data, adjust=EVERYTHING):
    table = as_table(data)
    given = Excerpt.of(table, np.arange(table.shape[1]))
    return adjust_table(given, wishes_of(adjust, table.header), Centring("unknown", True), False, 0)


def repairs(data, adjust=EVERYTHING):
    """As in `Fit.adjustments`."""
    return prepared(data, adjust).repairs.shown(as_table(data).names)
