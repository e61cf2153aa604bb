"""Which cells are one level, within a column and between a model and new rows.

A label is compared as text or as an exact decimal, and never as a float, which has too few digits
for a long identifier.
"""

import collections
import decimal
import warnings
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from jaxtyping import Int

from dagw_jax.preparing.design.stamps import nanoseconds_of
from dagw_jax.tables.misspelling import ROUNDED, level_doubts
from dagw_jax.tables.notation import Notation
from dagw_jax.tables.spelling import plain_label
from dagw_jax.tables.table import Aside

UNKNOWN = -1


def _distinct(aside: Aside) -> list[str]:
    return list(dict.fromkeys(aside.strings[~aside.is_missing]))


def levels_of(aside: Aside) -> tuple[str, ...]:
    """The levels of a column in the order of their first cells, and as those spell them."""
    levels: dict[str, str] = {}
    for label in _distinct(aside):
        levels.setdefault(plain_label(label), label)
    for doubt in level_doubts(aside.name, list(levels)):
        warnings.warn(doubt, stacklevel=2)
    return tuple(levels.values())


def _exact_numbers(label: str) -> set[decimal.Decimal]:
    """What a label is with either decimal mark, and the number that a float32 was made from."""
    text, numbers = plain_label(label), set()
    for notation in Notation("."), Notation(","):
        if (number := notation.exact_value(text)) is None:
            continue
        numbers.add(number)
        value = float(number)
        if value % 1 > 0 and float(np.float32(value)) == value:
            numbers.add(decimal.Decimal(str(np.float32(value))))
    return numbers


def _meanings(labels: Sequence[str], fitted: Sequence[str] = ()) -> list[set[Hashable]]:
    """The numbers and the moment that each label can stand for."""
    meanings: list[set[Hashable]] = [set(_exact_numbers(label)) for label in labels]
    for meaning, moment in zip(meanings, nanoseconds_of(labels, fitted)):
        meaning.add(moment)  # equal to that number, which is how some saved models spell a date
    return meanings


def _places_by_key(keys: Iterable[Iterable[Hashable]]) -> dict[Hashable, set[int]]:
    places = collections.defaultdict(set)
    for place, own in enumerate(keys):
        for key in own:
            places[key].add(place)
    return places


def _floats(label: str) -> list[float]:
    return [float(number) for number in _exact_numbers(label)]


def _by_meaning(levels: Sequence[str], labels: Sequence[str], taken: set[int]) -> dict[str, int]:
    """The places of the labels that can mean one level alone, which no other label means.

    So 7 is the level 007, unless that could also be the level 07, or the rows hold 007 too.
    """
    by_meaning = _places_by_key(_meanings(levels))
    by_float = _places_by_key(map(_floats, levels))
    found, claims = {}, collections.defaultdict(set)
    for label, meanings in zip(labels, _meanings(labels, levels)):
        places = {place for meaning in meanings for place in by_meaning[meaning]}
        # Where either side has lost its last digits, the rest must tell.
        alike = {place for value in _floats(label) for place in by_float[value]}
        places |= {at for at in alike if any(map(ROUNDED.fullmatch, (label, levels[at])))}
        if len(places) == 1:
            (found[label],) = places
            if not ROUNDED.fullmatch(levels[found[label]]):
                claims[found[label]].add(plain_label(label))
    shared = {at for at, claimants in claims.items() if len(claimants) + (at in taken) > 1}
    return {label: place for label, place in found.items() if place not in shared}


def level_places(levels: Sequence[str], aside: Aside) -> Int[np.ndarray, " n"]:
    """Each cell's place among the levels: `UNKNOWN` if it is none of them, and 0 if it is missing.

    The level that is spelled as the cell comes first, then the one with the same plain spelling,
    and then the one with the same value.
    """
    by_text = {plain_label(level): place for place, level in enumerate(levels)}
    by_text |= {level: place for place, level in enumerate(levels)}
    places = {
        label: by_text.get(label, by_text.get(plain_label(label), UNKNOWN))
        for label in _distinct(aside)
    }
    if others := [label for label, place in places.items() if place == UNKNOWN]:
        places |= _by_meaning(levels, others, set(places.values()))
    cells = zip(aside.strings, aside.is_missing)
    return np.array([0 if is_missing else places[cell] for cell, is_missing in cells], int)
