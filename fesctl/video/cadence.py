"""Cadence from the trunk's sway and the feet's alternation.

Each cue changes sign between a left and a right step, so it repeats once a stride and holds almost nothing at the
step frequency. That is what keeps the answer in the right octave, where width and height mix the two.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fesctl.video.common import STRIDE_RANGE_HZ, Floats, NoWalk
from fesctl.video.walk import FILM_MORE, MIN_STEPS, Walk

_RATE_HZ = 30.0
_SLOW_TREND_S = 0.7
# In body heights. Below these a cue is rounding of the outline, however regular.
_NOISE_FLOORS = {"head sway": 0.002, "trunk sway": 0.002, "shins": 0.002, "feet": 0.003, "lower foot": 0.01}
_LEG_CUES = slice(2, None)
_MIN_LEG_RHYTHM = 0.25


@dataclass(frozen=True)
class Cadence:
    steps_per_min: float
    confidence: float  # 0 to 1
    steps: float
    time_s: Floats
    cues: dict[str, Floats]  # in body heights, without their trends; NaN between usable frames
    step_times_s: Floats

    @property
    def stride_hz(self) -> float:
        return self.steps_per_min / 120


def measure_cadence(walk: Walk) -> Cadence:
    time_s, weight, raw = _even_cues(walk)
    # The search runs past both ends of the range, or a harmonic of a rhythm outside it would pass for the cadence.
    low_hz, high_hz = STRIDE_RANGE_HZ
    lowest_hz = np.clip(2 / np.ptp(time_s), low_hz / 3, 0.9 * low_hz)
    candidates_hz = np.arange(lowest_hz, 2 * high_hz, min(0.01, 0.1 / np.ptp(time_s)))
    trend_s = _SLOW_TREND_S
    for _ in range(2):  # the second time, the trend is as supple as the stride allows
        cues = raw - _trend(raw, weight, trend_s)
        levelled = _level(cues, weight, 1.5 * trend_s)
        shares, _ = _sinusoid_fits(time_s, weight, levelled, candidates_hz)
        stride_hz = candidates_hz[_evidence(shares).argmax()]
        trend_s = 0.4 / stride_hz
        candidates_hz = candidates_hz[np.abs(candidates_hz / stride_hz - 1) < 0.25]

    phase, strength = _follow_phase(time_s, weight, levelled, stride_hz)
    stride_hz = _steady_rate_hz(time_s, phase, weight * strength)
    shares = _sinusoid_fits(phase / (2 * np.pi), weight, levelled, np.ones(1))[0][0]
    confidence = float(np.sort(shares)[-3:].mean())
    steps = 2 * stride_hz * weight.sum() / _RATE_HZ
    if round(steps) < MIN_STEPS:
        raise NoWalk(f"too few steps: fewer than {MIN_STEPS} in the {np.ptp(time_s):.1f} s of motion. {FILM_MORE}")
    if confidence < _chance(weight.sum() / _RATE_HZ) or shares[_LEG_CUES].max() < _MIN_LEG_RHYTHM:
        raise NoWalk(f"no steps found: something moves, but no legs alternate in a steady rhythm. {FILM_MORE}")
    if not low_hz <= stride_hz <= high_hz:
        raise NoWalk(
            f"the steps lie outside {120 * low_hz:.0f} to {120 * high_hz:.0f} a minute. "
            "For masks, slow motion or time lapse, give the rate at which it was filmed with --fps."
        )
    half_turns = np.pi * np.arange(np.ceil(phase[0] / np.pi), phase[-1] / np.pi)
    return Cadence(
        steps_per_min=120 * stride_hz,
        confidence=confidence,
        steps=float(steps),
        time_s=time_s,
        cues=dict(zip(_NOISE_FLOORS, np.where(weight > 0, cues, np.nan), strict=True)),
        step_times_s=np.interp(half_turns, phase, time_s),
    )


def _chance(seconds: float) -> float:
    """The most confidence that a wandering outline earns by luck, which is more in a short clip."""
    return 0.22 + 0.5 / math.sqrt(seconds)


def _even_cues(walk: Walk) -> tuple[Floats, Floats, Floats]:
    """Evenly spaced times, a weight that is 0 inside gaps, and the cues (one a row) in body heights."""
    series = walk.series
    time_s = np.arange(series.time_s[0], series.time_s[-1], 1 / _RATE_HZ)
    gaps_s = np.diff(series.time_s)[np.searchsorted(series.time_s[:-1], time_s, side="right") - 1]
    sway = series.head_x_px / walk.steady_height_px, series.trunk_x_px / walk.steady_height_px
    cues = (*sway, series.shin_offset, series.foot_offset, series.lower_foot)
    return time_s, (gaps_s < 0.25).astype(float), np.array([np.interp(time_s, series.time_s, cue) for cue in cues])


def _blur(rows: NDArray[np.inexact], sigma_s: float) -> NDArray[np.inexact]:
    reach = round(4 * sigma_s * _RATE_HZ)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma_s * _RATE_HZ)) ** 2)
    return np.apply_along_axis(lambda row: np.convolve(row, kernel / kernel.sum())[reach:-reach], -1, rows)


def _trend(cues: Floats, weight: Floats, sigma_s: float) -> Floats:
    """A local straight line, which follows a drift across the corridor to the very ends."""
    x = np.arange(len(weight)) / _RATE_HZ
    weight = weight + 1e-6
    total = _blur(weight, sigma_s)
    mean_x, mean_xx, mean_y, mean_xy = (_blur(weight * term, sigma_s) / total for term in (x, x * x, cues, x * cues))
    return mean_y + (mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2 + 1e-9) * (x - mean_x)


def _level(cues: Floats, weight: Floats, sigma_s: float) -> Floats:
    """Each cue over its local size, so that a burst of bad outlines counts no more than a clean stride."""
    floors = np.array(list(_NOISE_FLOORS.values()))[:, None]
    limit = 3 * np.maximum(np.median(np.abs(cues[:, weight > 0]), axis=1, keepdims=True), floors)
    cues = np.clip(cues, -limit, limit)
    return cues / np.sqrt(_blur(weight * cues**2, sigma_s) / (_blur(weight, sigma_s) + 1e-9) + floors**2)


def _sinusoid_fits(
    time_s: Floats, weight: Floats, levelled: Floats, rates_hz: Floats
) -> tuple[Floats, NDArray[np.complex128]]:
    """For each rate and cue, the share of the cue that a sinusoid explains, and that sinusoid's complex amplitude."""
    angles = 2 * np.pi * np.outer(rates_hz, time_s)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    projections = (waves * weight) @ levelled.T
    fitted = np.linalg.solve((waves * weight) @ waves.transpose(0, 2, 1) + 1e-9 * np.eye(2), projections)
    # A levelled cue has a mean square of 1 unless it lies near its noise floor.
    total = np.maximum(levelled**2 @ weight, 0.8 * weight.sum())
    return (fitted * projections).sum(axis=1) / total, fitted[:, 0] - 1j * fitted[:, 1]


