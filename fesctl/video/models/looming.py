"""Models with no gait in them: the two regression baselines, and scale registration (Eq. 5 and 7)."""

import numpy as np

from fesctl.video.common import Floats
from fesctl.video.models.fit import GAMMA_RANGE_S, Fit, minimise


def looming(gamma_s: float, lag_s: Floats) -> Floats:
    """A rigid body's size as a share of its size in the nearest frame. Gamma is that frame's distance / speed."""
    return gamma_s / (gamma_s + lag_s)


def rough_gamma_s(lag_s: Floats, size_px: Floats) -> float:
    """Needs no starting value, because gamma * size + lag * size is a constant."""
    columns = np.array([size_px, np.ones_like(size_px)])
    slope = np.linalg.solve(columns @ columns.T + 1e-9 * np.eye(2), columns @ (lag_s * size_px))[0]
    return float(np.clip(-slope, *GAMMA_RANGE_S)) if slope < 0 else GAMMA_RANGE_S[1]


def fit_regression(lag_s: Floats, size_px: Floats, order: int) -> Fit:
    return Fit(size_px, np.vander(lag_s, order + 1) @ np.polyfit(lag_s, size_px, order), order + 1, {})


def fit_scale(lag_s: Floats, size_px: Floats) -> Fit:
    def jacobian(point: Floats) -> Floats:
        return np.column_stack([point[1] * lag_s / (point[0] + lag_s) ** 2, looming(point[0], lag_s)])

    gamma_s = rough_gamma_s(lag_s, size_px)
    gamma_s, near_px = minimise(
        lambda point: point[1] * looming(point[0], lag_s) - size_px,
        jacobian,
        np.array([gamma_s, np.mean(size_px / looming(gamma_s, lag_s))]),
        (np.array([GAMMA_RANGE_S[0], 0]), np.array([GAMMA_RANGE_S[1], np.inf])),
    )
    return Fit(size_px, near_px * looming(gamma_s, lag_s), 2, {"gamma_s": gamma_s, "near_px": near_px})
