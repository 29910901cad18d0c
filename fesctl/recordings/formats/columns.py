"""A table with one column a channel, and perhaps a column of times."""

from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings.cells import key, split_unit
from fesctl.recordings.recording import Channel, Recording
from fesctl.recordings.table import Table, read_table
from fesctl.recordings.time_axis import read_times, steady_rate
from fesctl.support.errors import InputError

_COUNTERS = ("", "index", "sample", "samples", "frame", "frames", "n", "unnamed0")


def read(path: Path) -> Recording:
    table = read_table(path)
    if not len(table):
        raise InputError(f"{path}: has no rows of numbers. Check that it is the right file.")
    times = read_times(table)
    rate_hz, problem = steady_rate(times.times_s) if times else (None, "")
    start_s = float(times.times_s[0]) if times else 0.0
    uneven_s = times.times_s if times and problem else None
    numbers = cache(partial(table.numbers, blanks=True))

    def samples(column: int, first: int, stop: int) -> NDArray[np.float64]:
        return numbers(column)[first:stop]

    channels = []
    for column, heading in enumerate(table.header):
        if (times and column == times.column) or not table.is_numeric(column) or _counts_rows(table, column):
            continue
        name, unit = split_unit(heading or str(column + 1))
        read = partial(samples, column)
        channels.append(Channel(name, len(table), read, rate_hz, unit, start_s, problem, times_s=uneven_s))
    notes = ["Its column of times names no unit, so seconds are assumed."] if times and not times.has_unit else []
    return Recording(path, "table", channels, notes)


def _counts_rows(table: Table, column: int) -> bool:
    if key(table.header[column]) not in _COUNTERS or len(table.header) == 1:
        return False
    return bool((np.diff(table.numbers(column, blanks=True)) == 1).all())
