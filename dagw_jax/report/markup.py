"""Names in XML and in DOT, neither of which can hold every character."""

import html
import re
import warnings
from collections.abc import Callable, Sequence

from dagw_jax._numerics import listing

_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_PICTURES = 0x2400  # Unicode has a visible symbol for each control character


def writable(text: str) -> str:
    """`text` with a visible stand-in for each character that XML forbids."""

    def stand_in(match: re.Match[str]) -> str:
        return chr(_CONTROL_PICTURES + ord(match[0])) if match[0] < " " else "\ufffd"

    return _UNWRITABLE.sub(stand_in, text)


def escape(text: str) -> str:
    """`text` as the content of an element of HTML or SVG."""
    return html.escape(writable(text))


def identifiers(names: Sequence[str], spell: Callable[[str], str], language: str) -> dict[str, str]:
    """A distinct identifier for each name: itself, unless `spell` has to change it."""
    found, taken = {}, set(names)
    for name in names:
        if (spelling := spell(name)) != name:
            while spelling in taken:
                spelling += "_"
            taken.add(spelling)
        found[name] = spelling
    if changed := [name for name in names if found[name] != name]:
        warnings.warn(
            f"{language} cannot hold the names {listing(changed)}, so they are written as "
            f"{listing([found[name] for name in changed])}.",
            stacklevel=3,
        )
    return found
