"""One row for each subject, for the graph between subjects."""

import dataclasses

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.preparing.design.coding import refuse_incomplete, resolve_design
from dagw_jax.preparing.statistics import unusable_cells
from dagw_jax.tables.design import Design
from dagw_jax.tables.spelling import plain_label
from dagw_jax.tables.table import Aside, Cells, Table


def _of_rows(aside: Aside, rows: np.ndarray) -> Aside:
    numbers = None if aside.numbers is None else aside.numbers[rows]
    return aside._replace(
        strings=aside.strings[rows], is_missing=aside.is_missing[rows], numbers=numbers
    )


def _changes(aside: Aside, first_rows: np.ndarray) -> bool:
    """Whether any cell is another label than that in its first row."""
    labels = np.where(aside.is_missing, "", list(map(plain_label, aside.strings)))
    return bool(np.any(labels != labels[first_rows]))


def subject_means(table: Table, design: Design) -> Table:
    """The mean of each subject's known cells. The rest of the design must be the same within it."""
    if design.subject is None:
        raise ValueError(
            "--subject-means needs the column of the subjects. Name it with --subject."
        )
    if np.isinf(table.values).any():  # two could cancel to a missing cell
        raise unusable_cells(table, takes_missing=True)
    who = Design(subject=design.subject, subject_separator=design.subject_separator)
    coding, study = resolve_design(who, table)
    refuse_incomplete(table, coding, "Fill them in, or remove those rows.")
    subjects = study.regressors.subjects
    _, first = np.unique(subjects, return_index=True)

    others = {entry: aside for entry, aside in table.asides.items() if entry != design.subject}
    changing = [aside.name for aside in others.values() if _changes(aside, first[subjects])]
    if changing:
        raise ValueError(
            f"{listing(changing)} changes within a subject, so a row of its means has no one value "
            "of it. Leave that out of the design, or leave out --subject-means."
        )

    sums, counts = np.zeros((2, len(first), table.shape[1]))
    is_known = ~np.isnan(table.values)
    np.add.at(sums, subjects, np.where(is_known, table.values, 0))
    np.add.at(counts, subjects, is_known)
    statement = (
        f"The {len(subjects):,} rows were averaged to one for each of the {len(first):,} subjects "
        f"in {table.asides[design.subject].name!r}, so the graph is between subjects. Messages "
        f"name a subject by its first {table.row_word}, and wild.csv also by its label."
    )
    return dataclasses.replace(
        table,
        statements=(*table.statements, statement),
        cells=Cells(sums / np.where(counts > 0, counts, np.nan)),
        row_labels=coding.subject and coding.subject.levels,
        others={},
        row_numbers=[table.number(row) for row in first.tolist()],
        row_word=f"the subject of {table.row_word}",
        asides={entry: _of_rows(aside, first) for entry, aside in others.items()},
    )
