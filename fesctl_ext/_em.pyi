import numpy as np
from numpy.typing import NDArray

class ExpectationMaximisation:
    def __init__(
        self,
        points: NDArray[np.float64],
        mass: NDArray[np.float64] | None,
        nu: NDArray[np.float64],
        gamma: float,
        eta: float,
        alpha: float,
        beta: float,
        floor: float,
    ) -> None: ...
    def refine(
        self,
        weights: NDArray[np.float64],
        means: NDArray[np.float64],
        covariances: NDArray[np.float64],
        max_steps: int,
        tolerance: float,
    ) -> tuple[float, NDArray[np.float64]]: ...
