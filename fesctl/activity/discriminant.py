"""Linear and kernel discriminant analysis (Khan et al. 2010, Eq. 3-15)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from fesctl.activity.windows import Doubles

_BLOCK_POINTS = 1000


def fit_discriminants(
    points: Doubles, labels: NDArray[np.intp], ridge: float, expand: Callable[[Doubles], Doubles] = np.asarray
) -> tuple[Doubles, Doubles]:
    """Weights, a row for each discriminant with the best first, and the bias that centres them.

    With `expand` giving the kernel between points and landmarks this is Eq. 12, KWK a = lambda KK a, for a centred
    kernel, and exactly that where every point is a landmark. Summing by blocks keeps memory to landmarks squared.
    """
    members = np.eye(labels.max() + 1)
    width = expand(points[:1]).shape[1]
    sums, products = np.zeros((len(members), width)), np.zeros((width, width))
    for first in range(0, len(points), _BLOCK_POINTS):
        block = expand(points[first : first + _BLOCK_POINTS])
        sums += members[labels[first : first + _BLOCK_POINTS]].T @ block
        products += block.T @ block
    counts = np.bincount(labels)[:, None]
    mean = sums.sum(axis=0) / len(points)
    offsets = sums / counts - mean
    between = offsets.T @ (offsets * counts) / len(points)
    total = products / len(points) - np.outer(mean, mean)
    # Without a ridge, each training class collapses to a point.
    total[np.diag_indices(width)] += ridge * np.trace(total) / width + 1e-10
    _, vectors = eigh(between, total, subset_by_index=(max(width - len(members) + 1, 0), width - 1))
    weights = vectors.T[::-1]
    return weights, -weights @ mean
