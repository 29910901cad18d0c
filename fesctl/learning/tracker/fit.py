"""Fits one tracker, of a given size, to labelled windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.tracker import Chain, Floats
from fesctl.learning.tracker.features import TrackerFeatures
from fesctl.learning.tracker.states import fit_looks
from fesctl.learning.tracker.stride import share_states, transitions
from fesctl.recordings.trial import STANCE, SWING, UNKNOWN

_PAUSE_RATIO = 3.0  # a phase this many times the median holds a pause
_SETTLING = 0.15  # of the shorter phase


@dataclass(frozen=True)
class Settings:
    """What cross-validation chooses, and where it starts."""

    bands: int = 1  # index into `band_choices`
    sub_phases: int = 27
    dimensions: int = 3
    shrinkage: float = 100.0
    evidence_weight: float = 0.7


@dataclass(frozen=True)
class Labels:
    """The windows of several trials, end to end."""

    phases: NDArray[np.int8]
    fractions: Floats  # of the way through the phase; NaN where the window teaches no sub-phase
    durations: Floats  # of the phase in frames, without its pause

    @classmethod
    def of(cls, trials: Sequence[TrackerFeatures], usable: NDArray[np.bool_]) -> Self:
        """A pause is cut from the middle of its phase, and the two ends teach as an ordinary phase does."""
        phases = np.where(usable, np.concatenate([trial.phases for trial in trials]), UNKNOWN).astype(np.int8)
        elapsed = np.concatenate([trial.elapsed for trial in trials]).astype(np.float64)
        durations = np.concatenate([trial.durations for trial in trials]).astype(np.float64)
        fractions = np.full(len(phases), np.nan)
        for phase in (STANCE, SWING):
            rows = np.flatnonzero(phases == phase)
            if not len(rows):
                continue
            whole, since = durations[rows], elapsed[rows]
            median = np.median(whole[np.diff(since, prepend=np.inf) <= 0])  # each phase counts once
            moving = np.where(whole > _PAUSE_RATIO * median, median, whole)
            early, late = since / moving, 1 - (whole - since) / moving
            fractions[rows] = np.where(early <= 0.5, early, np.where(late >= 0.5, late, np.nan))
            durations[rows] = moving
        return cls(phases, fractions, durations)


def fit_chain(log_energies: NDArray[np.float32], labels: Labels, rows: NDArray[np.intp], settings: Settings) -> Chain:
    """`rows` are the windows to learn from, and outside their pauses they hold both phases."""
    paused = np.isnan(labels.fractions[rows])
    standing = log_energies[rows[paused & (labels.phases[rows] == STANCE)]].astype(np.float64)
    rows = rows[~paused]
    swing = labels.phases[rows] == SWING
    # A phase has as many windows as its length, so the mean over phases is the harmonic mean over windows.
    durations = np.bincount(swing) / np.bincount(swing, 1 / labels.durations[rows])
    n_stance, n_swing = counts = share_states(settings.sub_phases, durations)
    places = np.minimum(labels.fractions[rows], 1 - 1e-9) * np.where(swing, n_swing, n_stance)
    states = places.astype(np.intp) + n_stance * swing
    values = log_energies[rows].astype(np.float64)
    looks = fit_looks(values, states, counts, standing, settings.dimensions, settings.shrinkage)
    return Chain(
        looks.projection,
        looks.offset,
        np.repeat(["stance", "swing", "stand"], [*counts, len(looks.contrasts)]),
        looks.means,
        looks.covariances,
        *transitions(counts, durations, looks.contrasts),
        settings.evidence_weight,
        _SETTLING * float(durations.min()),
    )
