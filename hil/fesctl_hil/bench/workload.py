"""What the benchmarks run on: a synthetic rat, and detectors really trained on it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from fesctl.detection.model import Model
from fesctl.detection.paper import Mixture, PaperParameters
from fesctl.detection.timing import FrameTiming
from fesctl.detection.wavelets import PAPER_LEVELS, WaveletPackets, level_nodes
from fesctl.learning.train import train
from fesctl.recordings.trial import STANCE, SWING, Trial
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

    @cached_property
    def paper_models(self) -> dict[str, Model]:
        """The paper detector as trained, and refitted on the costliest basis that training could have chosen."""
        trained = paper_parameters(self.paper)
        basis = level_nodes(PAPER_LEVELS)
        magnitudes = np.abs(WaveletPackets(self.timing.window_samples, basis).coefficients(self.windows)).astype(float)
        pca = PCA(len(trained.scale), whiten=True, random_state=0)
        features = pca.fit_transform(magnitudes)
        phases = np.concatenate([trial.window_phases(self.timing) for trial in self.trials])

        def refit(phase: int, like: Mixture) -> Mixture:
            fit = GaussianMixture(len(like.weights), random_state=0).fit(features[phases == phase])
            return Mixture(
                weights=fit.weights_.tolist(), means=fit.means_.tolist(), covariances=fit.covariances_.tolist()
            )

        full_tree = PaperParameters(
            bases=[basis],
            mean=pca.mean_.tolist(),
            components=pca.components_.tolist(),
            scale=np.sqrt(pca.explained_variance_).tolist(),
            variance_share=float(pca.explained_variance_ratio_.sum()),
            stance=refit(STANCE, trained.stance),
            swing=refit(SWING, trained.swing),
            stance_prior=trained.stance_prior,
        )
        return {"trained basis": self.paper, "full tree": self.paper.model_copy(update={"detector": full_tree})}
