"""The library's messages give a remedy as a Python argument and as a flag. A terminal needs one."""

import re

_CALL = r"(?:\w+=dw\.\w+|read_table)\([^()]*\)"
_KEYWORD = r"\w+=[^\s()]+|max_parents"
_WITH_FLAG = re.compile(rf"\b(?:{_CALL}|{_KEYWORD}) \((--[a-z][^()]*)\)")


def flags_only(message: object) -> str:
    """`message` without the arguments that it also gives as flags."""
    return _WITH_FLAG.sub(r"\1", str(message))
