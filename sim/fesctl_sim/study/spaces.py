"""A fold's feature spaces. Basis, scaling and PCA all come from its training trials alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.wavelets import levels_for
from fesctl.learning.basis import Bases, Magnitudes, discriminant_bases
from fesctl.learning.mixture import Floats
from fesctl.learning.paper import channel_units, sample_windows
from fesctl.learning.projection import MAX_EXACT_FEATURES, Moments, Projection
from fesctl.recordings.trial import STANCE, UNKNOWN
from fesctl_sim.study.store import BLOCK_WINDOWS, StoredTrial
from fesctl_sim.study.tfd import tfd_units

MAX_DIMENSIONS = 10
_MAX_CACHED_FEATURES = 400  # so that the cached moments stay under 170 MB


@dataclass(frozen=True)
class Points:
    """The training sample and the test windows, in the same coordinates."""

    train: Floats
    test: Floats

    def first(self, dimensions: int) -> "Points":
        return Points(self.train[:, :dimensions], self.test[:, :dimensions])


class Spaces:
    def __init__(self, train: Sequence[StoredTrial], test: Sequence[StoredTrial], seed: int) -> None:
        self._train, self._test = train, test
        _, self._n_channels, self._n_samples = train[0].windows.shape
        by_trial = [trial.phases for trial in train]
        phases = np.concatenate(by_trial)
        sampled = sample_windows(phases, self._n_channels * self._n_samples, seed)
        self._sampled = np.split(sampled, np.cumsum([len(each) for each in by_trial])[:-1])
        self._n_known = int(np.sum(phases != UNKNOWN))
        self._maps = np.asarray(sum(trial.array("maps") for trial in train))
        self.is_stance: NDArray[np.bool_] = phases[sampled] == STANCE  # of the training sample
        self.stance_prior = float(np.sum(phases == STANCE) / self._n_known)  # of all the training windows

    @cached_property
    def wpt(self) -> Points:
        return self._project(discriminant_bases(self._maps, self._n_samples))

    @cached_property
    def wt(self) -> Points:
        levels = levels_for(self._n_samples)
        mallat = ("a" * levels, *("a" * level + "d" for level in reversed(range(levels))))
        return self._project((mallat,) * self._n_channels)

    @cached_property
    def tfd(self) -> Points:
        return self._project(())

    @cached_property
    def rbi(self) -> Points:
        """Each channel rectified and averaged over the window."""
        window = (("",),) * self._n_channels

        def integrate(blocks: Iterator[NDArray[np.float32]]) -> Floats:
            by_channel = (block.reshape(len(block), self._n_channels, -1) for block in blocks)
            return np.concatenate([block.mean(axis=2, dtype=np.float64) for block in by_channel])

        return Points(integrate(self._sample_blocks(window)), integrate(self._test_blocks(window)))

    def _project(self, bases: Bases) -> Points:
        sample = np.concatenate(list(self._sample_blocks(bases)))
        if not bases:
            units = tfd_units(sample, self._n_channels)
        else:
            widths = Magnitudes(bases, self._n_samples).widths
            units = np.repeat(channel_units(self._maps, self._n_samples, self._n_known), widths)
        source: Moments | NDArray[np.float32] = sample
        if len(units) <= MAX_EXACT_FEATURES:
            moments = _cached_moments if len(units) <= _MAX_CACHED_FEATURES else _moments
            source = Moments.total(moments(trial, bases, len(units)) for trial in self._train)
        projection = Projection.fit(source, units, MAX_DIMENSIONS)
        return Points(projection(sample), np.concatenate([projection(block) for block in self._test_blocks(bases)]))

    def _sample_blocks(self, bases: Bases) -> Iterator[NDArray[np.float32]]:
        for trial, sampled in zip(self._train, self._sampled, strict=True):
            yield from _features(trial, bases, np.flatnonzero(sampled))

    def _test_blocks(self, bases: Bases) -> Iterator[NDArray[np.float32]]:
        for trial in self._test:
            yield from _features(trial, bases, np.arange(len(trial.phases)))


def _features(trial: StoredTrial, bases: Bases, rows: NDArray[np.intp]) -> Iterator[NDArray[np.float32]]:
    """Magnitudes in `bases`, which the kernels make faster than a disk gives them; with no bases, the stored TFD."""
    source = trial.windows if bases else trial.array("tfd")
    transform = Magnitudes(bases, source.shape[-1]) if bases else np.asarray
    for first in range(0, len(rows), BLOCK_WINDOWS):
        yield transform(source[rows[first : first + BLOCK_WINDOWS]])


def _moments(trial: StoredTrial, bases: Bases, n_features: int) -> Moments:
    return Moments.of(_features(trial, bases, np.flatnonzero(trial.phases != UNKNOWN)), n_features)


# A subject's folds share all but one trial, and mostly choose the same basis.
_cached_moments = lru_cache(maxsize=128)(_moments)
