"""ADInstruments LabChart's text export, with its block headers."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby
from pathlib import Path

from fesctl.recordings import limits
from fesctl.recordings.cells import SECONDS_IN, looks_numeric
from fesctl.recordings.recording import Channel, Recording, in_parts
from fesctl.recordings.table import table_of
from fesctl.recordings.table_text import Line, text_lines
from fesctl.recordings.time_axis import rate_of_step, steady_rate
from fesctl.support.text import read_text


def read(path: Path) -> Recording:
    text = read_text(path, max_bytes=limits.MAX_TEXT_BYTES)
    header: dict[str, list[str]] = {}
    blocks = []
    for is_header, lines in groupby(_lines(text), lambda line: line[1][0].endswith("=")):
        if is_header:
            header = {cells[0]: [cell.strip() for cell in cells[1:]] for _, cells in lines}
        else:
            blocks.append(list(_block(path, header, lines)))
    return Recording(path, "LabChart text", in_parts("block", blocks))


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(text_lines(text), 1):
        if line.strip():
            yield number, line.rstrip("\n").partition("\t#")[0].split("\t")  # a comment follows the last channel


def _block(path: Path, header: dict[str, list[str]], lines: Iterator[Line]) -> Iterator[Channel]:
    if not header.get("Interval=") or "ChannelTitle=" not in header:
        raise ValueError("a block lacks its Interval= or ChannelTitle= line")
    step, _, step_unit = header["Interval="][0].partition(" ")
    rate_hz = rate_of_step(step, SECONDS_IN[step_unit.replace("µ", "u") or "s"])
    titles, first = [title for title in header["ChannelTitle="] if title], next(lines)
    leading = max(len("\t".join(first[1]).rstrip().split("\t")) - len(titles), 0)  # time and date are optional
    table = table_of(path, ["time"] * leading + titles, chain([first], lines), "\t")
    start_s, problem = 0.0, ""
    if leading and looks_numeric(table.cells[0, 0]):
        times_s = table.numbers(0)
        start_s, (found_hz, problem) = float(times_s[0]), steady_rate(times_s)
        if found_hz and rate_hz and abs(found_hz / rate_hz - 1) > 1e-3 + 1 / len(times_s):
            problem = f"its times give {found_hz:g} Hz, and its header {rate_hz:g} Hz"
    units, ranges = (header.get(name, []) + ["*"] * len(titles) for name in ("UnitName=", "Range="))
    for title, column, unit, full_scale in zip(titles, range(leading, len(table.header)), units, ranges, strict=False):
        unit = full_scale.partition(" ")[2] if unit == "*" else unit
        yield Channel(title, len(table), partial(table.samples, column), rate_hz, unit, start_s, problem)
