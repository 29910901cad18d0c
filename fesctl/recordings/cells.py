"""What the text of a table's cells means: names, numbers and units of time."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[Any]  # of TEXT
TEXT = np.dtypes.StringDType()

BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_NUMBER = re.compile(r"[+\-\u2212]?((\d[\d.,' \xa0\u202f]{0,60}|[.,]\d+)(e[+\-\u2212]?\d+)?|inf|nan)", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([' \xa0\u202f\u2019]\d{3})+([.,]\d+)?")
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")


class CellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


@lru_cache(maxsize=1024)  # an events file repeats two names
def key(name: str) -> str:
    """A name without its case, spacing and punctuation: `Time (s)` and `time_s` are the same."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\u03bc", "u").replace("°", "deg")
    return re.sub(r"[\W_]+", "", plain)


def split_unit(heading: str) -> tuple[str, str]:
    """`ENG (uV)` gives ("ENG", "uV")."""
    match = _BRACKETED.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], match[2]) if match else (heading, "")


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells show to be decimal. `1,234` shows nothing, since it may be a thousand."""
    marks = set()
    for cell in cells:
        mark = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
        if mark and cell.count(mark) == 1 and looks_numeric(cell) and not _GROUPED[mark].fullmatch(cell):
            marks.add(mark)
    return marks


def parse_numbers(cells: Texts, table_marks: set[str], *, semicolons: bool = False) -> NDArray[np.float64]:
    """A column as numbers, NaN where blank. `table_marks` are the decimal marks seen elsewhere in its table."""
    has = {mark: np.strings.find(cells, mark) >= 0 for mark in ".,_"}
    mark = _decimal_mark(cells, has, table_marks, semicolons)
    if not (has["_"].any() or has["," if mark == "." else "."].any()):
        try:
            plain = np.strings.replace(cells, ",", ".") if mark == "," else cells
            blank = cells == ""
            return (np.where(blank, "nan", plain) if blank.any() else plain).astype(np.float64)
        except ValueError:
            pass
    has_fractions = bool(has[mark].any())
    return np.array(
        [_parse_cell(row, cell, mark, has_fractions) for row, cell in enumerate(cells.tolist())], dtype=np.float64
    )


def _decimal_mark(cells: Texts, has: dict[str, NDArray[np.bool_]], table_marks: set[str], semicolons: bool) -> str:
    marked = np.flatnonzero(has["."] | has[","])
    sample = cells[marked[:: len(marked) // 500 + 1]].tolist()
    own = decimal_marks(sample)
    if own or not any(map(looks_numeric, sample)):
        return "," if own == {","} or (len(own) == 2 and has[","].sum() > has["."].sum()) else "."
    mark = "," if has[","].any() else "."
    # Every marked cell has the form 1,234, so the rest of the table must tell.
    if mark == "." and not semicolons and table_marks != {","}:
        return mark
    if table_marks == {mark} or (len(table_marks) == 1 and (semicolons or mark == ",")):
        return next(iter(table_marks))
    beside_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells[~has[mark]][:500].tolist())
    if semicolons and not table_marks and not beside_hundreds:
        return mark
    raise CellError(int(marked[0]), "may have a decimal mark or a thousands separator. Write it as 1234, or as 1.2340")


def _parse_cell(row: int, cell: str, mark: str, has_fractions: bool) -> float:
    if cell.casefold() in BLANKS:
        return np.nan
    text = cell.replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    other = "," if mark == "." else "."
    whole, _, fraction = text.partition(mark)
    if other in text and looks_numeric(text):
        # Without a fraction, 1,234 among decimal points may as well be one cell typed with a decimal comma.
        if not _GROUPED[other].fullmatch(whole) or other in fraction or (has_fractions and not fraction):
            raise CellError(row, f"has '{other}' where the decimal mark is '{mark}'. Use one mark throughout")
        text = text.replace(other, "")
    try:
        if "_" not in text:
            return float(text.replace(",", "."))
    except ValueError:
        pass
    raise CellError(row, "is not a number. Correct it")
