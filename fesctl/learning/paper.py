"""Trains the detector of Chu et al. 2013: basis, PCA, and a mixture for each phase."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.paper import Mixture, PaperParameters
from fesctl.detection.timing import FrameTiming
from fesctl.learning.basis import Magnitudes, Windows, discriminant_bases, energy_maps
from fesctl.learning.mixture import Floats, Gaussians
from fesctl.learning.order_search import search_order
from fesctl.learning.projection import MAX_EXACT_FEATURES, Moments, Projection
from fesctl.recordings.trial import STANCE, SWING, UNKNOWN, Trial

DIMENSIONS = 3
MAX_WINDOWS_A_PHASE = 4000  # for its mixture: more take longer and are no more accurate
_MAX_SAMPLE_VALUES = 12_000_000  # of a phase: bounds the memory that many channels or a high rate take
_BLOCK_VALUES = 500_000


def fit_paper(trials: Sequence[Trial], timing: FrameTiming, seed: int) -> PaperParameters:
    """Reads the trials block by block, so that memory does not grow with their length."""
    n_channels, n_samples = len(trials[0].signal.channels), timing.window_samples
    phases = np.concatenate([trial.window_phases(timing) for trial in trials])
    known = phases != UNKNOWN
    maps = energy_maps(
        ((windows, phases[rows]) for windows, rows in window_blocks(trials, timing)), n_channels, n_samples
    )
    bases = discriminant_bases(maps, n_samples)
    magnitudes = Magnitudes(bases, n_samples)

    def features(chosen: NDArray[np.bool_]) -> Iterator[NDArray[np.float32]]:
        blocks = window_blocks(trials, timing)
        return (magnitudes(windows[chosen[rows]]) for windows, rows in blocks if chosen[rows].any())

    sampled = sample_windows(phases, n_channels * n_samples, seed)
    sample = np.concatenate(list(features(sampled)))
    units = np.repeat(channel_units(maps, n_samples, int(known.sum())), magnitudes.widths)
    exact = len(units) <= MAX_EXACT_FEATURES
    projection = Projection.fit(Moments.of(features(known), len(units)) if exact else sample, units, DIMENSIONS)
    points = projection(sample)
    stance, swing = (search_order(points[phases[sampled] == p], np.random.default_rng(seed)) for p in (STANCE, SWING))
    return PaperParameters(
        bases=[list(basis) for basis in bases],
        mean=projection.mean.tolist(),
        components=projection.components.tolist(),
        scale=projection.scale.tolist(),
        variance_share=float(projection.variance_shares.sum()),
        stance=_stored(stance),
        swing=_stored(swing),
        stance_prior=float(np.mean(phases[known] == STANCE)),
    )


def window_blocks(trials: Sequence[Trial], timing: FrameTiming) -> Iterator[tuple[Windows, slice]]:
    """Blocks of windows, each with its place among the windows of all the trials."""
    first = 0
    for trial in trials:
        block_frames = max(1, _BLOCK_VALUES // (len(trial.signal.channels) * timing.frame_start(1)))
        for windows in trial.window_blocks(timing, block_frames):
            yield windows, slice(first, first + len(windows))
            first += len(windows)


def sample_windows(phases: NDArray[np.int8], window_values: int, seed: int) -> NDArray[np.bool_]:
    """Marks the windows that the mixtures learn from: all of a phase's, or a seeded sample where it has very many."""
    limit = max(200, min(MAX_WINDOWS_A_PHASE, _MAX_SAMPLE_VALUES // window_values))
    random = np.random.default_rng(seed)
    sampled = np.zeros(len(phases), dtype=np.bool_)
    for phase in (STANCE, SWING):
        sampled[random.permutation(np.flatnonzero(phases == phase))[:limit]] = True
    return sampled


def channel_units(maps: Floats, n_samples: int, n_windows: int) -> Floats:
    """Each channel's RMS. Dividing by it keeps a channel with a high gain from taking over the PCA."""
    rms = np.sqrt(maps[:, :, :n_samples].sum(axis=(0, 2)) / (n_windows * n_samples))
    return np.where(rms > 0, rms, 1.0)


def _stored(mixture: Gaussians) -> Mixture:
    return Mixture(
        weights=mixture.weights.tolist(), means=mixture.means.tolist(), covariances=mixture.covariances.tolist()
    )
