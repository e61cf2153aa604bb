"""Typed cells as text, and the one spelling of a label that files and frames write in several."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np

EXACT_INTEGERS = 2**53
"""From this size on, one float stands for several whole numbers."""

_TRUTHS = {"true": "1", "false": "0"}
_WHOLE = re.compile(r"(-?\d+)[.,]00?")  # three zeros could be a thousand
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(?:\.(\d*?)0*)?")


def _duration_text(duration: np.timedelta64) -> str:
    """As pandas writes it. Months and years count with their average lengths."""
    whole = duration.astype("m8[s]")
    minutes, seconds = divmod(int(whole.astype(np.int64)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    has_fraction = np.datetime_data(duration.dtype)[0] in ("ms", "us", "ns")
    fraction = int((duration - whole).astype("m8[ns]").astype(np.int64)) if has_fraction else 0
    sign, digits = "+" if days < 0 else "", f".{fraction:09}".rstrip(".0")
    return f"{days} days {sign}{hours:02}:{minutes:02}:{seconds:02}{digits}"


def _date_text(moment: np.datetime64) -> str:
    """A month or a year as its first day, and an hour with its minutes."""
    coarsest = "M8[D]" if np.can_cast(moment.dtype, "M8[D]") else "M8[s]"
    text = str(moment.astype(np.promote_types(moment.dtype, coarsest))).replace("T", " ")
    return text.rstrip("0").removesuffix(".") if "." in text else text


def as_text(value: Any) -> str:
    """A typed cell as it would be written: empty if it is missing, and 7 for 7.0."""
    if isinstance(value, (float, np.floating)):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if type(value) is datetime.timedelta:
        value = np.timedelta64(value)
    if isinstance(value, np.timedelta64):
        return "" if np.isnat(value) else _duration_text(value)
    if isinstance(value, np.datetime64):
        return "" if np.isnat(value) else _date_text(value)
    return "" if value is None else str(value)


def plain_label(label: str) -> str:
    """One spelling for TRUE, True and 1, for 7.0 and 7, and for a date and its midnight.

    Labels that people tell apart stay apart, such as 007 and 7, or 1.1 and 1.10.
    """
    label = unicodedata.normalize("NFC", label).strip()
    if whole := _WHOLE.fullmatch(label):
        return whole[1]
    if moment := _MOMENT.fullmatch(label):
        day, minute, second, fraction = moment.groups()
        clock = f" {minute}{second or ':00'}.{fraction or ''}"
        return day + clock.removesuffix(" 00:00:00.")
    return _TRUTHS.get(label.lower(), label)
