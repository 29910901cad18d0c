from fesctl_ext.simd cimport Memory, fes_span, fes_tree


cdef class WaveletPackets:
    cdef readonly Py_ssize_t n_samples, n_nodes, n_coefficients
    cdef readonly tuple nodes, slices
    cdef fes_tree tree
    cdef object slots  # (n_coefficients,): where each coefficient lies in its level
    cdef object scales  # (n_coefficients,): what turns the value there into PyWavelets' coefficient
    cdef Memory _memory
    cdef fes_span _sums
    cdef const Py_ssize_t[::1] _coefficient_places, _energy_places
    cdef const float[::1] _coefficient_scales, _energy_scales
    cdef object _lock

    cdef bint window_energies(self, const float* window, float* energies) noexcept nogil
    cdef void _window_coefficients(self, const float* window, float* coefficients) noexcept nogil
    cdef object _each_window(self, windows, bint energies)
