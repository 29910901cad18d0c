"""How the sub-phases follow each other: a ring, with ways out for stumbles and for standing still."""

import numpy as np

from fesctl.detection.tracker import Floats

_LEAST_DWELL_FRAMES = 1.3
_SKIP = 0.05  # of a step along the ring, so that a stride can go twice as fast as any in training
_STUMBLES_A_STRIDE = 0.09
_ANYWHERE = 1e-6
_STAND_FROM_STANCE, _STAND_FROM_SWING, _STAND_ENDS = 2e-3, 2e-5, 0.01  # chances a frame
_STANDING_AT_START = 0.15


def share_states(total: int, durations: Floats) -> tuple[int, int]:
    """Sub-phases of stance and of swing, from their durations in frames. The shorter phase gets shorter ones."""
    shares = np.sqrt(durations) / np.sqrt(durations).sum()
    stance, swing = np.maximum(np.minimum(np.round(total * shares), durations // _LEAST_DWELL_FRAMES), 1)
    return int(stance), int(swing)


def transitions(counts: tuple[int, int], durations: Floats, n_stands: int) -> tuple[Floats, Floats]:
    """The chances at the start, and the matrix of one frame, over stance's states, swing's, and the stands."""
    n_stance, n_ring = counts[0], sum(counts)
    stance, swing, stands = slice(0, n_stance), slice(n_stance, n_ring), slice(n_ring, None)
    ring = np.arange(n_ring)
    dwells = np.repeat(durations / counts, counts)
    skips = np.where((ring == n_stance - 1) | (ring == n_ring - 1), 0, _SKIP)
    leaving = np.minimum(1 / (dwells * (1 + skips)), 0.9)
    matrix = np.zeros((n_ring + n_stands, n_ring + n_stands))
    matrix[ring, ring] = 1 - leaving
    matrix[ring, (ring + 1) % n_ring] += leaving * (1 - skips)
    matrix[ring, (ring + 2) % n_ring] += leaving * skips

    # A stumble ends either phase early, starts a swing again, or moves to any part of a stance.
    stumble = _STUMBLES_A_STRIDE / durations.sum()
    matrix[:n_ring, n_stance] += stumble
    matrix[swing, 0] += stumble
    matrix[stance, stance] += stumble / n_stance
    matrix[:n_ring, :n_ring] += _ANYWHERE

    matrix[stance, stands] = _STAND_FROM_STANCE / n_stands
    matrix[swing, stands] = _STAND_FROM_SWING / n_stands
    matrix[stands, stands] = (1 - _STAND_ENDS) * np.eye(n_stands) + 0.3 * _STAND_ENDS / n_stands
    matrix[stands, stance] = 0.5 * _STAND_ENDS / n_stance
    matrix[stands, n_stance] = 0.2 * _STAND_ENDS
    start = np.append(
        dwells / dwells.sum() * (1 - _STANDING_AT_START), np.full(n_stands, _STANDING_AT_START / n_stands)
    )
    return start, matrix / matrix.sum(axis=1, keepdims=True)
