"""The paper detectors that the kernels are timed on."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from fesctl.detection.model import Model
from fesctl.detection.paper import Mixture, PaperParameters
from fesctl.detection.timing import FrameTiming
from fesctl.detection.wavelets import WaveletPackets, level_nodes, levels_for
from fesctl.learning.order_search import MAX_ORDER
from fesctl.recordings.trial import STANCE, SWING
from fesctl_hil.bench.workload import Workload, paper_parameters


@dataclass(frozen=True)
class Case:
    label: str
    model: Model
    windows: NDArray[np.float32]  # (windows, samples), or (windows, channels, samples)

    @property
    def paper(self) -> PaperParameters:
        return paper_parameters(self.model)


@cache
def paper_cases(workload: Workload) -> tuple[Case, Case]:
    """The detector as trained, and the costliest that training could have made of the same windows."""
    costliest = on_full_tree("costliest model", workload, workload.timing, 1, MAX_ORDER)
    return Case("trained model", workload.paper, workload.windows), costliest


def on_full_tree(label: str, workload: Workload, timing: FrameTiming, n_channels: int, order: int) -> Case:
    """Fitted to the first samples of the workload's windows. Each further channel repeats an earlier window."""
    n_samples = timing.window_samples
    windows = np.stack([np.roll(workload.windows[:, :n_samples], k, axis=0) for k in range(n_channels)], axis=1)
    basis = level_nodes(levels_for(n_samples))
    magnitudes = np.abs(WaveletPackets(n_samples, basis).coefficients(windows)).reshape(len(windows), -1)
    trained = paper_parameters(workload.paper)
    pca = PCA(len(trained.scale), whiten=True, svd_solver="randomized", random_state=0)
    features = pca.fit_transform(magnitudes).astype(float)
    phases = np.concatenate([trial.window_phases(workload.timing) for trial in workload.trials])

    def mixture(phase: int) -> Mixture:
        fit = GaussianMixture(order, tol=0.01, reg_covar=0.01, random_state=0).fit(features[phases == phase])
        return Mixture(weights=fit.weights_.tolist(), means=fit.means_.tolist(), covariances=fit.covariances_.tolist())

    paper = PaperParameters(
        bases=[basis] * n_channels,
        mean=pca.mean_.tolist(),
        components=pca.components_.tolist(),
        scale=np.sqrt(pca.explained_variance_).tolist(),
        variance_share=float(pca.explained_variance_ratio_.sum()),
        stance=mixture(STANCE),
        swing=mixture(SWING),
        stance_prior=trained.stance_prior,
    )
    like = workload.paper
    channels, rms = like.channels * n_channels, like.rms * n_channels
    model = Model(timing=timing, channels=channels, unit=like.unit, rms=rms, synthetic=True, detector=paper)
    return Case(label, model, windows if n_channels > 1 else windows[:, 0])
