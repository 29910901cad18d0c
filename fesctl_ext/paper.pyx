"""The paper's detector: wavelet packet magnitudes, projection, and the posterior of two Gaussian mixtures."""

import numpy as np

from fesctl_ext.packets import WaveletPackets


class PaperKernel:
    def __init__(self, n_samples, bases, projection, offset, means, whiteners, log_weights, n_stance):
        self.packets = [WaveletPackets(n_samples, basis) for basis in bases]
        self.rest = projection, offset, means, whiteners, log_weights, n_stance

    def step(self, window):
        projection, offset, means, whiteners, log_weights, n_stance = self.rest
        z = projection @ np.abs(np.concatenate([p.coefficients(x) for p, x in zip(self.packets, np.atleast_2d(window))]))
        scores = log_weights - 0.5 * (np.einsum("kij,kj->ki", whiteners, z + offset - means) ** 2).sum(axis=1)
        odds = np.exp(scores - scores.max())
        return float(odds[:n_stance].sum() / odds.sum())

    def run(self, windows):
        return np.array([self.step(window) for window in windows])

    def reset(self):
        pass
