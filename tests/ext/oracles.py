"""Random paper models, and what PyWavelets and scikit-learn make of them in float64."""

import numpy as np
import pywt
from scipy.special import expit
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from fesctl.detection.model import Model
from fesctl.detection.paper import Mixture, PaperParameters
from fesctl.detection.timing import FrameTiming


def random_basis(rng, levels, node=""):
    if len(node) == levels or (node and rng.random() < 0.25):
        return [node]
    return random_basis(rng, levels, node + "d") + random_basis(rng, levels, node + "a")


def pywt_nodes(windows, nodes):
    tree = pywt.WaveletPacket(np.asarray(windows, float), "sym7", "periodization", maxlevel=max(map(len, nodes)))
    return [tree[node].data for node in nodes]


def two_phase_windows(rng, n_windows, n_channels, n_samples):
    """Even windows are a little louder, so that posteriors cover the range from 0 to 1."""
    gains = np.where(np.arange(n_windows) % 2, 1, 1 + 1 / np.sqrt(n_samples))[:, None, None]
    return (gains * rng.standard_normal((n_windows, n_channels, n_samples))).astype(np.float32)


class PaperOracle:
    def __init__(self, windows, bases, n_features=3, orders=(3, 2), stance_prior=0.7):
        self.bases, self.stance_prior = bases, stance_prior
        self.pca = PCA(n_features, svd_solver="full")
        features = self.pca.fit_transform(self.magnitudes(windows))
        self.scale = features.std(axis=0)
        features /= self.scale
        self.stance, self.swing = (
            GaussianMixture(order, init_params="random_from_data", reg_covar=0.05, tol=1, random_state=0).fit(half)
            for order, half in zip(orders, (features[::2], features[1::2]), strict=True)
        )
        self.n_samples = windows.shape[-1]

    def magnitudes(self, windows):
        nodes = [node for channel, basis in enumerate(self.bases) for node in pywt_nodes(windows[:, channel], basis)]
        return np.abs(np.hstack(nodes))

    def p_stance(self, windows):
        features = self.pca.transform(self.magnitudes(windows)) / self.scale
        prior_odds = np.log(self.stance_prior / (1 - self.stance_prior))
        return expit(self.stance.score_samples(features) - self.swing.score_samples(features) + prior_odds)

    def model(self):
        stance, swing = (
            Mixture(weights=fit.weights_.tolist(), means=fit.means_.tolist(), covariances=fit.covariances_.tolist())
            for fit in (self.stance, self.swing)
        )
        parameters = PaperParameters(
            bases=self.bases,
            mean=self.pca.mean_.tolist(),
            components=self.pca.components_.tolist(),
            scale=self.scale.tolist(),
            variance_share=float(self.pca.explained_variance_ratio_.sum()),
            stance=stance,
            swing=swing,
            stance_prior=self.stance_prior,
        )
        return Model(
            timing=FrameTiming(24_000) if self.n_samples == 300 else FrameTiming(60 * self.n_samples, blanking_ms=0),
            channels=tuple(map(str, range(len(self.bases)))),
            unit="uV",
            rms=(1.0,) * len(self.bases),
            synthetic=True,
            detector=parameters,
        )
