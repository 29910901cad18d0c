"""LabVIEW measurement text (.lvm). The rows count, since a header gives only the size of the first write."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings import limits
from fesctl.recordings.cells import looks_numeric
from fesctl.recordings.recording import Channel, Recording, in_parts
from fesctl.recordings.table import table_of
from fesctl.recordings.table_text import Line, text_lines
from fesctl.recordings.time_axis import rate_of_step, steady_rate
from fesctl.support.text import read_text


def read(path: Path) -> Recording:
    text = read_text(path, max_bytes=limits.MAX_TEXT_BYTES)
    delimiter = "," if "Separator,Comma" in text[:2000] else "\t"
    header: dict[str, list[str]] = {}
    segments = []
    for is_data, lines in groupby(_lines(text, delimiter), lambda line: not line[1][0] or looks_numeric(line[1][0])):
        if not is_data:
            header |= {cells[0]: cells for _, cells in lines}
        elif "X_Value" in header:
            segments.append(list(_segment(path, header, lines, delimiter)))
    if len(segments) > 1 and all(_follows(*pair) for pair in pairwise(segments)):
        note = f"Its {len(segments)} segments follow each other with no break in time, and are read as one."
        return Recording(path, "LVM", [_joined(pieces) for pieces in zip(*segments, strict=True)], [note])
    return Recording(path, "LVM", in_parts("segment", segments))


def _lines(text: str, delimiter: str) -> Iterator[Line]:
    special = False
    for number, line in enumerate(text_lines(text), 1):
        special = line.startswith("***Start_Special") or (special and not line.startswith("***End_Special"))
        if not special and not line.startswith("***") and line.strip(f" \n{delimiter}"):
            yield number, line.rstrip("\n").split(delimiter)


def _segment(path: Path, header: dict[str, list[str]], lines: Iterator[Line], delimiter: str) -> Iterator[Channel]:
    names = [name.strip() for name in header["X_Value"]]
    names += [] if "Comment" in names else ["Comment"]
    table = table_of(path, names, ((number, cells[: len(names)]) for number, cells in lines), delimiter)

    def field(name: str, column: int) -> str:
        return "".join(header.get(name, [])[column : column + 1]).strip()

    time_column = 0
    for column, name in enumerate(names[: names.index("Comment")]):
        if name == "X_Value":
            time_column = column
            continue
        filled = np.flatnonzero(table.cells[:, column] != "")
        if not len(filled):
            continue
        count = int(filled[-1]) + 1  # channels may differ in length
        rate_hz = rate_of_step(field("Delta_X", column) or "0")
        start_s, problem, times_s = float(field("X0", column).replace(",", ".") or 0), "", None
        if table.cells[0, time_column]:
            times_s = table.samples(time_column, 0, count)
            found_hz, problem = steady_rate(times_s)
            agrees = count < 2 or (rate_hz and found_hz and abs(found_hz / rate_hz - 1) < 1e-4 + 0.1 / count)
            rate_hz, start_s = rate_hz if agrees else found_hz, float(times_s[0])
        if field("X_Dimension", column) not in ("", "Time"):
            rate_hz, problem = None, f"it runs over {field('X_Dimension', column)}, and not over time"
        read, unit = partial(table.samples, column), field("Y_Unit_Label", column)
        yield Channel(name, count, read, rate_hz, unit, start_s, problem, times_s=times_s if problem else None)


def _follows(earlier: list[Channel], later: list[Channel]) -> bool:
    return len(earlier) == len(later) and all(
        a.rate_hz
        and (a.name, a.rate_hz, a.unit) == (b.name, b.rate_hz, b.unit)
        and abs((b.start_s - a.start_s) * a.rate_hz - a.n_samples) < 0.5
        for a, b in zip(earlier, later, strict=True)
    )


def _joined(pieces: tuple[Channel, ...]) -> Channel:
    values: NDArray[np.float64] = np.concatenate([piece.read(0, piece.n_samples) for piece in pieces])
    return replace(pieces[0], n_samples=len(values), read=lambda first, stop: values[first:stop])
