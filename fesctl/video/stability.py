"""The stability index (Eq. 16): how far each parameter moves between repeated walks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np


@dataclass(frozen=True)
class Stability:
    parameter: str
    index: float  # the paper's C, in the parameter's own unit
    relative: float  # the mean difference between two repeats, as a share of the parameter's usual size
    score: float  # the paper's D, from the relative differences: nearest 1 is the most stable


def stability(walks: Sequence[Mapping[str, float]], groups: Sequence[object]) -> list[Stability]:
    """Most stable first. Walks of one group are repeats; with no repeats the result is empty."""
    pairs = np.array([pair for pair in combinations(range(len(walks)), 2) if groups[pair[0]] == groups[pair[1]]])
    if not len(pairs):
        return []
    indices, relative = {}, {}
    for name in walks[0]:
        values = np.array([walk[name] for walk in walks])
        differences, size = np.abs(values[pairs[:, 0]] - values[pairs[:, 1]]), np.abs(values).mean()
        if name.endswith("_rad"):
            differences, size = np.minimum(differences, 2 * math.pi - differences), math.pi / 2
        indices[name] = 2 * float(differences.sum())  # Eq. 16 counts each pair both ways
        relative[name] = float(differences.mean() / size) if size else 0.0
    total = sum(relative.values()) or 1.0
    return [
        Stability(name, indices[name], relative[name], 1 - relative[name] / total)
        for name in sorted(relative, key=relative.__getitem__)
    ]
