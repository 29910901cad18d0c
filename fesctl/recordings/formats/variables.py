"""Channels from nested named arrays, as MATLAB and NumPy files hold them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fesctl.recordings import limits
from fesctl.recordings.cells import key
from fesctl.recordings.recording import Channel

_RATE_NAMES = ("fs", "sr", "srate", "fsample", "sfreq", "sampfq", "sampfreq", "rate", "ratehz", "fshz", "samplerate")
_RATE_NAMES += ("samplingrate", "samplingfrequency", "samplingfreq", "sampleratehz", "samplingratehz")
Rate = tuple[float | None, str]  # and the variable that holds it


def channels_in(path: Path, node: Any, name: str = "", rate: Rate = (None, ""), depth: int = 0) -> Iterator[Channel]:
    """Fields are joined by dots. Cells, elements of struct arrays and columns of matrices count from 1."""
    limits.check(path, depth, limits.MAX_NESTING, "levels of nesting")
    prefix = f"{name}." if name else ""
    if isinstance(node, np.ndarray) and node.dtype.kind in "iufb":
        values = np.squeeze(node)
        if values.ndim == 1 and len(values) > 1:
            yield Channel.of(name, values, rate[0], rate_from=rate[1])
        elif values.ndim == 2 and values.size:
            rows = values if len(values) < values.shape[1] else values.T
            limits.check(path, len(rows), limits.MAX_CHANNELS, "channels")
            for number, row in enumerate(rows, 1):
                yield Channel.of(f"{prefix}{number}", row, rate[0], rate_from=rate[1])
    elif isinstance(node, Mapping):
        rate = _own_rate(node, prefix) or rate
        for field, child in node.items():
            yield from channels_in(path, child, f"{prefix}{field}", rate, depth + 1)
    elif isinstance(node, list | tuple) or (isinstance(node, np.ndarray) and node.dtype == object):
        for number, child in enumerate(node.ravel("F") if isinstance(node, np.ndarray) else node, 1):
            yield from channels_in(path, child, f"{prefix}{number}", rate, depth + 1)


def _own_rate(fields: Mapping[str, Any], prefix: str) -> Rate | None:
    rates = {}
    for field, value in fields.items():
        if key(field) in _RATE_NAMES and isinstance(value, int | float | np.number | np.ndarray):
            number = np.asarray(value)
            if number.size == 1 and number.dtype.kind in "iuf":
                rates[float(number.item())] = f"{prefix}{field}"
    if len(rates) > 1:
        return None, ""
    return next(iter(rates.items()), None)
