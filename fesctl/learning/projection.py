"""Principal component analysis, from sums that add up across blocks and trials."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from fesctl.learning.mixture import Floats

# A covariance matrix of more features than this is too large and slow, so their PCA is made from a sample.
MAX_EXACT_FEATURES = 2000
_MIN_VARIANCE_SHARE = 1e-10


@dataclass(frozen=True)
class Moments:
    """The sum of (1, x)(1, x)' over feature vectors x: their count, sum and sum of products."""

    sums: Floats

    @classmethod
    def of(cls, blocks: Iterable[NDArray[np.floating]], n_features: int) -> Self:
        sums = np.zeros((n_features + 1, n_features + 1))
        for block in blocks:
            rows = np.ones((len(block), n_features + 1))
            rows[:, 1:] = block
            sums += rows.T @ rows
        return cls(sums)

    @classmethod
    def total(cls, parts: Iterable["Moments"]) -> Self:
        return cls(np.asarray(sum(part.sums for part in parts)))

    @property
    def mean(self) -> Floats:
        return self.sums[0, 1:] / self.sums[0, 0]

    @property
    def covariance(self) -> Floats:
        return self.sums[1:, 1:] / self.sums[0, 0] - np.outer(self.mean, self.mean)


@dataclass(frozen=True)
class Projection:
    """Features to their first principal components, each with unit variance in the training data."""

    mean: Floats  # (features,)
    components: Floats  # (dimensions, features)
    scale: Floats  # (dimensions,)
    variance_shares: Floats  # (dimensions,)

    @classmethod
    def fit(cls, source: Moments | NDArray[np.float32], units: Floats, dimensions: int) -> Self:
        """`source` is the features' moments, or a sample of them. Each feature is first divided by its `units`."""
        dimensions = min(dimensions, len(units))
        if isinstance(source, Moments):
            mean, covariance = source.mean, source.covariance / np.outer(units, units)
            variances, vectors = eigh(covariance, subset_by_index=(len(units) - dimensions, len(units) - 1))
            variances, axes, total = variances[::-1], vectors.T[::-1], np.trace(covariance)
        else:
            from sklearn.utils.extmath import randomized_svd

            mean = source.mean(axis=0, dtype=np.float64)
            centred = source - mean
            centred /= units
            _, singular, axes = randomized_svd(centred, dimensions, n_oversamples=30, n_iter=10, random_state=0)
            variances, total = singular**2 / len(source), np.einsum("nf,nf->", centred, centred) / len(source)
        # An axis has no sign of its own. Fixing one makes the model the same in every unit.
        axes = axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
        total = max(total, _MIN_VARIANCE_SHARE)
        scale = np.sqrt(np.maximum(variances, total * _MIN_VARIANCE_SHARE))
        return cls(mean, axes / units, scale, np.clip(variances / total, 0, 1))

    def __call__(self, features: NDArray[np.floating]) -> Floats:
        matrix = self.components.T / self.scale
        return features @ matrix - self.mean @ matrix
