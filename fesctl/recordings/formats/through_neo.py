"""The formats that neo reads: Axon, Spike2, Blackrock, Intan, Open Ephys, TDT, Plexon and others."""

import contextlib
import inspect
import io
import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings import limits
from fesctl.recordings.formats import plexon
from fesctl.recordings.recording import Channel, Recording, in_parts
from fesctl.support.errors import InputError, import_extra


class Reader(NamedTuple):
    title: str
    name: str  # of neo's class, without RawIO
    takes_folder: bool = False


# Named one by one: neo's own guess takes any .dat or .bin for two channels at 10 kHz.
READERS = {
    ".abf": Reader("Axon", "Axon"),
    ".smr": Reader("Spike2", "Spike2"),
    **{f".ns{number}": Reader("Blackrock", "Blackrock") for number in range(1, 7)},
    **dict.fromkeys((".rhd", ".rhs"), Reader("Intan", "Intan")),
    ".oebin": Reader("Open Ephys", "OpenEphysBinary", True),
    ".continuous": Reader("Open Ephys", "OpenEphys", True),
    **dict.fromkeys((".tsq", ".tev", ".tbk", ".sev"), Reader("TDT", "Tdt", True)),
    ".plx": Reader("Plexon", "Plexon"),
    ".nex": Reader("NeuroExplorer", "NeuroExplorer"),
    ".ncs": Reader("Neuralynx", "Neuralynx", True),
    ".meta": Reader("SpikeGLX", "SpikeGLX", True),
    ".mpx": Reader("Alpha Omega", "AlphaOmega", True),
    ".rec": Reader("SpikeGadgets", "SpikeGadgets"),
    ".vhdr": Reader("BrainVision", "BrainVision"),
    ".trc": Reader("Micromed", "Micromed"),
    ".edr": Reader("WinEDR", "WinEdr"),
    ".wcp": Reader("WinWCP", "WinWcp"),
    **dict.fromkeys((".axgd", ".axgx"), Reader("AxoGraph", "Axograph")),
}
_OPTIONS: dict[str, dict[str, Any]] = {"Spike2": {"try_signal_grouping": False}, "Plexon": {"progress_bar": False}}
_MAX_FILES_SEARCHED = 5000


def read(path: Path) -> Recording:
    rawio = import_extra("neo.rawio", "formats", f"{path}: reading this format")
    reader, source = _locate(path)
    opener, options = getattr(rawio, f"{reader.name}RawIO"), _OPTIONS.get(reader.name, {})
    if reader.name == "Blackrock":
        options = {"nsx_to_load": int(source.suffix[-1]), "load_nev": False}
    if "gap_tolerance_ms" in inspect.signature(opener).parameters:
        options = options | {"gap_tolerance_ms": 0.1}  # a pause starts a new block, where the default refuses the file
    with limits.refusing(path, reader.title), contextlib.redirect_stdout(io.StringIO()):
        if reader.name == "Axon":
            _check_axon_sections(source)
        raw = opener(str(source), **options)
        raw.parse_header()
        segments = [(block, n) for block in range(raw.block_count()) for n in range(raw.segment_count(block))]
        limits.check(path, len(segments) * len(raw.header["signal_channels"]), limits.MAX_CHANNELS, "channels")
        parts = [list(_channels(raw, *segment)) for segment in segments]
    return Recording(path, reader.title, in_parts("sweep" if reader.name in ("Axon", "WinWcp") else "block", parts))


def _locate(path: Path) -> tuple[Reader, Path]:
    """The reader, and the file or folder that it wants."""
    if path.is_file():
        reader = READERS[path.suffix.lower()]
        if reader.name == "Tdt":
            return reader, path.with_suffix(".tsq")  # this block alone, and not the tank around it
        return reader, path.parent if reader.takes_folder else path
    found = [file for file in islice(path.rglob("*"), _MAX_FILES_SEARCHED) if file.suffix.lower() in READERS]
    readers = {READERS[file.suffix.lower()] for file in found}
    if len(found) == 1 and not READERS[found[0].suffix.lower()].takes_folder:
        return _locate(found[0])
    if len(readers) != 1 or not (reader := readers.pop()).takes_folder:
        raise InputError(
            f"{path}: is a folder, and not that of one Open Ephys, TDT, Neuralynx or SpikeGLX recording. Name a file."
        )
    blocks = [file for file in found if file.suffix.lower() == ".tsq"]
    return reader, blocks[0] if len(blocks) == 1 else path


def _check_axon_sections(path: Path) -> None:
    """neo would loop over any count of entries that the header claims."""
    with path.open("rb") as file:
        header = file.read(364)
    for block, size, count in struct.iter_unpack("<IIi4x", header[76:]) if header.startswith(b"ABF2") else ():
        # The strings' section gives the size of all its entries together.
        if count > 0 and max(block * 512 + size, count if size else count * 512) > path.stat().st_size:
            raise ValueError("its header declares more than the file holds")


def _channels(raw: Any, block: int, segment: int) -> Iterator[Channel]:
    everything = raw.header["signal_channels"]
    for stream, about in enumerate(raw.header["signal_streams"]):
        n_samples = int(raw.get_signal_size(block, segment, stream))
        start_s = float(raw.get_signal_t_start(block, segment, stream) or 0)
        for column, each in enumerate(everything[everything["stream_id"] == about["id"]]):
            gain, offset = float(each["gain"]), float(each["offset"])
            is_raw = (gain, offset) == (1, 0) and np.dtype(each["dtype"]).kind in "iu"
            unit = str(each["units"]).strip() or "counts" * is_raw
            read = partial(_samples, raw, (block, segment), stream, column, gain, offset)
            channel = Channel(str(each["name"]), n_samples, read, float(each["sampling_rate"]), unit, start_s)
            is_plexon = type(raw).__name__ == "PlexonRawIO"
            yield from plexon.fragments(raw, int(each["id"]), gain, channel) if is_plexon else [channel]


def _samples(
    raw: Any, segment: tuple[int, int], stream: int, column: int, gain: float, offset: float, first: int, stop: int
) -> NDArray[np.float64]:
    return raw.get_analogsignal_chunk(*segment, first, stop, stream, [column])[:, 0].astype(np.float64) * gain + offset
