"""The library's messages give a remedy as a Python argument and as a flag. A terminal needs one."""

import re
from collections.abc import Iterable

# As `repr` writes the names and cells in a message. An apostrophe within a word opens nothing.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_INSIDE = rf"(?>{_QUOTED}|[^()])*"
_CALL = rf"(?:\w+=dw\.\w+|read_table)\({_INSIDE}\)"
_KEYWORD = r"\w+=[^\s()]+|max_parents"
_WITH_FLAG = rf"\b(?:{_CALL}|{_KEYWORD}) \((?P<flags>--[a-z]{_INSIDE})\)"


def _overlaps(match: re.Match[str], text: str) -> bool:
    """Whether `text` stands in the message where the match has its flags."""
    opening = match.start("flags") - 1
    return text in match.string[max(opening - len(text), 0) : opening + len(text)]


def flags_only(message: object, own: Iterable[str] = ()) -> str:
    """`message` without the arguments that it also gives as flags.

    What it quotes stays as it is, and so do the user's `own` names and paths, quoted or not.
    """
    like_flags = [text for text in own if "(--" in text]

    def shortened(match: re.Match[str]) -> str:
        is_own = any(_overlaps(match, text) for text in like_flags)
        return match[0] if is_own or not match["flags"] else match["flags"]

    return re.sub(rf"{_QUOTED}(?!\w)|{_WITH_FLAG}", shortened, str(message))
