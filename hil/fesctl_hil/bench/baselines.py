"""The paper detector, as well as it can be written without compiled code of our own. All channels share one basis."""

import numpy as np
import pywt
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from fesctl.detection.paper import Mixture, PaperParameters
from fesctl.support.errors import Fault

_WAVELET = pywt.Wavelet("sym7")
_CHUNK_SAMPLES = 80_000  # keeps the coefficients in cache


def check_agrees(name: str, p_stance: ArrayLike, expected: ArrayLike) -> None:
    """A speed means nothing unless both sides compute the same thing."""
    difference = np.abs(np.subtract(p_stance, expected)).max()
    if not difference < 1e-3:
        raise Fault("wrong_result", f"the kernels and {name} differ by {difference:.3g} in the probability of stance")


def _coefficients(windows: NDArray[np.floating], basis: list[str]) -> NDArray[np.floating]:
    """Splits only the nodes above the basis, each once."""
    nodes = {"": windows}
    for leaf in basis:
        for parent in (leaf[:level] for level in range(len(leaf)) if leaf[: level + 1] not in nodes):
            nodes[parent + "a"], nodes[parent + "d"] = pywt.dwt(nodes[parent], _WAVELET, "periodization")
    return np.concatenate([nodes[leaf] for leaf in basis], axis=-1)


def _estimator(mixture: Mixture) -> GaussianMixture:
    estimator = GaussianMixture(len(mixture.weights))
    estimator.weights_, estimator.means_ = np.array(mixture.weights), np.array(mixture.means)
    estimator.precisions_cholesky_ = mixture.whiteners().mT
    return estimator


class LibraryDetector:
    name = "PyWavelets + scikit-learn"

    def __init__(self, paper: PaperParameters) -> None:
        self._basis = paper.bases[0]
        self._pca = PCA(len(paper.scale), whiten=True)
        self._pca.mean_, self._pca.components_ = np.array(paper.mean), np.array(paper.components)
        self._pca.explained_variance_ = np.square(paper.scale)
        self._stance, self._swing = _estimator(paper.stance), _estimator(paper.swing)
        self._prior_log_odds = np.log(paper.stance_prior / (1 - paper.stance_prior))

    def step(self, window: NDArray[np.float32]) -> float:
        features = self._pca.transform(np.abs(_coefficients(window, self._basis)).reshape(1, -1))
        log_odds = self._stance.score_samples(features) - self._swing.score_samples(features)
        return float(expit(log_odds[0] + self._prior_log_odds))


class MatrixDetector:
    """All in float32, with the transform folded into one matrix and every component's whitening into another."""

    name = "NumPy, one matrix"

    def __init__(self, paper: PaperParameters, n_samples: int) -> None:
        means, whiteners, log_weights = paper.joint_mixture()
        projection, offset = paper.projection()
        n_components, n_features = means.shape
        is_stance = np.arange(n_components) < len(paper.stance.weights)

        def single(values: ArrayLike) -> NDArray[np.float32]:
            return np.ascontiguousarray(values, dtype=np.float32)

        self._chunk_windows = _CHUNK_SAMPLES // (n_samples * len(paper.bases))
        self._transform = single(_coefficients(np.eye(n_samples), paper.bases[0]))
        self._projection = single(projection)
        self._whiten = single(whiteners.reshape(-1, n_features))
        self._bias = single(np.einsum("kij,kj->ki", whiteners, offset - means).ravel())
        self._half_sums = single(-0.5 * np.repeat(np.eye(n_components), n_features, axis=1))
        self._log_weights = single(log_weights)
        self._stance_and_all = single([is_stance, np.ones(n_components)])

    def step(self, window: NDArray[np.float32]) -> float:
        whitened = self._whiten.dot(self._projection.dot(np.abs(window.dot(self._transform)).ravel())) + self._bias
        scores = self._half_sums.dot(whitened * whitened) + self._log_weights
        stance, total = self._stance_and_all.dot(np.exp(scores - scores.max())).tolist()
        return stance / total

    def run(self, windows: NDArray[np.float32]) -> NDArray[np.float32]:
        # Windows lie along the last axis from here on, where NumPy's loops are fastest.
        features = np.empty((len(self._projection), len(windows)), dtype=np.float32)
        for first in range(0, len(windows), self._chunk_windows):
            chunk = windows[first : first + self._chunk_windows]
            coefficients = (chunk.reshape(-1, chunk.shape[-1]) @ self._transform).reshape(len(chunk), -1)
            features[:, first : first + len(chunk)] = self._projection @ np.abs(coefficients, out=coefficients).T
        whitened = self._whiten @ features + self._bias[:, None]
        scores = self._half_sums @ (whitened * whitened) + self._log_weights[:, None]
        stance, total = self._stance_and_all @ np.exp(scores - scores.max(axis=0))
        return stance / total
