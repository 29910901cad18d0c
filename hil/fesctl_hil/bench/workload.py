"""What the benchmarks run on: a synthetic rat, and detectors really trained on it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.model import Model
from fesctl.detection.paper import PaperParameters
from fesctl.detection.timing import FrameTiming
from fesctl.learning.train import train
from fesctl.recordings.trial import Trial
from fesctl_sim.nerve.synth import synth_trial

_TRIAL_S = 20.0


def paper_parameters(model: Model) -> PaperParameters:
    assert isinstance(model.detector, PaperParameters)
    return model.detector


class Workload:
    """Each part is made when a benchmark first asks for it."""

    timing = FrameTiming(24_000.0)

    @cached_property
    def trials(self) -> list[Trial]:
        return [synth_trial(speed_cm_s=speed, seconds=_TRIAL_S) for speed in (40.0, 30.0, 20.0)]

    @cached_property
    def windows(self) -> NDArray[np.float32]:
        """The trials' windows, shaped (windows, samples)."""
        return np.concatenate([block[:, 0] for trial in self.trials for block in trial.window_blocks(self.timing)])

    @cached_property
    def paper(self) -> Model:
        return train(self.trials, self.timing, "paper")

    @cached_property
    def tracker(self) -> Model:
        return train(self.trials, self.timing, "tracker")
