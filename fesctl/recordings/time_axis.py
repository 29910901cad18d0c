"""A table's column of times, and the sample rate that such a column implies."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings.cells import SECONDS_IN, key, split_unit
from fesctl.recordings.table import Table
from fesctl.support.errors import InputError

_STEMS = ("time", "t", "timestamp", "eventtime", "elapsedtime", "elapsed", "onset", "zeit", "temps", "tiempo")
_WITH_UNIT = {
    **{f"{stem}{joint}{unit}": s for stem in _STEMS for joint in ("", "in") for unit, s in SECONDS_IN.items()},
    **{unit: SECONDS_IN[unit] for unit in ("s", "sec", "seconds", "ms", "msec", "milliseconds")},
}
TIME_NAMES = (*_WITH_UNIT, *_STEMS)


@dataclass(frozen=True)
class TimeColumn:
    column: int
    times_s: NDArray[np.float64]
    has_unit: bool  # where the heading gives none, seconds were assumed


def read_times(table: Table) -> TimeColumn | None:
    column = table.find(*TIME_NAMES)
    if column is None:
        for heading in table.header:
            name, unit = split_unit(heading)
            if unit and key(name) in _STEMS:
                raise InputError(f"{table.path}: column {heading}: {unit!r} is no unit of time. Use s or ms.")
        return None
    unit_s = _WITH_UNIT.get(key(table.header[column]))
    values = table.numbers(column)
    # Dividing by 1000 gives the float that the same time in seconds would; multiplying by 0.001 does not.
    times_s = values if unit_s is None else values / round(1 / unit_s) if unit_s < 1 else values * unit_s
    if np.abs(times_s).max(initial=0) > 1e11:
        raise table.error(int(np.abs(times_s).argmax()), column, "is too large for a time. Check the heading's unit")
    return TimeColumn(column, times_s, unit_s is not None)


def steady_rate(times_s: NDArray[np.float64]) -> tuple[float | None, str]:
    """The rate of evenly spaced times, which may have been rounded; or None, and why there is no rate."""
    steps = len(times_s) - 1
    if steps < 1 or not np.isfinite(times_s).all() or times_s[-1] - times_s[0] < 1e-9 * steps:
        return None, "its times do not increase" if steps > 0 else ""
    elapsed_s, index = times_s - times_s[0], np.arange(steps + 1)
    step_s, first_s = np.polyfit(index, elapsed_s, 1)
    error_s = float(np.abs(elapsed_s - first_s - step_s * index).max())
    jumps_s = np.diff(times_s)
    worst = int(np.abs(jumps_s - step_s).argmax())
    rounding_s = _rounding(times_s)
    # Times rounded coarsely repeat and jump by a last digit. Finely written ones must not skip a sample.
    allowed_s = 1.01 * rounding_s if abs(rounding_s - step_s) > 0.05 * step_s else 0.0
    if step_s <= 0 or max(error_s, abs(jumps_s[worst] - step_s)) > max(0.6 * step_s, allowed_s):
        jump = f"{times_s[worst]:.9g} s is followed by {times_s[worst + 1]:.9g} s"
        return None, f"its samples are not evenly spaced ({jump})"
    rate_hz = 1 / float(step_s)
    doubt = max(2 * error_s / float(elapsed_s[-1]), 1e-9)
    return next(r for digits in range(2, 18) if abs((r := float(f"{rate_hz:.{digits}g}")) / rate_hz - 1) <= doubt), ""


def _rounding(times_s: NDArray[np.float64]) -> float:
    """The last digit of the latest times, where a fixed count of significant digits leaves it coarsest."""
    last = times_s[-200:]
    return next((10.0**-d for d in range(10) if np.abs(last - last.round(d)).max() < 10.0**-d / 1000), 0.0)


def rate_of_step(step: str, unit_s: float = 1.0) -> float | None:
    """The rate for a step as a header writes it. 0.000977 is how 1/1024 is written to six places."""
    written = Decimal(step.replace(",", "."))
    if not written.is_finite() or not 1e-12 < written < 1e12:
        return None
    rate_hz = 1 / (float(written) * unit_s)
    whole = max(round(rate_hz), 1)
    _, digits, last_place = written.as_tuple()
    rounds_to_it = abs(1 / whole / unit_s - float(written)) <= 0.5 * 10.0 ** int(last_place)
    return float(whole) if len(digits) >= 3 and rounds_to_it else rate_hz
