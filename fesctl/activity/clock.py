"""A phone's time column, in whatever form, as seconds."""

import re
from datetime import date

import numpy as np

from fesctl.activity.windows import GAP_S, Doubles
from fesctl.recordings.cells import SECONDS_IN, key, split_unit
from fesctl.recordings.table import Table
from fesctl.support.errors import InputError

_DAY_S = 86_400
_TIME_HEADING = re.compile(r"time|date|elapsed|epoch|zeit|temps|tiempo|hhm[im]ss|^(t|ts|sec|seconds|ms|millis|ns)$")
_CLOCK = re.compile(
    r"(?P<day>.*?)[ T_,]*(?<!\d)(?P<minute>\d\d?:\d\d):(?P<second>\d\d)(?:(?P<mark>[.,:])(?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d:?\d\d)?"
)
_ISO_DAY = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")


def read_clock(table: Table) -> Doubles | None:
    """Each row's time, from no particular origin and perhaps a little out of order. None if there are no times."""
    columns = _time_columns(table)
    # A phone's numbers are finer than its dates, and a stated unit is surer than a guessed one.
    numeric = sorted(filter(table.is_numeric, columns), key=lambda column: _unit_s(table.header[column]) is None)
    for column in numeric:
        if (time_s := _counted(table, column)) is not None:
            return _checked(table, column, time_s)
    dated = [column for column in columns if column not in numeric and table.cells[0, column]]
    if not dated:
        return None
    column = max(dated, key=lambda column: table.cells[0, column].count(":"))
    return _checked(table, column, _dated(table, column))


def _time_columns(table: Table) -> list[int]:
    if not any(table.header):
        return [0] if len(table.header) > 3 else []
    names = [key(split_unit(heading)[0]) for heading in table.header]
    return [
        column
        for column, name in enumerate(names)
        if _TIME_HEADING.search(name) or re.fullmatch(r"t[_ ][mun]s", table.header[column])
    ]


def _unit_s(heading: str) -> float | None:
    words = map(key, re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", heading))
    return next((SECONDS_IN[word] for word in words if word in SECONDS_IN), None)


def _counted(table: Table, column: int) -> Doubles | None:
    """None for a column that only numbers the rows, or never changes."""
    values = table.numbers(column)
    steps = np.diff(values)
    if not steps.any():
        return None
    if (unit_s := _unit_s(table.header[column])) is not None:
        return values * unit_s
    if (steps == 1).all() and values[0] < 1e9:
        return None
    ticks = np.unique(values)
    lag = min(10, len(ticks) - 1)  # over several samples, since phones deliver them in bursts
    step = float(np.median(ticks[lag:] - ticks[:-lag])) / lag
    # A clock that counts from 1970 shows its unit by its size.
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if 1.2e9 < values[0] * unit_s < 4e9 and 1e-4 < step * unit_s < 2:
            return values * unit_s
    if step < 2 and (values % 1).any():
        return values
    # Units lie a thousand apart, so hardly ever does more than one give a rate that a phone offers.
    return values * (1e-3 if step < 1100 else 1e-6 if step < 400_000 else 1e-9)


def _dated(table: Table, column: int) -> Doubles:
    time_s = np.empty(len(table))
    minutes_s: dict[tuple[str, ...], float] = {}
    days: dict[str, int] = {}
    for row, text in enumerate(table.texts(column)):
        if len(text) > 80 or not (match := _CLOCK.fullmatch(text)):
            raise table.error(row, column, "is not a time. Write a number, or a date like 2024-10-17 19:22:22.548")
        day, minute, second, mark, fraction, half, zone = match.groups("")
        if (stamp := (day, minute, half, zone)) not in minutes_s:
            try:
                minutes_s[stamp] = days.setdefault(day, _day_number(day, days)) * _DAY_S + _of_day_s(*stamp[1:])
            except ValueError:
                raise table.error(row, column, "is not a date. Correct it") from None
        # After a colon come milliseconds, which some apps do not pad.
        time_s[row] = minutes_s[stamp] + float(f"{second}.{fraction.zfill(3 if mark == ':' else 1)}")
    if list(days) == [""]:
        time_s[1:] += _DAY_S * np.cumsum(np.diff(time_s) < -_DAY_S / 2)  # midnight
    return time_s


def _day_number(text: str, earlier: dict[str, int]) -> int:
    """From the first day. Which of 01/02 is the month need not be known: each new date is taken for the next day."""
    this, first = _ISO_DAY.fullmatch(text), _ISO_DAY.fullmatch(next(iter(earlier), text))
    if this and first:
        return (date(*map(int, this.groups())) - date(*map(int, first.groups()))).days
    return len(earlier)


def _of_day_s(minute: str, half: str, zone: str) -> int:
    hours, minutes = map(int, minute.split(":"))
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    ahead = int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone else 0
    return 60 * (60 * hours + minutes - ahead)


def _checked(table: Table, column: int, time_s: Doubles) -> Doubles:
    if (wild := np.abs(time_s) > 1e11).any():
        raise table.error(int(wild.argmax()), column, "is too large for a time. Check the heading's unit")
    steps_s = np.diff(time_s)
    if (steps_s <= 0).all():  # newest first
        return _spread(time_s[::-1])[::-1]
    if (back := np.maximum.accumulate(time_s) - time_s > 2 * GAP_S).any():
        row = int(back.argmax())
        raise InputError(
            f"{table.place(row, column)}: time goes back by {time_s[:row].max() - time_s[row]:.6g} s. "
            "Split the file there, sort it by time, or name the columns time, x, y and z."
        )
    return _spread(time_s)


def _spread(time_s: Doubles) -> Doubles:
    """A clock coarser than the sampling stamps several rows alike: share each tick out among them."""
    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    if not 2 < len(firsts) < 0.7 * len(time_s):
        return time_s
    counts, lasts_s = np.diff(firsts, append=len(time_s)), np.diff(time_s[firsts], append=np.inf)
    tick_s, usual = float(np.median(lasts_s[:-1])), float(np.median(counts))
    # Rows are never stretched over a pause. The first tick is cut short at its start.
    steps_s = np.minimum(np.clip(lasts_s, 0, tick_s) / counts, 1.2 * tick_s / usual)
    starts_s = time_s[firsts]
    starts_s[0] += max(min(lasts_s[0], tick_s) - steps_s[0] * counts[0], 0)
    within = np.arange(len(time_s)) - np.repeat(firsts, counts)
    return np.repeat(starts_s, counts) + within * np.repeat(steps_s, counts)
