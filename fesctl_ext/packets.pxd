cdef class WaveletPackets:
    cdef readonly Py_ssize_t n_samples, n_nodes, n_coefficients
    cdef readonly tuple nodes, slices
    cdef readonly object matrix
    cdef float[:, ::1] _matrix
    cdef Py_ssize_t[::1] _stops

    cdef bint window_energies(self, const float* window, float* energies) noexcept nogil
