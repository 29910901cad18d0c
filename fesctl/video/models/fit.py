"""What every model is fitted to, what it returns, and the optimiser that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fesctl.video.common import Floats

Side: TypeAlias = Literal["width", "height"]
SIDES: tuple[Side, ...] = ("width", "height")
GAMMA_RANGE_S = (0.05, 1000.0)
_MAX_ITERATIONS = 30
_TOLERANCE = 1e-4  # of the sum of squares


@dataclass(frozen=True)
class Sizes:
    """A walk as the papers see it. A walk away from the camera is a walk toward it, played backward."""

    lag_s: Floats  # from the frame nearest the camera: the papers' n - i, in seconds
    width_px: Floats
    height_px: Floats

    def of(self, side: Side) -> Floats:
        return self.width_px if side == "width" else self.height_px


@dataclass(frozen=True)
class Fit:
    """One model of one series."""

    observed_px: Floats
    fitted_px: Floats
    n_parameters: float  # the effective number, where some are penalised
    parameters: dict[str, float]
    steps_per_min: float | None = None

    @property
    def rss(self) -> float:
        return float(np.sum((self.observed_px - self.fitted_px) ** 2))

    @property
    def aic(self) -> float | None:
        """For Gaussian errors, whose variance is one more parameter, as in the speed paper's Table I."""
        n = len(self.observed_px)
        return n * (math.log(2 * math.pi * self.rss / n) + 1) + 2 * (self.n_parameters + 1) if self.rss else None

    @property
    def corrected_aic(self) -> float | None:
        """None where the frames are too few: the formula's penalty would be negative."""
        k = self.n_parameters + 1
        spare = len(self.observed_px) - k - 1
        return None if self.aic is None or spare <= 0 else self.aic + 2 * k * (k + 1) / spare


def minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    bounds: tuple[Floats, Floats],
) -> Floats:
    """Levenberg-Marquardt within bounds. Importing SciPy's takes longer than all the fits of a walk."""
    low, high = bounds
    point, damping = np.clip(start, low, high), 1e-4
    misses = residuals(point)
    for _ in range(_MAX_ITERATIONS):
        slopes = jacobian(point)
        gradient = misses @ slopes
        free = ~((point <= low) & (gradient > 0) | (point >= high) & (gradient < 0))
        curvature = slopes.T @ slopes * np.outer(free, free)
        scale = np.diag(curvature.diagonal() + 1e-9)
        while True:
            trial = np.clip(point - np.linalg.solve(curvature + damping * scale, gradient * free), low, high)
            trial_misses = residuals(trial)
            gain = misses @ misses - trial_misses @ trial_misses
            if gain > 0:
                break
            damping *= 10
            if damping > 1e6:
                return point
        point, misses, damping = trial, trial_misses, max(damping / 5, 1e-9)
        if gain < _TOLERANCE * (misses @ misses):
            break
    return point
