"""Chooses the tracker's size and shrinkage by cross-validation inside the training data, and fits it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.tracker import Floats, TrackerParameters
from fesctl.learning.tracker.features import TrackerFeatures, band_choices
from fesctl.learning.tracker.fit import Labels, Settings, fit_chain
from fesctl.recordings.trial import STANCE, SWING, UNKNOWN
from fesctl.support.errors import InputError

CHOICES: dict[str, tuple[Any, ...]] = {
    "sub_phases": (6, 12, 20, 27),
    "bands": (0, 1, 2),
    "dimensions": (2, 3, 6),
    "shrinkage": (20.0, 100.0, 1000.0),
    "evidence_weight": (0.45, 0.7, 0.85),
}
_FOLDS = 4
_PIECE_WINDOWS, _MAX_PIECES = 600, 20  # cross-validation sees at most 200 s, spread over the whole record
_WARM_UP_WINDOWS = 60
_SWITCH_COST = 0.04  # one false switch for each event is as bad as 4 % of the windows wrong
_FLOOR = 1e-7  # of a channel's median energy: a window below it is a dropout
_LEAST_WINDOWS = 5


def fit_tracker(trials: Sequence[TrackerFeatures]) -> TrackerParameters:
    """Nothing here is random: the same features give the same parameters."""
    loudness = np.concatenate([trial.energies.max(axis=2) for trial in trials])
    medians = [np.median(channel[channel > 0]) if channel.any() else 0.0 for channel in loudness.T]
    floors = np.clip(_FLOOR * np.array(medians, dtype=np.float64), 1e-37, 1e30)
    labels = Labels.of(trials, (loudness - floors).min(axis=1) > 0)
    rows = np.flatnonzero(labels.phases != UNKNOWN)
    if not _holds_both_phases(labels, rows):
        raise InputError(
            "too few windows to learn from: one phase is missing, or a channel is flat all through it. "
            "Give more strides, and check the electrode."
        )
    choices = band_choices(trials[0].timing.window_samples)
    log_energies = [np.concatenate([trial.log_energies(bands, floors) for trial in trials]) for bands in choices]
    trial_starts = np.cumsum([0, *(len(trial.phases) for trial in trials)])
    settings = choose_settings(CrossValidation(log_energies, labels, trial_starts))
    chain = fit_chain(log_energies[settings.bands], labels, rows, settings)
    return TrackerParameters.from_chain(choices[settings.bands], floors, chain)


def track(parameters: TrackerParameters, trial: TrackerFeatures) -> Floats:
    """p(stance) in each window: what a `Detector` gives from the samples, to within rounding."""
    return parameters.chain().filter().run(trial.log_energies(parameters.bands, np.array(parameters.energy_floors)))


def _holds_both_phases(labels: Labels, rows: NDArray[np.intp]) -> bool:
    moving = labels.phases[rows][~np.isnan(labels.fractions[rows])]
    return all(np.count_nonzero(moving == phase) >= _LEAST_WINDOWS for phase in (STANCE, SWING))


class CrossValidation:
    """Hides unbroken pieces of the trials in turn, since a filter can only be judged on consecutive windows."""

    def __init__(self, log_energies: list[NDArray[np.float32]], labels: Labels, trial_starts: NDArray[np.intp]) -> None:
        self._log_energies, self._labels = log_energies, labels
        known = np.flatnonzero(labels.phases != UNKNOWN)
        pieces = np.array_split(known, max(_FOLDS, len(known) // _PIECE_WINDOWS))
        if len(pieces) > _MAX_PIECES:
            pieces = [pieces[index] for index in np.linspace(0, len(pieces) - 1, _MAX_PIECES).astype(int)]
        self._folds: list[tuple[NDArray[np.intp], list[tuple[int, NDArray[np.intp]]]]] = []
        for fold in range(_FOLDS):
            rows = np.concatenate([piece for index, piece in enumerate(pieces) if index % _FOLDS != fold])
            if _holds_both_phases(labels, rows):
                self._folds.append(
                    (rows, [run for piece in pieces[fold::_FOLDS] for run in _runs(piece, trial_starts)])
                )
        self._scored = np.concatenate([known[:0], *(run for _, runs in self._folds for _, run in runs)])
        self.is_possible = _holds_both_phases(labels, self._scored)

    def losses(self, settings: Settings) -> Floats:
        """The balanced Brier score plus a price for each switch, as the share of each hidden phase."""
        log_energies = self._log_energies[settings.bands]
        p_stance, switches = [], []
        for rows, runs in self._folds:
            tracker = fit_chain(log_energies, self._labels, rows, settings).filter()
            for first, run in runs:
                tracker.reset()
                p = tracker.run(log_energies[first : run[-1] + 1])
                p_stance.append(p[run - first])
                switches.append(np.diff(p >= 0.5, prepend=p[0] >= 0.5)[run - first])
        stance = self._labels.phases[self._scored] == STANCE
        errors = (np.concatenate(p_stance) - stance) ** 2 / (2 * np.bincount(stance)[stance.astype(np.intp)])
        phase_numbers = np.cumsum(np.diff(stance, prepend=stance[0]))
        # Every phase needs one switch. It may come just before the phase, so two cost nothing either.
        false_switches = np.maximum(np.bincount(phase_numbers, np.concatenate(switches)) - 2, 0)
        return np.asarray(np.bincount(phase_numbers, errors) + 2 * _SWITCH_COST * false_switches / len(false_switches))


def _runs(piece: NDArray[np.intp], trial_starts: NDArray[np.intp]) -> list[tuple[int, NDArray[np.intp]]]:
    """The piece cut between trials and at long gaps, each part with the window at which its filter starts."""
    trials = np.searchsorted(trial_starts, piece, side="right") - 1
    cuts = np.flatnonzero((np.diff(trials) > 0) | (np.diff(piece) > _WARM_UP_WINDOWS)) + 1
    firsts = np.maximum(piece - _WARM_UP_WINDOWS, trial_starts[trials])[np.append(0, cuts)]
    return list(zip(firsts.tolist(), np.split(piece, cuts), strict=True))


def choose_settings(validation: CrossValidation) -> Settings:
    """One setting at a time. A change must gain more than its standard error: a few strides favour some by luck."""
    best = Settings()
    if not validation.is_possible:
        return best
    best_losses = validation.losses(best)
    for name, values in CHOICES.items():
        others = [replace(best, **{name: value}) for value in values if value != getattr(best, name)]
        losses = np.array([validation.losses(settings) for settings in others])
        gains = best_losses - losses
        sure_gains = gains.sum(axis=1) - gains.std(axis=1) * np.sqrt(gains.shape[1])
        if sure_gains.max() > 0:
            best, best_losses = others[sure_gains.argmax()], losses[sure_gains.argmax()]
    return best
