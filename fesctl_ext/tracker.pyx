"""The tracker: band energies of each window, and a hidden Markov filter over their logarithms."""

import numpy as np

cimport cython
from libc.math cimport NAN
from libc.string cimport memcpy

from fesctl_ext.kernel cimport Kernel
from fesctl_ext.packets cimport WaveletPackets
from fesctl_ext.simd cimport FES_GAINS, FES_LANES, Dense, Memory, fes_span, fes_tracker, kernels, span

TAIL_POWER = 16  # four squarings in vector/tracker.h


@cython.final
cdef class BandEnergies:
    """The mean square of chosen wavelet packet nodes, after the window's own mean is removed. For one thread."""

    cdef WaveletPackets _packets
    cdef Memory _memory
    cdef fes_span _centred

    def __init__(self, n_samples, nodes):
        self._packets = WaveletPackets(n_samples, nodes)
        self._memory = Memory()
        self._centred = self._memory.zeros(n_samples + FES_LANES)

    cdef bint measure(self, const float* window, float* energies) noexcept nogil:
        kernels().remove_mean(span(window, self._packets.n_samples), self._centred)
        return self._packets.window_energies(self._centred.at, energies)

    def __call__(self, windows):
        """(..., n_samples) -> (..., nodes), with NaN for a window that is not finite."""
        array = np.require(windows, np.float32, ["C", "A"])
        if array.ndim == 0 or array.shape[array.ndim - 1] != self._packets.n_samples:
            raise ValueError(f"windows of shape {array.shape} do not have {self._packets.n_samples} samples each")
        cdef const float[:, ::1] rows = array.reshape(-1, self._packets.n_samples)
        result = np.empty((rows.shape[0], self._packets.n_nodes), dtype=np.float32)
        cdef float[:, ::1] out = result
        cdef Py_ssize_t row
        with nogil:
            for row in range(rows.shape[0]):
                if not self.measure(&rows[row, 0], &out[row, 0]):
                    out[row, :] = NAN
        return result.reshape(*array.shape[: array.ndim - 1], out.shape[1])


@cython.final
cdef class Filter(Kernel):
    """The forward filter. Its "window" is one vector of finite log energies, x, and features = projection @ x + offset.

    At gain g, state s has likelihood heights[s] / (1 + d^2)^16 + floors[s], where d = |whiteners[s] @ (features -
    gain_shifts[g] on the last feature - means[s])| and each whitener is lower triangular. The result is the belief
    weighted by `stance`, with its odds multiplied in favour of the decision before: by `hysteresis`, plus `debounce`
    just after a switch, of which each frame leaves the share `settling`.
    """

    cdef fes_tracker _tracker
    cdef Dense _project
    cdef Memory _memory
    cdef fes_span _features, _start
    cdef double _hysteresis, _debounce, _settling, _unsettled
    cdef bint _in_stance, _has_decided

    def __init__(
        self, *, projection, offset, means, whiteners, heights, floors, stance, transitions, start,
        gain_shifts, gain_prior, gain_jump, hysteresis, debounce, settling,
    ):
        self._project = Dense(projection, offset)
        Kernel.__init__(self, 1, self._project.n_in)
        n_states, n_features = len(means), self._project.n_out
        given = (means, whiteners, transitions, heights, floors, stance, start, gain_shifts, gain_prior)
        wanted = [(n_states, n_features), (n_states, n_features, n_features), (n_states, n_states)]
        if list(map(np.shape, given)) != wanted + 4 * [(n_states,)] + 2 * [(FES_GAINS,)] or not n_states * n_features:
            raise ValueError("the projection, the states and the gains do not fit each other")
        rows = np.concatenate([-np.einsum("sij,sj->si", whiteners, means)[:, :, None], whiteners], axis=2)
        states = np.vstack([rows[:, np.tri(n_features, n_features + 1, 1, dtype=bool)].T, heights, floors, stance])

        self._memory = Memory()
        self._tracker.n_states, self._tracker.n_features = n_states, n_features
        self._tracker.n_slots = (n_states + FES_LANES - 1) // FES_LANES * FES_LANES
        self._tracker.states = self._padded(states)
        self._tracker.transitions = self._padded(transitions)
        self._start = self._padded(np.outer(gain_prior, start))
        self._tracker.belief = self._memory.zeros(self._start.size)
        self._tracker.next = self._memory.zeros(self._start.size)
        self._tracker.gain_shifts = gain_shifts
        self._tracker.gain_jumps = gain_jump * np.asarray(gain_prior)
        self._tracker.gain_keep = 1 - gain_jump
        self._features = self._memory.zeros(n_features)
        self._hysteresis, self._debounce, self._settling = hysteresis, debounce, settling
        self.reset_state()

    cdef fes_span _padded(self, rows) except *:
        table = np.zeros((len(rows), self._tracker.n_slots), dtype=np.float32)
        table[:, : self._tracker.n_states] = rows
        return self._memory.copy(table)

    cdef void reset_state(self) noexcept nogil:
        memcpy(self._tracker.belief.at, self._start.at, self._start.size * sizeof(float))
        self._tracker.total = 1
        self._in_stance, self._has_decided, self._unsettled = True, False, 0

    cdef double step_window(self, const float* window) noexcept nogil:
        self._project.apply(window, self._features.at)
        cdef double p_stance = min(kernels().tracker_step(&self._tracker, self._features), 1)
        cdef double favour = self._hysteresis + self._unsettled
        cdef double stance = p_stance * (favour if self._in_stance else 1)
        p_stance = stance / (stance + (1 - p_stance) * (1 if self._in_stance else favour))
        if self._has_decided and self._in_stance != (p_stance >= 0.5):
            self._unsettled = self._debounce
        else:
            self._unsettled = self._unsettled * self._settling if self._unsettled > 1e-9 else 0  # never denormal
        self._in_stance, self._has_decided = p_stance >= 0.5, True
        return p_stance


cdef class TrackerKernel(Kernel):
    """Feeds `tracker` with log(energy + floor) of each channel's nodes, the channels end to end."""

    cdef BandEnergies _bands
    cdef Filter _filter
    cdef Memory _memory
    cdef fes_span _floors, _energies
    cdef Py_ssize_t _n_nodes

    def __init__(self, n_samples, nodes, energy_floors, Filter tracker not None):
        self._bands = BandEnergies(n_samples, nodes)
        self._n_nodes = len(nodes)
        Kernel.__init__(self, len(energy_floors), n_samples)
        if self.n_channels * self._n_nodes != tracker.n_samples:
            raise ValueError("the filter does not fit the channels and their nodes")
        self._filter = tracker
        self._memory = Memory()
        self._floors = self._memory.copy(energy_floors)
        self._energies = self._memory.zeros(tracker.n_samples)

    cdef void reset_state(self) noexcept nogil:
        self._filter.reset_state()

    cdef double step_window(self, const float* window) noexcept nogil:
        cdef Py_ssize_t channel, node
        cdef float* energies
        for channel in range(self.n_channels):
            energies = self._energies.at + channel * self._n_nodes
            if not self._bands.measure(window + channel * self.n_samples, energies):
                return -1
            for node in range(self._n_nodes):
                energies[node] += self._floors.at[channel]
        kernels().log_in_place(span(self._energies.at, self._filter.n_samples))
        return self._filter.step_window(self._energies.at)