def _evidence(shares: Floats) -> Floats:
    return -np.log(1.05 - shares).sum(axis=1)


def _follow_phase(time_s: Floats, weight: Floats, levelled: Floats, stride_hz: float) -> tuple[Floats, Floats]:
    """The stride's phase at each time, which drifts from a pure tone as the pace varies, and its strength."""
    shares, amplitudes = _sinusoid_fits(time_s, weight, levelled, np.array([stride_hz]))
    carrier = 2 * np.pi * stride_hz * time_s
    tone = amplitudes[0][:, None] * np.exp(1j * carrier)
    trust = weight / (1.1 - shares[0][:, None])
    # Least squares for one local gain and shift that all the cues share.
    sigma_s = 0.4 / stride_hz
    a, b = tone.real, -tone.imag
    aa, ab, bb, ay, by = (
        _blur((trust * term).sum(axis=0), sigma_s) for term in (a * a, a * b, b * b, a * levelled, b * levelled)
    )
    local = (bb * ay - ab * by + 1j * (aa * by - ab * ay)) / (aa * bb - ab**2 + 1e-9)
    return carrier + np.unwrap(np.angle(local)) + np.angle(amplitudes[0][2]), np.abs(local)


def _steady_rate_hz(time_s: Floats, phase: Floats, weight: Floats) -> float:
    return float(np.polyfit(time_s, phase, 1, w=weight + 1e-9)[0] / (2 * np.pi))
