"""From the bytes of a text file to rows of cells, a line at a time."""

import codecs
import contextlib
import csv
import dataclasses
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Self

from dagw_jax.tables.notation import Notation, holds_value

Opener = Callable[[], IO[bytes]]
"""Opens the same bytes anew, so that a file can be passed over several times and never be held."""

Row = tuple[int, list[str]]  # a line number and that line's cells

CHUNK_BYTES = 2**18
DELIMITERS = ("\t", ";", "|", ",", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*$')
# The fence around a table that was copied as code, and the rule under a Markdown table's header.
_MARKDOWN = re.compile(r"\s*(?:(?:```+|~~~+)[\w-]*|\|?(?: *:?---+:? *\|)+(?: *:?---+:?)?)\s*$")
_SAMPLE_ROWS, _SAMPLE_CELLS, _SAMPLE_CHARACTERS = 40, 50, 8_000_000
_SAMPLE_WORDS = 2000
_LONGEST_CELL = 2**31 - 1


def chunks(opener: Opener) -> Iterator[bytes]:
    """All bytes, a piece at a time."""
    with opener() as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def _marked_encoding(start: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


def _check_decodes(opener: Opener, encoding: str, errors: str = "strict") -> None:
    try:
        b"a".decode(encoding, "ignore")  # unlike a look-up, this refuses codecs such as hex
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not known. Try utf-8 or cp1252.") from None
    for text in codecs.iterdecode(chunks(opener), encoding, errors):
        if "\0" in text:
            raise ValueError(
                "The file is not text. Give CSV, TSV, gzip, xlsx, Parquet, h5ad or npy."
            )


def _guess_code_page(opener: Opener) -> str:
    foreign = (chunk for chunk in chunks(opener) if not chunk.isascii())
    words = (
        word for chunk in foreign for word in re.split(rb"[\s,;]", chunk) if not word.isascii()
    )
    sample = b" ".join(itertools.islice(words, _SAMPLE_WORDS))[:CHUNK_BYTES]
    # A few accents among digits are too little for a detector, and most often Western European.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    import charset_normalizer

    match = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if match is None:
        raise ValueError(
            "The file's encoding is not recognised. Save it as UTF-8, or set --encoding."
        )
    return match.encoding


@dataclasses.dataclass(frozen=True)
class TextFile:
    """Bytes whose encoding has been settled."""

    opener: Opener
    encoding: str
    errors: str = "strict"

    @classmethod
    def detect(cls, opener: Opener, encoding: str | None) -> Self:
        """Check the whole file. A guess at a legacy code page comes with a warning."""
        with opener() as stream:
            encoding = encoding or _marked_encoding(stream.read(400))
        try:
            _check_decodes(opener, encoding or "utf-8")
            return cls(opener, encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise ValueError(f"The file is not {encoding}: {error}. Set --encoding.") from None
        guess = _guess_code_page(opener)
        _check_decodes(opener, guess, "replace")
        warnings.warn(
            f"The file is not UTF-8; it was read as {guess}. If names look odd, set --encoding.",
            stacklevel=2,
        )
        return cls(opener, guess, "replace")

    def lines(self) -> Iterator[str]:
        """Every line, with a plain line feed and without byte-order or end-of-file marks."""
        with io.TextIOWrapper(self.opener(), self.encoding, self.errors) as stream:
            for line in stream:
                yield line.lstrip("\ufeff").rstrip("\x1a")


@contextlib.contextmanager
def long_cells() -> Iterator[None]:
    """Lift the csv module's limit on a cell, which belongs to the whole process."""
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def split(
    lines: Iterable[str], delimiter: str, complete: bool = True, keeps_spaces: bool = False
) -> Iterator[Row]:
    """The rows that are not empty. A space stands for any white space.

    Unless the lines are only the start of a file, and not `complete`, all quotes must close.
    Spaces around a cell go, unless it `keeps_spaces`.
    """
    ended = False

    def prepared() -> Iterator[str]:
        nonlocal ended
        for number, line in enumerate(lines):
            if (not number and _EXCEL_HINT.match(line)) or _MARKDOWN.match(line):
                line = "\n"
            yield line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line
        ended = True

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=not keeps_spaces)
    start = 1
    try:
        for cells in reader:
            if complete and (ended or _swallowed_rows(cells, reader.line_num - start, delimiter)):
                raise csv.Error("a quote opens there and does not close in its row")
            stripped = list(map(str.strip, cells))
            if any(stripped):
                yield start, cells if keeps_spaces else stripped
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {start} cannot be read ({error}). Check its quotes.") from None


def _swallowed_rows(cells: list[str], breaks: int, delimiter: str) -> bool:
    """Whether two stray quotes, such as marks for inches, have made one cell of whole rows."""
    if not breaks or len(cells) < 2:
        return False
    for cell in cells:
        pieces = [piece for line in cell.split("\n") for piece in line.split(delimiter)]
        as_many_as_rows = cell.count(delimiter) == cell.count("\n") * (len(cells) - 1) > 0
        if as_many_as_rows and any(holds_value(piece.strip()) for piece in pieces):
            return True
    return False


def _sample(file: TextFile) -> Iterator[str]:
    seen = 0
    for line in file.lines():
        yield line[:_SAMPLE_CHARACTERS]
        if (seen := seen + len(line)) > _SAMPLE_CHARACTERS:
            return


def _fitness(file: TextFile, delimiter: str, skip: int, notation: Notation) -> float:
    """The share of numbers among the cells, if this delimiter splits most lines."""
    found = split(_sample(file), delimiter, complete=False)
    below = (cells[:_SAMPLE_CELLS] for line, cells in found if line > skip)
    try:
        rows = list(itertools.islice((c for c in below if not c[0].startswith("#")), _SAMPLE_ROWS))
    except ValueError:
        return -1
    if rows and len(rows[0]) > len(rows[-1]) == 1 and len(set(map(len, rows))) > 2:
        rows.pop()  # the tip of an upper triangle
    rows = rows[len(rows) // 2 :]
    if sum(len(cells) > 1 for cells in rows) <= len(rows) / 2:
        return -1
    filled = [cell for cells in rows for cell in cells if not notation.is_missing(cell)]
    share = sum(map(holds_value, filled)) / max(len(filled), 1)
    # Commas and spaces also occur inside cells, so the other delimiters win unless they fail.
    return share + (delimiter in "\t;|" and share > 0) - (delimiter == " ") / 4


def find_delimiter(file: TextFile, skip: int, notation: Notation) -> str:
    """The delimiter that the file declares in Excel's way, or that gives the most numbers."""
    if hint := _EXCEL_HINT.match(next(file.lines(), "")):
        return hint[1]
    fitness = {candidate: _fitness(file, candidate, skip, notation) for candidate in DELIMITERS}
    return max(fitness, key=fitness.__getitem__) if max(fitness.values()) > -1 else ","
