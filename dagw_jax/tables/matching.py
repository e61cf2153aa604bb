"""Finding a model's variables, and its ordered categories, in new data."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.names import Header
from dagw_jax.tables.notation import Notation
from dagw_jax.tables.options import Options
from dagw_jax.tables.source import Contents
from dagw_jax.tables.table import Cells


def _counts_from_one(names: Sequence[str]) -> bool:
    return all(name == f"x{place}" for place, name in enumerate(names, 1))


def match_columns(header: Header, columns: Sequence[int], model: Header) -> list[int] | None:
    """Which of `columns` holds each of the model's variables; None if positions have to decide."""
    if not header.named:
        return None
    offered = header.take(columns)
    if absent := [name for name in model.names if not offered.find(name)]:
        # An array's names are made up, so positions decide, unless they contradict such a name.
        own = {name: place for place, name in enumerate(model.names)}
        fitting = all(own.get(name, place) == place for place, name in enumerate(offered.names))
        if not model.named and (fitting or _counts_from_one(offered.names)):
            return None
        raise ValueError(
            f"The data lack the columns {listing(absent)}. Add them, with empty cells for "
            "values to predict."
        )
    places = offered.locate(model.names, "the model")
    if len(set(places.tolist())) < len(places):
        raise ValueError(
            "Some of the model's names differ only in spaces or accents, and the data have one "
            "column for them. Name the columns exactly as the model does."
        )
    return [columns[place] for place in places]


def ranks(cells: Sequence[str], levels: Sequence[str], name: str, notation: Notation) -> np.ndarray:
    """The rank of each category among a model's `levels`. A number is a rank already."""
    known = {level: float(rank) for rank, level in enumerate(levels)}
    values = [known[cell] if cell in known else notation.value(cell) for cell in cells]
    if unseen := sorted({cell for cell, value in zip(cells, values) if value is None}):
        raise ValueError(
            f"{name!r} holds {listing(unseen)}, but the model knows only {listing(levels)}. "
            "Correct those cells, or leave them empty."
        )
    return np.array(values, float)


def with_ranks(
    contents: Contents,
    columns: Sequence[int],
    ranked: Mapping[int, Sequence[str]],
    header: Header,
    options: Options,
) -> Contents:
    """`contents`, with the `ranked` columns coded by the model's order and not by their own."""
    if not ranked:
        return contents
    values = np.array(contents.cells.block(slice(None)))
    notation = Notation.declaring(options.missing, options.decimal)
    for place, column in enumerate(columns):
        if column in ranked:
            name = header.names[column]
            typed_numbers = contents.lines is None and column not in {
                *contents.text,
                *contents.levels,
            }
            if typed_numbers and set(contents.strings[column]) & set(ranked[column]):
                raise ValueError(
                    f"The numbers in {name!r} could be its categories {listing(ranked[column])} or "
                    "their ranks. Pass categories as text, or ranks in an array without names."
                )
            values[:, place] = ranks(contents.strings[column], ranked[column], name, notation)
    text = {column: found for column, found in contents.text.items() if column not in ranked}
    levels = {**contents.levels, **ranked}
    return dataclasses.replace(contents, cells=Cells(values), text=text, levels=levels)
