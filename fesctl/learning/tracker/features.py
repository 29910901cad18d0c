"""What the tracker learns from: each window's band energies, and its place in the stride."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.timing import FrameTiming
from fesctl.detection.tracker import Floats
from fesctl.detection.wavelets import MAX_LEVELS, level_nodes
from fesctl.recordings.trial import UNKNOWN, Trial
from fesctl.support.errors import InputError
from fesctl_ext.tracker import BandEnergies

_LEAST_COEFFICIENTS = 12  # in the narrowest band of a nerve: 625 Hz at 20 kHz, 750 Hz at 24 kHz


def band_choices(n_samples: int) -> list[list[str]]:
    """Three bases, from few bands to many: octaves, half octaves and quarter octaves, as far as the window allows."""
    depth = min((n_samples // _LEAST_COEFFICIENTS).bit_length() - 1, MAX_LEVELS)
    if depth < 3:  # surface EMG: so few samples that the choice is one band, two or four
        shallowest = max(depth - 1, 0)
        return [level_nodes(min(level, n_samples.bit_length() - 2)) for level in range(shallowest, shallowest + 3)]
    return [
        level_nodes(depth)[:count]
        + [node for level in range(depth - 1, power - 1, -1) for node in level_nodes(level)[count // 2 : count]]
        for power, count in ((1, 2), (2, 4), (3, 8))
    ]


@dataclass(frozen=True)
class TrackerFeatures:
    """One trial, with a row for each window."""

    timing: FrameTiming
    nodes: list[str]  # of all the band choices
    energies: NDArray[np.float32]  # (windows, channels, nodes)
    phases: NDArray[np.int8]
    elapsed: NDArray[np.float32]  # frames from the start of the window's phase to its midpoint
    durations: NDArray[np.float32]  # frames in that phase

    def log_energies(self, bands: Sequence[str], floors: Floats) -> NDArray[np.float32]:
        """Shaped (windows, channels x bands)."""
        energies = self.energies[:, :, [self.nodes.index(band) for band in bands]]
        return np.log(energies + floors.astype(np.float32)[:, None]).reshape(len(energies), -1)


def tracker_features(trial: Trial, timing: FrameTiming) -> TrackerFeatures:
    nodes = sorted({node for bands in band_choices(timing.window_samples) for node in bands})
    measure = BandEnergies(timing.window_samples, nodes)
    none = np.empty((0, len(trial.signal.channels), len(nodes)), dtype=np.float32)
    energies = np.concatenate([none, *map(measure, trial.window_blocks(timing))])
    if not np.isfinite(energies).all():
        raise InputError(
            f"{trial.name}: the signal holds NaN, infinity or huge values. Leave that part out with start_s, end_s."
        )
    phases = trial.window_phases(timing)
    known = phases != UNKNOWN
    midpoints_s = trial.window_ends_s(timing)[known] - timing.window_samples / 2 / timing.rate_hz
    events_s = trial.events.times_s
    following = np.searchsorted(events_s, midpoints_s, side="right")
    elapsed, durations = np.zeros((2, len(phases)), dtype=np.float32)
    elapsed[known] = (midpoints_s - events_s[following - 1]) * timing.frame_rate_hz
    durations[known] = (events_s[following] - events_s[following - 1]) * timing.frame_rate_hz
    return TrackerFeatures(timing, nodes, energies, phases, elapsed, durations)
