# distutils: sources = [fesctl_ext/vector/dispatch.c, fesctl_ext/vector/avx512.c, fesctl_ext/vector/avx2.c, fesctl_ext/vector/sse2.c, fesctl_ext/vector/neon.c, fesctl_ext/vector/portable.c]
"""Chooses the CPU's vector instructions, and lends the other modules aligned memory and vector arithmetic."""

import numpy as np

cimport cython


cdef extern from "vector/kernels.h":
    const fes_kernels* fes_supported(int rank) noexcept nogil


cdef const fes_kernels* _chosen = fes_supported(0)


def instruction_set():
    """The name of the instruction set in use."""
    return _chosen.name.decode()


def supported():
    """The instruction sets that this CPU can run, fastest first."""
    names = []
    while fes_supported(len(names)) != NULL:
        names.append(fes_supported(len(names)).name.decode())
    return names


def select(name):
    """Use another instruction set in the whole process, to test it or to time it."""
    global _chosen
    names = supported()
    if name not in names:
        raise ValueError(f"this CPU runs {', '.join(names)}, and not {name!r}")
    _chosen = fes_supported(names.index(name))


def multiply_adds(Py_ssize_t count):
    """Do that many multiply-adds in registers, which is as fast as this CPU can do them."""
    _chosen.multiply_adds(count, 0.5)


cdef const fes_kernels* kernels() noexcept nogil:
    return _chosen


def log(values):
    """The kernels' logarithm, for finite values. Zero counts as 1.2e-38."""
    cdef float[::1] result = np.array(values, dtype=np.float32)
    _chosen.log_in_place(span(&result[0], result.shape[0]))
    return result.base


def exp(values):
    """The kernels' exponential, for values up to 0. Anything below -80 counts as -80."""
    cdef float[::1] result = np.array(values, dtype=np.float32)
    _chosen.exp_in_place(span(&result[0], result.shape[0]))
    return result.base


@cython.final
cdef class Memory:
    """Floats that start on a cache line and live as long as this object."""

    def __cinit__(self):
        self._arrays = []

    cdef fes_span zeros(self, Py_ssize_t size) except *:
        cdef float[::1] array = np.zeros(size + FES_LANES, dtype=np.float32)
        self._arrays.append(array.base)
        return span(&array[-(<size_t> &array[0] // sizeof(float)) % FES_LANES], size)

    cdef fes_span copy(self, values) except *:
        cdef const float[::1] flat = np.ascontiguousarray(values, dtype=np.float32).reshape(-1)
        cdef fes_span result = self.zeros(flat.shape[0])
        cdef Py_ssize_t index
        for index in range(result.size):
            result.at[index] = flat[index]
        return result


cdef class Dense:
    """y = matrix @ x + bias in float32, for a matrix of shape (n_out, n_in)."""

    def __init__(self, matrix, bias):
        table = np.column_stack([bias, matrix])
        self.n_out, self.n_in = np.shape(matrix)
        if table.shape[1] != 1 + self.n_in:
            raise ValueError("the bias must have one value for each row of the matrix")
        table = np.pad(table, [(0, (FES_LANES - self.n_out % FES_LANES) % FES_LANES), (0, 0)])
        self._memory = Memory()
        self._table = self._memory.copy(table.reshape(-1, FES_LANES, 1 + self.n_in).transpose(0, 2, 1))

    cdef void apply(self, const float* x, float* y) noexcept nogil:
        """Reads n_in floats and writes n_out, which must not overlap."""
        _chosen.affine(self._table, span(x, self.n_in), span(y, self.n_out))

    def __call__(self, x):
        cdef const float[::1] given = np.ascontiguousarray(x, dtype=np.float32)
        cdef float[::1] result = np.empty(self.n_out, dtype=np.float32)
        if given.shape[0] != self.n_in:
            raise ValueError(f"needs {self.n_in} values, not {given.shape[0]}")
        self.apply(&given[0], &result[0])
        return result.base
