from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fesctl_ext.kernel import Kernel

TAIL_POWER: int

class BandEnergies:
    def __init__(self, n_samples: int, nodes: Sequence[str]) -> None: ...
    def __call__(self, windows: ArrayLike) -> NDArray[np.float32]: ...

class Filter(Kernel):
    def __init__(
        self,
        *,
        projection: ArrayLike,
        offset: ArrayLike,
        means: ArrayLike,
        whiteners: ArrayLike,
        heights: ArrayLike,
        floors: ArrayLike,
        stance: ArrayLike,
        transitions: ArrayLike,
        start: ArrayLike,
        gain_shifts: ArrayLike,
        gain_prior: ArrayLike,
        gain_jump: float,
        hysteresis: float,
        debounce: float,
        settling: float,
    ) -> None: ...

class TrackerKernel(Kernel):
    def __init__(self, n_samples: int, nodes: Sequence[str], energy_floors: ArrayLike, tracker: Filter) -> None: ...
