"""The wavelet packet transform: sym7 with PyWavelets' periodization."""

import threading

import numpy as np

from libc.math cimport isfinite

from fesctl_ext.simd cimport FES_LANES, FES_LEVEL_GAIN, FES_MARGIN, FES_MAX_LEVELS, kernels, span

MAX_LEVELS = FES_MAX_LEVELS


def check_nodes(nodes):
    """Raise ValueError unless these are distinct nodes of the tree."""
    for node in nodes:
        if len(node) > MAX_LEVELS or node.strip("ad"):
            raise ValueError(f"{node!r:.40} is not a wavelet packet node: up to {MAX_LEVELS} letters, each a or d")
    if len(nodes) == 0 or len(set(nodes)) < len(nodes):
        raise ValueError("needs at least one wavelet packet node, and none twice")


def _column(node):
    return sum([1 << step for step, letter in enumerate(node) if letter == "d"])


cdef class WaveletPackets:
    """Computes chosen nodes, named by their paths, for windows of `n_samples`. The nodes may overlap.

    Node i's coefficients are `slices[i]` of the `n_coefficients`. vector/kernels.h describes the slots and levels.
    """

    def __init__(self, n_samples, nodes):
        check_nodes(nodes)
        if n_samples < 1:
            raise ValueError("a window needs at least one sample")
        self.n_samples, self.nodes, self.n_nodes = n_samples, tuple(nodes), len(nodes)
        levels = np.array([len(node) for node in nodes], dtype=np.intp)
        columns = np.array([_column(node) for node in nodes], dtype=np.intp)
        lengths = -(-n_samples >> levels)
        stops = np.cumsum(lengths).tolist()
        self.slices = tuple(map(slice, [0, *stops], stops))
        self.n_coefficients = lengths.sum()

        depth = int(levels.max())
        multiple = max(FES_LANES, 2**depth)
        n_slots = -(-n_samples // multiple) * multiple
        self.slots = np.concatenate([column + (np.arange(n) << level) for column, level, n in zip(columns, levels, lengths)])
        self.scales = np.repeat(FES_LEVEL_GAIN ** -levels, lengths)
        chosen = np.zeros((depth + 1, n_slots))
        chosen[np.repeat(levels, lengths), self.slots] = 1

        self._memory = Memory()
        self.tree.n_samples, self.tree.n_slots, self.tree.depth = n_samples, n_slots, depth
        self.tree.chosen = self._memory.copy(chosen)
        self.tree.levels = self._memory.zeros((depth + 1) * (n_slots + 2 * FES_MARGIN))
        for node in nodes:
            self.tree.has_chosen[len(node)] = True
            for level in range(len(node)):
                self.tree.is_split[(1 << level) + _column(node[:level])] = True

        self._coefficient_places = np.repeat(levels, lengths) * (n_slots + 2 * FES_MARGIN) + FES_MARGIN + self.slots
        self._coefficient_scales = self.scales.astype(np.float32)
        self._sums = self._memory.zeros(2 * multiple)
        self._energy_places = (1 << levels) + columns
        self._energy_scales = (FES_LEVEL_GAIN ** (-2 * levels) / lengths).astype(np.float32)
        self._lock = threading.Lock()

    def coefficients(self, windows):
        """(..., n_samples) -> (..., n_coefficients)"""
        return self._each_window(windows, False)

    def band_energies(self, windows):
        """(..., n_samples) -> (..., n_nodes): each node's mean square."""
        return self._each_window(windows, True)

    cdef bint window_energies(self, const float* window, float* energies) noexcept nogil:
        """Writes each node's mean square. Returns whether they are finite, as they never are if a sample is not."""
        cdef Py_ssize_t node
        cdef bint finite = True
        kernels().transform(&self.tree, span(window, self.n_samples))
        kernels().sum_squares(&self.tree, self._sums)
        for node in range(self.n_nodes):
            energies[node] = self._sums.at[self._energy_places[node]] * self._energy_scales[node]
            finite &= isfinite(energies[node]) != 0
        return finite

    cdef void _window_coefficients(self, const float* window, float* coefficients) noexcept nogil:
        cdef Py_ssize_t index
        kernels().transform(&self.tree, span(window, self.n_samples))
        for index in range(self.n_coefficients):
            coefficients[index] = self.tree.levels.at[self._coefficient_places[index]] * self._coefficient_scales[index]

    cdef object _each_window(self, windows, bint energies):
        array = np.require(windows, np.float32, ["C", "A"])
        if array.ndim == 0 or array.shape[array.ndim - 1] != self.n_samples:
            raise ValueError(f"windows of shape {array.shape} do not have {self.n_samples} samples each")
        cdef const float[:, ::1] rows = array.reshape(-1, self.n_samples)
        result = np.empty((rows.shape[0], self.n_nodes if energies else self.n_coefficients), dtype=np.float32)
        cdef float[:, ::1] out = result
        cdef Py_ssize_t row
        with self._lock, nogil:
            for row in range(rows.shape[0]):
                if energies:
                    self.window_energies(&rows[row, 0], &out[row, 0])
                else:
                    self._window_coefficients(&rows[row, 0], &out[row, 0])
        return result.reshape(*array.shape[: array.ndim - 1], out.shape[1])
