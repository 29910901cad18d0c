"""Peaks timed between frames, since a camera frame is as long as the delays that are measured."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_POWERS = (0.7, 1.0, 1.4, 2.0)  # from a cusp, through a corner, to a parabola
_PLACES = 65  # tried for each vertex
_ENOUGH_PEAKS = 200  # to choose the shape
_MAX_FRAMES = 60  # on a side; a faster camera adds nothing


def time_peaks(values: Floats, peaks: NDArray[np.int64], depth: float, reach: float) -> Floats:
    """The vertices, in frames, of peaks that share a shape. Each side is fitted down `depth` or out `reach` frames.

    The swing's side of a peak is far steeper than the stance's, and one parabola would lie some 10 ms into the stance.
    So each side is a curve of its own, with the power that suits these peaks best.
    """
    vertices = peaks.astype(np.float64)
    for _ in range(2 if len(peaks) else 0):
        centres = np.rint(vertices).astype(np.int64)
        before, after = (_span(values, centres, side, depth, reach) for side in (-1, 1))
        offsets = np.arange(-before, after + 1)
        windows = values.take(centres[:, None] + offsets, mode="clip")
        windows -= windows.mean(axis=1, keepdims=True)
        leeway = max(0.4 * reach, 1.0)
        places = np.linspace(-min(leeway, before - 1), min(leeway, after - 1), _PLACES)
        away = offsets - places[:, None]
        shapes = [_shape(away, powers) for powers in product(_POWERS, repeat=2)]
        best = max(shapes, key=lambda shape: _explained(windows[:_ENOUGH_PEAKS], *shape).max(axis=0).sum())
        explained = _explained(windows, *best)
        vertices = np.where(explained.max(axis=0) > 0, centres + places[explained.argmax(axis=0)], vertices)
    return vertices


def _span(values: Floats, centres: NDArray[np.int64], side: int, depth: float, reach: float) -> int:
    steps = np.arange(min(round(reach), _MAX_FRAMES) + 2)
    usual = values.take(centres[:, None] + side * steps, mode="clip").mean(axis=0)
    drops = usual[0] - usual
    return max(int(np.argmax(drops >= min(depth, drops.max()))), 2)


def _shape(away: Floats, powers: tuple[float, ...]) -> tuple[Floats, Floats]:
    """For each place of the vertex: the two sides' curves, and what turns a window into their steepness."""
    sides = -np.stack([np.maximum(-away, 0) ** powers[0], np.maximum(away, 0) ** powers[1]], axis=2)
    sides -= sides.mean(axis=1, keepdims=True)
    return sides, np.linalg.inv(sides.transpose(0, 2, 1) @ sides).astype(np.float64)


def _explained(windows: Floats, sides: Floats, inverse: Floats) -> Floats:
    """Shape (places, windows): the sum of squares that a least-squares fit explains, or 0 where it is no peak."""
    moments = windows @ sides
    steepness = moments @ inverse
    return np.where((steepness > 0).all(axis=2), (steepness * moments).sum(axis=2), 0.0)
