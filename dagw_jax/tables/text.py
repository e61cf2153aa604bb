"""From the bytes of a text table to cells, and from cells to numbers."""

import codecs
import collections
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator

Row = tuple[int, list[str]]  # a line number and that line's cells

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "."}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} \u00a0\u202f'’]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    )
    for decimal, group in (".,", ",.")
}


def decode(raw: bytes, encoding: str | None) -> str:
    """The text of a file. A guess at a legacy code page comes with a warning."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not known. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"The file is not {encoding}: {error}. Set --encoding.") from None
        guess = _guess_code_page(raw)
        warnings.warn(
            f"The file is not UTF-8; it was read as {guess}. If names look odd, set --encoding.",
            stacklevel=2,
        )
        text = raw.decode(guess, errors="replace")
    if "\0" in text:
        raise ValueError("The file is not text. Give CSV, TSV, gzip, xlsx, Parquet or npy.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess_code_page(raw: bytes) -> str:
    # A few accents among digits are too little for a detector, and most often Western European.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    import charset_normalizer

    words = b" ".join(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", raw[:100_000])[:2000])
    match = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if match is None:
        raise ValueError(
            "The file's encoding is not recognised. Save it as UTF-8, or set --encoding."
        )
    return match.encoding


def _plain(cell: str) -> str:
    return cell.replace("\u2212", "-")


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it is marked as missing, and None if it is text."""
    if cell.lower() in MISSING:
        return float("nan")
    if not _NUMBER[decimal].fullmatch(cell := _plain(cell)):
        return None
    return float(re.sub(rf"[^\w+\-{decimal}]", "", cell).replace(decimal, "."))


def find_decimal(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark. Raises if every mark might as well separate thousands."""
    votes: collections.Counter[str] = collections.Counter()
    unclear: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(cell))]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                unclear.setdefault("," if "," in cell else ".", cell)
            if votes.total() >= 200:
                break
    if votes:
        return votes.most_common(1)[0][0]
    if example := unclear.get(",") or (delimiter == ";" and unclear.get(".")):
        raise ValueError(
            f"{example!r} could hold a decimal mark or a thousands separator. "
            "Say which mark is decimal with --decimal , or --decimal ."
        )
    return "."


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} cannot be read ({error}). Check its quotes."
        ) from None


def _fitness(text: str, delimiter: str) -> float:
    """The share of numbers among the cells, if this delimiter splits most lines."""
    try:
        rows = [cells for _, cells in itertools.islice(_rows(text, delimiter), 40)]
    except ValueError:
        return -1
    rows = [cells for cells in rows if not cells[0].startswith("#")]
    rows = rows[len(rows) // 2 :]
    if sum(len(cells) > 1 for cells in rows) <= len(rows) / 2:
        return -1
    filled = [cell for cells in rows for cell in cells[:50] if cell.lower() not in MISSING]
    share = sum(map(looks_numeric, filled)) / max(len(filled), 1)
    # Commas and spaces also occur inside cells, so the other delimiters win unless they fail.
    return share + (delimiter in "\t;|" and share > 0) - (delimiter == " ") / 4


def split(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The lines that are not empty, and the delimiter. A space stands for any white space."""
    if hint := re.match(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', text):  # Excel's own hint
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if delimiter is None:
        sample = text[:8_000_000]
        fitness = {candidate: _fitness(sample, candidate) for candidate in _DELIMITERS}
        delimiter = max(fitness, key=fitness.__getitem__) if max(fitness.values()) > -1 else ","
    return list(_rows(text, delimiter)), delimiter
