"""Where a table's header lies, below any title and above any row of units."""

import re

from fesctl.recordings.cells import BLANKS, SECONDS_IN, key, looks_numeric

Rows = list[list[str]]

_ROWS_SEARCHED = 100
_UNIT = re.compile(r"[(\[]\D.*[)\]]|[muµμnk]?(s|V|A|N|m)|deg|°|rad|g|m/s.*|counts?|[vV]olts?|degrees|-|")
_SPOILT_NUMBER = re.compile(r"#[A-Z/0]+[!?]?|n/a|NA|null|-|\S* ?-?\d+\W\d+ ?\S*")


def find_header(rows: Rows, expected: set[str]) -> tuple[int, list[str], int]:
    """How many rows lie above the header, its names ("" where there is no header), and the first row of data."""
    named = named_header(rows, expected)
    at = _first_data_row(rows) - 1 if named is None else named
    if named is None and at > 0 and _is_units(rows[at], rows[at - 1]):
        at -= 1
    header, first = (rows[at] if at >= 0 else []), at + 1
    if header and first < len(rows) and _is_units(rows[first], header):
        header = list(map(_with_unit, header, rows[first] + [""] * len(header)))
        first += 1
    width = max(map(filled_width, rows[first:]), default=0)
    if not header or (named is None and filled_width(header) == 1 < width and len(header) < width):
        return first, [""] * width, first  # at most a title, above columns with no names
    return at, header, first


def named_header(rows: Rows, expected: set[str]) -> int | None:
    """The first row with most of the expected names. `Time, 12:30` above a table is a remark, and no header."""
    scores = []
    for cells in rows[:_ROWS_SEARCHED] if expected else ():
        hits = len(expected.intersection(map(key, cells)))
        scores.append(0 if hits == 1 and any(cell[:1].isdigit() for cell in cells) else hits)
    return scores.index(max(scores)) if any(scores) else None


def filled_width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)


def _first_data_row(rows: Rows) -> int:
    """The first row with numbers where the rows further down have them."""
    body = rows[len(rows) // 2 :]
    counts = [sum(looks_numeric(row[c]) for row in body if c < len(row)) for c in range(max(map(len, body)))]
    numeric = [column for column, count in enumerate(counts) if count * 2 > len(body)]

    def values(row: list[str]) -> list[str]:
        return [row[column] for column in numeric if column < len(row) and row[column]]

    first = next((at for at, row in enumerate(rows) if values(row) and all(map(looks_numeric, values(row)))), 1)
    # A spoilt first row must be refused as data, and not be taken for the header.
    while first > 1 and (cells := values(rows[first - 1])):
        if not (looks_numeric(cells[0]) or _SPOILT_NUMBER.fullmatch(cells[0][:100])):
            break
        first -= 1
    return first


def _is_units(row: list[str], header: list[str]) -> bool:
    known = all(_UNIT.fullmatch(cell) or cell in SECONDS_IN for cell in row)
    return known and 0 < filled_width(row) <= filled_width(header) and not all(cell in BLANKS for cell in row)


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    has_it = not name.isalpha() and key(name).endswith(key(unit))
    return name if has_it or not unit else f"{name} ({unit})"
