"""The paper's detector: wavelet packet magnitudes, projection, and the posterior of two Gaussian mixtures."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from fesctl_ext.kernel cimport Kernel
from fesctl_ext.packets cimport WaveletPackets
from fesctl_ext.simd cimport FES_GROUP, FES_LANES, Memory, fes_channel, fes_kernels, fes_paper, kernels, span


def _mixture_table(means, whiteners, log_weights):
    """log weight - |W (x - mean)|^2 / 2 = log weight - |bias + factors x|^2, and only the lower triangle is kept."""
    factors = np.asarray(whiteners) * np.sqrt(0.5)
    biases = -np.einsum("kij,kj->ki", factors, means)
    rows = np.concatenate([biases[:, :, None], factors], axis=2)
    return np.column_stack([log_weights, rows[:, np.tri(rows.shape[1], rows.shape[2], 1, dtype=bool)]])


cdef class PaperKernel(Kernel):
    """features = projection @ |coefficients| + offset, where each channel has a basis and they lie end to end.

    Component k of the mixtures scores log_weights[k] - |whiteners[k] @ (features - means[k])|^2 / 2, with a lower
    triangular whitener. The first `n_stance` components are stance's.
    """

    cdef fes_paper _paper
    cdef fes_channel* _channels
    cdef list _packets
    cdef Memory _memory

    def __init__(self, n_samples, bases, projection, offset, means, whiteners, log_weights, n_stance):
        cdef WaveletPackets packets
        Kernel.__init__(self, len(bases), n_samples)
        self._packets = [WaveletPackets(n_samples, basis) for basis in bases]
        n_components, n_features = np.shape(means)
        n_coefficients = sum([packets.n_coefficients for packets in self._packets])
        shapes = [np.shape(values) for values in (projection, offset, whiteners, log_weights)]
        wanted = [(n_features, n_coefficients), (n_features,), (n_components, n_features, n_features), (n_components,)]
        if shapes != wanted or n_features < 1 or not 0 < n_stance < n_components:
            raise ValueError("the bases, the projection and the mixtures do not fit each other")

        self._memory = Memory()
        self._channels = <fes_channel*> PyMem_Malloc(self.n_channels * sizeof(fes_channel))
        if self._channels == NULL:
            raise MemoryError
        n_padded = n_features + -n_features % FES_GROUP
        first = most_slots = 0
        for index, packets in enumerate(self._packets):
            stop = first + packets.n_coefficients
            weights = np.zeros((n_padded, packets.tree.n_slots))
            weights[:n_features, packets.slots] = np.asarray(projection)[:, first:stop] * packets.scales
            weights = weights.reshape(n_padded // FES_GROUP, FES_GROUP, -1, FES_LANES).transpose(0, 2, 1, 3)
            self._channels[index].tree = &packets.tree
            self._channels[index].weights = self._memory.copy(weights)
            first, most_slots = stop, max(most_slots, packets.tree.n_slots)

        self._paper.n_channels, self._paper.channels = self.n_channels, self._channels
        self._paper.n_features, self._paper.n_components, self._paper.n_stance = n_features, n_components, n_stance
        self._paper.offsets = self._memory.copy(np.pad(offset, (0, n_padded - n_features)))
        self._paper.mixtures = self._memory.copy(_mixture_table(means, whiteners, log_weights))
        self._paper.features = self._memory.zeros(n_padded * FES_LANES)
        self._paper.scores = self._memory.zeros(n_components * FES_LANES)
        self._paper.block = self._memory.zeros(most_slots * FES_LANES)

    def __dealloc__(self):
        PyMem_Free(self._channels)

    cdef double step_window(self, const float* window) noexcept nogil:
        cdef float p_stance = kernels().paper_step(&self._paper, span(window, self.n_channels * self.n_samples))
        return p_stance if p_stance >= 0 else -1

    cdef Py_ssize_t run_windows(self, const float* windows, Py_ssize_t n_windows, double* p_stance) noexcept nogil:
        cdef const fes_kernels* chosen = kernels()
        cdef Py_ssize_t lane, done = 0, size = self.n_channels * self.n_samples
        cdef float block[FES_LANES]
        while done + chosen.width <= n_windows:
            chosen.paper_block(&self._paper, span(windows + done * size, chosen.width * size), span(block, chosen.width))
            for lane in range(chosen.width):
                if not block[lane] >= 0:
                    return done
                p_stance[done] = block[lane]
                done += 1
        return done + Kernel.run_windows(self, windows + done * size, n_windows - done, p_stance + done)
