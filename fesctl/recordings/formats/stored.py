"""Samples that stay in their file until they are asked for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Interleaved:
    """Plain reads, since the pages of a memory map would count as the process's memory until it ends."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    width: int  # values a sample time

    def column(self, column: int, first: int, stop: int) -> NDArray[Any]:
        start = self.offset + first * self.width * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, (stop - first) * self.width, offset=start)
        return values[column :: self.width]


@dataclass(frozen=True)
class Stored:
    """An HDF5 dataset. It holds no open file, so a list may name thousands."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, dataset: Any) -> "Stored":
        return cls(Path(dataset.file.filename), dataset.name, dataset.shape, dataset.dtype)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        import h5py

        with h5py.File(self.path, "r") as file:
            return file[self.name][index]
