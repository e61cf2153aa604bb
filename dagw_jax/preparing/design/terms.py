"""One column of a design as regressors: its levels, or its standardised numbers."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax._numerics import listing
from dagw_jax.gaussian.fixed_effects import Sparse, indicators
from dagw_jax.preparing.design.labels import UNKNOWN, level_places, levels_of
from dagw_jax.preparing.design.stamps import read_stamps, trend_notation
from dagw_jax.preparing.repairs.marginals import Marginals
from dagw_jax.tables.table import Aside


class Term(NamedTuple):
    """A covariate, or the subject."""

    name: str
    levels: tuple[str, ...] = ()  # none for numbers
    centre: float = 0.0
    spread: float = 1.0
    separator: str = ""  # if any, a level is what stands before the last one in a cell
    notation: str = ""  # that of its dates or durations, if it is a trend in them

    @property
    def width(self) -> int:
        """Its number of regressors."""
        return len(self.levels) or 1

    def level_text(self, place: int) -> str:
        """One level, for a message."""
        return f"{self.levels[place]!r} in {self.name!r}"


def stem(label: str, separator: str) -> str:
    """The part before the last separator, or all of a label that has none."""
    return label.rpartition(separator)[0] or label


def _with_stems(aside: Aside, separator: str, levels: Container[str] = ()) -> Aside:
    """A label whose stem is none of the `levels` may name one of them whole."""
    if not separator:
        return aside
    stems = [stem(label, separator) for label in aside.strings]
    pairs = zip(aside.strings, stems)
    chosen = [label if label in levels and cut not in levels else cut for label, cut in pairs]
    return aside._replace(strings=np.array(chosen, object), numbers=None)


def level_numbers(term: Term, aside: Aside, is_subject: bool = False) -> Int[np.ndarray, " n"]:
    """Each cell's place among the levels. A missing cell gets 0."""
    aside = _with_stems(aside, term.separator, set(term.levels))
    found = level_places(term.levels, aside)
    if unseen := list(dict.fromkeys(aside.strings[found == UNKNOWN])):
        reason = (
            "A new subject's means are unknown" if is_subject else "A new level's effect is unknown"
        )
        raise ValueError(
            f"{term.name!r} holds {listing(unseen)}, but the model knows only "
            f"{listing(term.levels)}. {reason}, so correct those cells, or fit again with "
            "some of those rows."
        )
    return found


def term_numbers(term: Term, aside: Aside) -> Float[np.ndarray, " n"]:
    """Those of a covariate that has no levels, with NaN where they are missing."""
    numbers = read_stamps(aside, term.notation).values if term.notation else aside.numbers
    if numbers is None or np.isinf(numbers).any():
        raise ValueError(
            f"The covariate {term.name!r} must hold finite numbers. Correct its cells."
        )
    return numbers


def term_columns(term: Term, aside: Aside) -> Sparse:
    """A covariate's regressors: an indicator for each level, or its standardised numbers."""
    if term.levels:
        return indicators(level_numbers(term, aside), term.width)
    return Sparse(np.nan_to_num((term_numbers(term, aside)[:, None] - term.centre) / term.spread))


def term_of(aside: Aside, is_categorical: bool, is_time: bool = False) -> Term:
    """A covariate, with the levels or the centre and spread of its column."""
    if aside.is_missing.all():
        raise ValueError(f"{aside.name!r} is empty. Fill it, or leave it out of the design.")
    if aside.stray_text and not is_categorical:
        raise ValueError(
            f"The covariate {aside.name!r} holds numbers, but also {aside.stray_text!r}. Correct "
            "that, declare it as a marker (--missing), or list the column as categorical "
            "(--categorical)."
        )
    is_levels = is_categorical or aside.is_category
    if notation := "" if is_levels or is_time else trend_notation(aside):
        aside = aside._replace(numbers=read_stamps(aside, notation).values)
    if is_levels or aside.numbers is None:
        return Term(aside.name, levels_of(aside))
    known = aside.numbers[np.isfinite(aside.numbers)]
    if not len(known):
        return Term(aside.name)
    # A code such as -999999 would leave no digits to the rest, if it set their centre and spread.
    (centre,), (spread,) = Marginals(known[:, None]).core(trims=True)
    return Term(aside.name, (), float(centre), float(spread), notation=notation)


def subject_term(aside: Aside, separator: str) -> Term:
    """The subject, with the levels of its column."""
    if separator and not any(separator in label for label in aside.strings):
        raise ValueError(
            f"No cell of {aside.name!r} holds {separator!r}. Correct subject_separator "
            "(--subject-separator), or leave it out."
        )
    return term_of(_with_stems(aside, separator), True)._replace(separator=separator)
