"""A phone's export to times and accelerations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fesctl.support.errors import InputError


@dataclass(frozen=True)
class Recording:
    time_s: NDArray[np.float64]  # rising, from 0
    xyz_m_s2: NDArray[np.float64]  # shape (samples, 3)


def read_accelerometer(path: Path) -> Recording:
    raise InputError(f"{path}: accelerometer files cannot be read by this version.")
