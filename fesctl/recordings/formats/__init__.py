"""One small reader a format. Each is a module with `read(path) -> Recording`."""

import importlib
import math
import warnings
from dataclasses import replace
from pathlib import Path

from fesctl.recordings import limits
from fesctl.recordings.recording import Channel, Recording, named_apart
from fesctl.support.errors import InputError

# The module, and what to call the format in a message.
_BY_SUFFIX = {
    ".wav": ("wav", "WAV"),
    ".npy": ("npy", "a NumPy file"),
    ".npz": ("npy", "a NumPy file"),
    ".mat": ("mat", "a MATLAB file"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods"), ("columns", "a table")),
}
_UNITS = {"volt": "V", "volts": "V", "v": "V", "millivolts": "mV", "mv": "mV", "microvolts": "uV", "uv": "uV"}


def open_recording(path: Path) -> Recording:
    if not path.exists():
        raise InputError(f"{path}: does not exist. Check the path.")
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{path}: is not an ordinary file. Save the recording to a file first.")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path}: is empty. Check that it is the right file.")
    module, kind = _BY_SUFFIX.get(path.suffix.lower(), ("columns", "a table"))
    with limits.refusing(path, kind), warnings.catch_warnings(action="ignore"):
        recording: Recording = importlib.import_module(f"{__name__}.{module}").read(path)
    limits.check(path, len(recording.channels), limits.MAX_CHANNELS, "channels")
    return replace(recording, channels=named_apart(map(_tidy, recording.channels)))


def tidy_unit(unit: str) -> str:
    unit = unit.strip().replace("\u00b5", "u").replace("\u03bc", "u")
    return _UNITS.get(unit.lower(), unit)


def _tidy(channel: Channel) -> Channel:
    rate_hz = channel.rate_hz
    # A rate stored as its reciprocal comes back as 19999.999999999996.
    rate_hz = float(f"{rate_hz:.12g}") if rate_hz is not None and 1e-6 < rate_hz < 1e10 else None
    start_s = float(channel.start_s) if math.isfinite(channel.start_s) else 0.0
    return replace(channel, unit=tidy_unit(channel.unit), rate_hz=rate_hz, start_s=start_s)
