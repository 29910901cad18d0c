"""C3D: analog channels, markers and stored events. Time 0 is the start of the capture, not the file's first frame."""

import struct
import subprocess
import sys
from collections.abc import Iterator
from itertools import count, takewhile, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fesctl.recordings import limits
from fesctl.recordings.recording import Channel, Marker, Recording, StoredEvent
from fesctl.support.errors import import_extra

_BLOCK = 512
_DEC, _MIPS = 85, 86


def read(path: Path) -> Recording:
    ezc3d = import_extra("ezc3d", "formats", f"{path}: reading C3D")
    _check_structure(path)
    _rehearse(path)
    file = ezc3d.c3d(str(path))
    parameters, header = file["parameters"], file["header"]
    frame_hz = header["points"]["frame_rate"]
    start_s = header["points"]["first_frame"] / frame_hz
    analogs, points = file["data"]["analogs"][0], file["data"]["points"][:3]
    units = _values(parameters, "ANALOG", "UNITS") + [""] * len(analogs)
    channels = [
        Channel.of(name, values, header["analogs"]["frame_rate"], unit, start_s=start_s)
        for values, name, unit in zip(analogs, _values(parameters, "ANALOG", "LABELS"), units, strict=False)
    ]
    angles = set(_values(parameters, "POINT", "ANGLES"))
    markers = []
    for name, axes in zip(_values(parameters, "POINT", "LABELS"), points.transpose(1, 0, 2), strict=False):
        seen = np.where((axes == 0).all(axis=0), np.nan, axes)  # some programs write zeros for a hidden marker
        unit = "deg" if name in angles else ""
        markers.append(Marker(name, [Channel.of(name, axis, frame_hz, unit, start_s=start_s) for axis in seen]))
    events = sorted(_events(parameters, header["events"]), key=lambda event: event.time_s)
    return Recording(path, "C3D", channels, markers=markers, events=events)


def _values(parameters: Any, group: str, name: str) -> list[str]:
    """A list of over 255 entries goes on in NAME2, NAME3 and so on."""
    fields = parameters.get(group, {})
    names = takewhile(fields.__contains__, (f"{name}{n if n > 1 else ''}" for n in count(1)))
    return [_text(value) for each in names for value in fields[each]["value"]]


def _text(value: object) -> str:
    return str(value).encode(errors="surrogateescape").decode(errors="replace").strip()


def _events(parameters: Any, in_header: Any) -> Iterator[StoredEvent]:
    labels = _values(parameters, "EVENT", "LABELS")
    if not labels:
        pairs = zip(in_header["events_time"], map(_text, in_header["events_label"]), strict=False)
        yield from (StoredEvent(round(time_s, 6), label) for time_s, label in pairs if label)
        return
    minutes, seconds = np.reshape(parameters["EVENT"]["TIMES"]["value"], (2, -1))
    sides = _values(parameters, "EVENT", "CONTEXTS")[: len(labels)]
    for time_s, (label, side) in zip(60 * minutes + seconds, zip_longest(labels, sides, fillvalue=""), strict=False):
        yield StoredEvent(round(float(time_s), 5), label, side)


def _check_structure(path: Path) -> None:
    """The compiled library reads past the end of a cut-off file, and believes any size."""
    size = path.stat().st_size
    limits.check(path, size, limits.MAX_LOADED_BYTES // 4, "bytes")  # it takes many times that in memory
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        file.seek(max(header[0] - 1, 0) * _BLOCK)
        section = file.read(255 * _BLOCK)
    if len(header) < _BLOCK or header[1] != 0x50 or len(section) < 4:
        raise ValueError("it does not start as C3D does")
    order = ">" if section[3] == _MIPS else "<"
    n_points, n_analogs, first, last = struct.unpack_from(order + "4H", header, 2)
    is_float = header[{_DEC: 13, _MIPS: 12}.get(section[3], 15)] >= 0x80  # the sign of the scale
    (data_block,) = struct.unpack_from(order + "H", header, 16)
    frame_bytes = (4 * n_points + n_analogs) * (4 if is_float else 2)
    held = max(size - (data_block - 1) * _BLOCK, 0) // max(frame_bytes, 1)
    if frame_bytes and held < last - first + 1:
        raise ValueError(f"it declares {last - first + 1:,} frames and holds {held:,}")


def _rehearse(path: Path) -> None:
    """Damaged parameters can crash or hang the compiled library, so another process meets the file first."""
    script = "import sys, ezc3d\ntry: ezc3d.ezc3d.c3d(sys.argv[1])\nexcept Exception: pass"
    patience_s = 60 + path.stat().st_size / 1e6
    try:
        subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True, timeout=patience_s, check=True)
    except subprocess.SubprocessError as error:
        raise ValueError("its parameters are damaged") from error
