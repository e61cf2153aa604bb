"""Which checkpoint belongs to a fit."""

import dataclasses
import itertools
from pathlib import Path

import jax
import numpy as np

from dagw_jax import __version__
from dagw_jax.fitting.settings import Settings
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.knowledge import Knowledge
from dagw_jax.preparing.repairs.adjust import Wishes
from dagw_jax.preparing.statistics import Statistics
from dagw_jax.runtime.checkpoint import Journal, fingerprint, open_journal
from dagw_jax.search.methods import Plan
from dagw_jax.tables.table import Table


def journal_of(
    folder: Path,
    table: Table,
    statistics: Statistics,
    knowledge: Knowledge,
    plan: Plan,
    settings: Settings,
    wishes: Wishes | None,
    study: Study | None,
) -> Journal:
    """The checkpoint in `folder`, and what a run must share to resume it."""
    ordering = knowledge.ordering
    # The cells themselves: their factorisation changes with the number of BLAS threads.
    data = itertools.chain([ordering.columns, statistics.count], table.cells.blocks())
    if study is not None:
        regressors, design = study.regressors, study.regressors.design
        of_rows = design.data, design.indices, regressors.is_set, study.previous, study.times
        data = itertools.chain(data, jax.tree.leaves([of_rows, study.lags, study.is_complete]))
    model = jax.tree.leaves([dataclasses.astuple(knowledge.constraints), plan.prior])
    model += wishes.transforms.tolist() if wishes else []
    identity = {
        "data or order": fingerprint(data),
        "settings": fingerprint([settings, ordering.tiers, *model]),
        "software": fingerprint([__version__, jax.__version__, np.__version__]),
    }
    return open_journal(folder, identity)
