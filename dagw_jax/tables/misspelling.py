"""Signs that a column's levels are not those that its author meant."""

import collections
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from dagw_jax._numerics import listing

ROUNDED = re.compile(r"-?\d([.,]\d+)?[eE]\+(1[1-9]|[2-9]\d)")
"""As a spreadsheet shows a number of twelve digits or more, and Python a float of seventeen."""

_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]+[!?]|#{3,}")
_DIGITS = r"\d[\d.,' ]*"
_UNIT = r"[%$€£¥]|°[CF]?|(?<= )[^\W\d]+(?:/\w+)?"
_QUANTITY = re.compile(rf"[-+(]?[$€£¥]? ?-?{_DIGITS}(?:{_UNIT})?\)?-?")
_BARE = re.compile(r"[-+]?[\d.,]+")
_MOST_DOSES = 12  # so few quantities, such as 5 mg and 10 mg, may well be meant as levels
_PAIRS_SHOWN = 3
_BEYOND_FLOAT32 = re.compile(r"\d{8,30}")  # from 16,777,216 on, it skips whole numbers


def _look(label: str) -> str:
    """What is left of a label without the differences that typing and spreadsheets bring."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    visible = "".join(sign for sign in folded if unicodedata.category(sign) != "Cf")
    look = " ".join(visible.split()).removeprefix("'").rstrip(".,")
    return look.lstrip("0") or "0" if look.isdecimal() else look


def _look_alikes(name: str, levels: Sequence[str]) -> list[str]:
    by_look = collections.defaultdict(list)
    for level in levels:
        by_look[_look(level)].append(level)
    pairs = [f"{alike[0]!r} and {alike[1]!r}" for alike in by_look.values() if len(alike) > 1]
    if not pairs:
        return []
    more = f", and {len(pairs) - _PAIRS_SHOWN:,} more pairs" * (len(pairs) > _PAIRS_SHOWN)
    return [
        f"Labels in {name!r} look alike, but were taken as different: "
        f"{'; '.join(pairs[:_PAIRS_SHOWN])}{more}. If they mean the same, spell them in one way."
    ]


def _formatted_numbers(name: str, levels: Sequence[str]) -> list[str]:
    """For numbers with a unit, a currency, or an accountant's sign."""
    if len(levels) <= _MOST_DOSES:
        return []
    plain = [unicodedata.normalize("NFKC", level) for level in levels]
    marked = [level for level in plain if not _BARE.fullmatch(level)]
    units = {"".join(filter(str.isalpha, level)) for level in marked}
    if len(units) != 1 or not all(map(_QUANTITY.fullmatch, plain)):
        return []
    return [
        f"{name!r} holds text such as {marked[0]!r}, so its {len(levels):,} values were taken as "
        "labels. If they are quantities, save them as plain numbers."
    ]


def _rounded_label(levels: Sequence[str]) -> str | None:
    """One in scientific notation, or one of two neighbours among labels that are all float32."""
    if rounded := next(filter(ROUNDED.fullmatch, levels), None):
        return rounded
    if not all(map(_BEYOND_FLOAT32.fullmatch, levels)):
        return None
    numbers = sorted(map(int, levels))
    single = np.array(numbers, float).astype(np.float32)
    gaps = np.spacing(single[:-1])
    are_neighbours = (np.diff(single) == gaps) & (gaps > 1)
    is_rounded = are_neighbours.any() and list(map(int, single)) == numbers
    return str(numbers[are_neighbours.argmax()]) if is_rounded else None


def level_doubts(name: str, levels: Sequence[str]) -> list[str]:
    """A warning for each sign among the distinct `levels` of the column `name`."""
    doubts = _look_alikes(name, levels) + _formatted_numbers(name, levels)
    if rounded := _rounded_label(levels):
        doubts.append(
            f"Labels in {name!r}, such as {rounded!r}, were stored as rounded numbers, so "
            "several may have become one. If so, store them as text or as integers."
        )
    if errors := list(filter(_SPREADSHEET_ERROR.fullmatch, levels)):
        doubts.append(
            f"{name!r} holds a spreadsheet's {listing(errors)}, which was taken as a label. "
            "Correct those cells, or declare a marker (--missing)."
        )
    return doubts
