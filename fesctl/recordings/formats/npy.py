"""NumPy's .npy, streamed, and .npz. Pickled objects are never loaded."""

import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from fesctl.recordings import limits
from fesctl.recordings.formats.stored import Interleaved
from fesctl.recordings.formats.variables import channels_in
from fesctl.recordings.recording import Channel, Recording
from fesctl.support.errors import InputError


def read(path: Path) -> Recording:
    try:
        return _read_archive(path) if path.suffix.lower() == ".npz" else _read_array(path)
    except ValueError as error:
        if "object" in str(error).lower():
            raise InputError(
                f"{path}: holds Python objects, which are never loaded. Save an array of numbers."
            ) from error
        raise


def _read_archive(path: Path) -> Recording:
    with zipfile.ZipFile(path) as archive:
        limits.check(path, sum(entry.file_size for entry in archive.infolist()), limits.MAX_LOADED_BYTES, "bytes")
    with np.load(path, allow_pickle=False) as arrays:
        return Recording(path, "NumPy", list(channels_in(path, dict(arrays))))


def _read_array(path: Path) -> Recording:
    array = np.lib.format.open_memmap(path, mode="r")
    values = np.squeeze(array)
    if array.dtype.kind not in "iufb" or values.ndim not in (1, 2):
        raise InputError(
            f"{path}: holds {array.dtype} of shape {array.shape}. Save real numbers, with one column a channel."
        )
    rows = np.atleast_2d(values)
    rows = rows if len(rows) < rows.shape[1] else rows.T
    limits.check(path, len(rows), limits.MAX_CHANNELS, "channels")
    channels = []
    for row in range(len(rows)):
        if rows.flags.c_contiguous:
            read = partial(Interleaved(path, array.offset + row * rows[0].nbytes, array.dtype, 1).column, 0)
        else:
            read = partial(Interleaved(path, array.offset, array.dtype, len(rows)).column, row)
        channels.append(Channel(str(row + 1), rows.shape[1], read))
    return Recording(path, "NumPy", channels)
