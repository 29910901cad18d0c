"""The local discriminant basis (Saito and Coifman 1995), and the magnitudes of a window's coefficients in it."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.wavelets import WaveletPackets, level_nodes, levels_for, node_samples
from fesctl.learning.mixture import Floats
from fesctl.recordings.trial import STANCE, SWING

Windows = NDArray[np.float32]  # (windows, channels, samples)
Bases = tuple[tuple[str, ...], ...]  # the nodes of each channel

_MIN_ENERGY_SHARE = 1e-12  # keeps the logarithm finite for a coefficient that is always zero
_TIE = 1e-9


def tree_nodes(n_samples: int) -> list[str]:
    """Every node, from the window itself down to the leaves."""
    return [node for level in range(levels_for(n_samples) + 1) for node in level_nodes(level)]


def energy_maps(blocks: Iterable[tuple[Windows, NDArray[np.int8]]], n_channels: int, n_samples: int) -> Floats:
    """The summed squares of the whole tree's coefficients, shaped (SWING and STANCE, channels, coefficients).

    `blocks` gives windows and their phases. The maps of several trials add up.
    """
    packets = WaveletPackets(n_samples, tree_nodes(n_samples))
    maps = np.zeros((2, n_channels, packets.n_coefficients))
    for windows, phases in blocks:
        for phase in (SWING, STANCE):
            for channel in range(n_channels if np.any(phases == phase) else 0):
                coefficients = packets.coefficients(windows[phases == phase, channel])
                maps[phase, channel] += np.einsum("wc,wc->c", coefficients, coefficients, dtype=np.float64)
    return maps


def discriminant_bases(maps: Floats, n_samples: int) -> Bases:
    return tuple(_best_basis(maps[:, channel], n_samples) for channel in range(maps.shape[1]))


def _best_basis(maps: Floats, n_samples: int) -> tuple[str, ...]:
    totals = maps[:, :n_samples].sum(axis=1, keepdims=True)
    p, q = np.maximum(maps / np.where(totals > 0, totals, 1), _MIN_ENERGY_SHARE)
    nodes = tree_nodes(n_samples)
    starts = np.cumsum([0, *(node_samples(n_samples, len(node)) for node in nodes[:-1])])
    worths = dict(zip(nodes, np.add.reduceat((p - q) * np.log(p / q), starts), strict=True))

    def best(node: str) -> tuple[float, tuple[str, ...]]:
        if node + "a" in worths:
            (low_worth, low), (high_worth, high) = best(node + "a"), best(node + "d")
            if low_worth + high_worth > worths[node] + _TIE:
                return low_worth + high_worth, low + high
        return worths[node], (node,)

    return best("")[1]


class Magnitudes:
    """Windows to features: the absolute coefficients of each channel in its basis, end to end."""

    def __init__(self, bases: Sequence[Sequence[str]], n_samples: int) -> None:
        self._packets = [WaveletPackets(n_samples, basis) for basis in bases]
        self.widths = [packets.n_coefficients for packets in self._packets]

    def __call__(self, windows: Windows) -> NDArray[np.float32]:
        parts = [packets.coefficients(windows[:, channel]) for channel, packets in enumerate(self._packets)]
        features = np.hstack(parts) if len(parts) > 1 else parts[0]
        return np.abs(features, out=features)
