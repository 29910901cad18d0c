"""Neurodata Without Borders: every time series of numbers, streamed."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings import limits
from fesctl.recordings.formats.stored import Stored
from fesctl.recordings.recording import Channel, Recording
from fesctl.recordings.time_axis import steady_rate
from fesctl.support.errors import import_extra


def read(path: Path) -> Recording:
    pynwb = import_extra("pynwb", "nwb", f"{path}: reading NWB")
    with pynwb.NWBHDF5IO(path, "r") as io:
        series = [each for each in io.read().objects.values() if isinstance(each, pynwb.TimeSeries)]
        channels = [channel for each in sorted(series, key=_name) for channel in _channels(path, each)]
    return Recording(path, "NWB", channels)


def _name(container: Any) -> str:
    """As module.container.series, without the file's root."""
    parent = container.parent
    return f"{_name(parent)}.{container.name}" if parent is not None and parent.parent is not None else container.name


def _channels(path: Path, series: Any) -> Iterator[Channel]:
    if not hasattr(series.data, "file") or series.data.dtype.kind not in "iufb" or series.data.ndim not in (1, 2):
        return
    data = Stored.of(series.data)
    rate_hz, start_s, problem, times_s = series.rate, series.starting_time or 0.0, "", None
    if series.timestamps is not None and len(series.timestamps):
        limits.check(path, len(series.timestamps), limits.MAX_CELLS, "timestamps in a series")
        times_s = np.asarray(series.timestamps[:], dtype=np.float64)
        start_s, (rate_hz, problem) = float(times_s[0]), steady_rate(times_s)
    width = data.shape[1] if len(data.shape) == 2 else 1
    limits.check(path, width, limits.MAX_CHANNELS, "channels")
    gains = getattr(series, "channel_conversion", None)
    for column in range(width):
        gain = float(series.conversion) * (1.0 if gains is None else float(gains[column]))
        name = f"{_name(series)}.{column + 1}" if width > 1 else _name(series)
        read = partial(_samples, data, column, gain, float(series.offset))
        uneven_s = times_s if problem else None
        yield Channel(name, data.shape[0], read, rate_hz, series.unit, start_s, problem, times_s=uneven_s)


def _samples(data: Stored, column: int, gain: float, offset: float, first: int, stop: int) -> NDArray[np.float64]:
    return data[(slice(first, stop), column)[: len(data.shape)]].astype(np.float64) * gain + offset
