"""Samples that lie in a file at a fixed stride, read piece by piece."""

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
