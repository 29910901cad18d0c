"""EDF, EDF+ and BDF."""

from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fesctl.recordings import limits
from fesctl.recordings.recording import Channel, Recording
from fesctl.support.errors import import_extra


def read(path: Path) -> Recording:
    edfio = import_extra("edfio", "formats", f"{path}: reading EDF and BDF")
    with path.open("rb") as file:
        header = file.read(256)
    is_bdf = header.startswith(b"\xffBIOSEMI")
    if not is_bdf and not header.startswith(b"0 "):
        raise ValueError("it does not start as EDF or BDF does")
    if is_bdf:
        limits.check(path, path.stat().st_size, limits.MAX_LOADED_BYTES, "bytes")
    edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    is_broken = edf.reserved.endswith("+D") and not edf.is_continuous
    channels = [
        Channel(
            signal.label,
            signal.samples_per_data_record * edf.num_data_records,
            partial(_samples, signal),
            signal.sampling_frequency,
            signal.physical_dimension,
            problem="it has breaks in time (EDF+D), and its parts are never joined" * is_broken,
        )
        for signal in edf.signals
    ]
    declared = int(header[236:244])
    damage = f"is cut short: it holds {edf.num_data_records:,} records and declares {declared:,}."
    return Recording(path, "BDF" if is_bdf else "EDF", channels, damage=damage * (declared > edf.num_data_records))


def _samples(signal: Any, first: int, stop: int) -> NDArray[Any]:
    # The library takes seconds and rounds them to samples. Short of the last sample, it never sees a time past the end.
    return signal.get_data_slice(first / signal.sampling_frequency, (stop - 0.25) / signal.sampling_frequency)
