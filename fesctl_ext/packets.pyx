"""The wavelet packet transform: sym7 with PyWavelets' periodization."""

import numpy as np

from libc.math cimport isfinite

MAX_LEVELS = 8


cdef class WaveletPackets:
    def __init__(self, n_samples, nodes):
        import pywt

        self.n_samples, self.nodes, self.n_nodes = n_samples, tuple(nodes), len(nodes)
        tree = pywt.WaveletPacket(np.eye(n_samples), "sym7", "periodization", maxlevel=MAX_LEVELS)
        blocks = [tree[node].data.T for node in nodes]
        stops = np.cumsum([len(block) for block in blocks])
        self.slices = tuple([slice(int(stop) - len(block), int(stop)) for stop, block in zip(stops, blocks)])
        self._stops = stops
        self._matrix = self.matrix = np.ascontiguousarray(np.vstack(blocks), dtype=np.float32)
        self.n_coefficients = len(self.matrix)

    cdef bint window_energies(self, const float* window, float* energies) noexcept nogil:
        cdef Py_ssize_t node, row, sample, first = 0
        cdef float value, total = 0
        for node in range(self.n_nodes):
            energies[node] = 0
            for row in range(first, self._stops[node]):
                value = 0
                for sample in range(self.n_samples):
                    value += self._matrix[row, sample] * window[sample]
                energies[node] += value * value / (self._stops[node] - first)
            first = self._stops[node]
            total += energies[node]
        return isfinite(total)

    def coefficients(self, windows):
        return np.asarray(windows, dtype=np.float32) @ self.matrix.T

    def band_energies(self, windows):
        squares = self.coefficients(windows) ** 2
        return np.stack([squares[..., part].mean(axis=-1) for part in self.slices], axis=-1)
