"""Virtual coordinates (Eq. 14 and 15): where the swing model must be read for it to match each frame.

A free coordinate for each frame makes more parameters than frames, and fits anything. Here the coordinate is a smooth
curve that pays for straying from a steady walk, and it counts by its effective number of parameters.
"""

from dataclasses import dataclass

import numpy as np

from fesctl.video.common import Floats
from fesctl.video.models.fit import Fit, minimise
from fesctl.video.models.swing import NUDGE, Swing

_KNOT_S = 0.125  # four a step
_MAX_KNOTS = 160
# A change of speed by this share of the mean, or by this share a second, costs as much as a usual miss.
_SPEED_SPREAD = 0.2
_ACCELERATION_SPREAD_PER_S = 3.0
_PIN_S = 1e-4
_MAX_SHIFT_S = 1.0


@dataclass(frozen=True)
class Pace:
    """Speed as a share of the walk's mean speed, and its change a second."""

    time_s: Floats
    speed: Floats
    acceleration_per_s: Floats


def fit_virtual(swing: Swing, lag_s: Floats, steady: Fit) -> tuple[Fit, Floats]:
    """The fit and its coordinates, starting from the same swing at a steady speed."""
    size_px, n_own = steady.observed_px, len(steady.parameters)
    basis, penalty = _spline(lag_s)
    penalty = np.hstack([np.zeros((len(penalty), n_own)), penalty * _noise_px(lag_s, steady)])

    def coordinates_s(point: Floats) -> Floats:
        return lag_s + basis @ point[n_own:]

    def residuals(point: Floats) -> Floats:
        return np.concatenate([swing.curve(point[:n_own], coordinates_s(point)) - size_px, penalty @ point])

    def jacobian(point: Floats) -> Floats:
        own, at_s = point[:n_own], coordinates_s(point)
        by_lag = (swing.curve(own, at_s + NUDGE) - swing.curve(own, at_s)) / NUDGE
        return np.vstack([np.hstack([swing.slopes(own, at_s), by_lag[:, None] * basis]), penalty])

    low, high = np.array([*swing.ranges.values(), *[(-_MAX_SHIFT_S, _MAX_SHIFT_S)] * basis.shape[1]]).T
    start = np.concatenate([list(steady.parameters.values()), np.zeros(basis.shape[1])])
    point = minimise(residuals, jacobian, start, (low, high))
    # The trace of the hat matrix: how far the fit follows each frame's own value.
    n_effective = float(np.sum(np.linalg.qr(jacobian(point)).Q[: len(lag_s)] ** 2))
    return swing.as_fit(point[:n_own], size_px, coordinates_s(point), n_effective), coordinates_s(point)


def pace(time_s: Floats, width_coordinates_s: Floats, height_coordinates_s: Floats) -> Pace:
    """The papers' first and second differences of the mean of the two coordinates."""
    coordinates_s = (width_coordinates_s + height_coordinates_s) / 2
    speed = np.gradient(coordinates_s, time_s) * np.ptp(time_s) / (coordinates_s[-1] - coordinates_s[0])
    return Pace(time_s, speed, np.gradient(speed, time_s))


def _noise_px(lag_s: Floats, steady: Fit) -> float:
    """The quick part of the misses. The slow part is the change of speed that is being looked for."""
    misses = steady.observed_px - steady.fitted_px
    apart = max(1, round(_KNOT_S * len(lag_s) / lag_s.max()))
    return float(np.std(misses[apart:] - misses[:-apart]) / np.sqrt(2))


def _spline(lag_s: Floats) -> tuple[Floats, Floats]:
    """Cubic B-splines at each frame, and the rows that penalise their weights."""
    spacing_s = max(_KNOT_S, lag_s.max() / _MAX_KNOTS)
    offset = np.abs(lag_s[:, None] / spacing_s - np.arange(-1, lag_s.max() / spacing_s + 2))
    basis = (np.maximum(2 - offset, 0) ** 3 - 4 * np.maximum(1 - offset, 0) ** 3) / 6
    weights = np.eye(basis.shape[1])
    frames_a_knot = np.sqrt(len(lag_s) / len(weights))  # so that the frame rate does not change the balance
    speed = frames_a_knot * np.diff(weights, axis=0) / spacing_s / _SPEED_SPREAD
    acceleration = frames_a_knot * np.diff(weights, 2, axis=0) / spacing_s**2 / _ACCELERATION_SPREAD_PER_S
    # Shifting every coordinate is the same as changing gamma and the phases, so the nearest frame stays at zero.
    return basis, np.vstack([speed, acceleration, basis[lag_s.argmin()] / _PIN_S])
