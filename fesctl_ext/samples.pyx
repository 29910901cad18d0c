"""The live loop's work on each sample. After the host has slept, every NumPy call costs tens of microseconds."""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy

cdef object empty = np.empty
cdef object FLOAT32 = np.dtype(np.float32)


cdef class SampleRing:
    """The newest samples of each channel, scaled to the signal's unit."""

    cdef readonly Py_ssize_t capacity
    cdef float[:, ::1] values
    cdef float scale

    def __init__(self, Py_ssize_t n_channels, Py_ssize_t capacity, float units_per_count):
        if n_channels < 1 or capacity < 1:
            raise ValueError("a ring needs at least one channel and one sample")
        self.values = np.zeros((n_channels, capacity), dtype=FLOAT32)
        self.capacity, self.scale = capacity, units_per_count

    def put(self, long long first, counts):
        """`counts` is int16 or float32, shaped (samples, channels), and starts at sample `first`."""
        cdef Py_buffer view
        cdef Py_ssize_t channel, sample, at
        cdef const char *source
        cdef char kind
        cdef short count
        cdef float value
        PyObject_GetBuffer(counts, &view, PyBUF_RECORDS_RO)
        try:
            kind = view.format[1] if view.format[0] == b"=" else view.format[0]  # "=": not aligned
            if view.ndim != 2 or view.shape[1] != self.values.shape[0] or kind not in b"hf" or first < 0:
                raise ValueError("counts must be int16 or float32, shaped (samples, channels)")
            for channel in range(view.shape[1]):
                source, at = <const char *>view.buf + channel * view.strides[1], first % self.capacity
                for sample in range(view.shape[0]):
                    if view.itemsize == 2:
                        memcpy(&count, source + sample * view.strides[0], 2)
                        value = count
                    else:
                        memcpy(&value, source + sample * view.strides[0], 4)
                    self.values[channel, at] = value * self.scale
                    at = at + 1 if at + 1 < self.capacity else 0
        finally:
            PyBuffer_Release(&view)

    def cut(self, long long first, Py_ssize_t n_samples):
        """A copy, shaped (channels, samples), of samples that the caller knows the ring still to hold."""
        cdef Py_buffer view
        cdef Py_ssize_t channel, at, head
        cdef float *target
        if first < 0 or not 0 < n_samples <= self.capacity:
            raise ValueError("the ring does not hold those samples")
        window = empty((self.values.shape[0], n_samples), FLOAT32)
        at = first % self.capacity
        head = min(n_samples, self.capacity - at)
        PyObject_GetBuffer(window, &view, PyBUF_C_CONTIGUOUS)
        for channel in range(self.values.shape[0]):
            target = <float *>view.buf + channel * n_samples
            memcpy(target, &self.values[channel, at], 4 * head)
            memcpy(target + head, &self.values[channel, 0], 4 * (n_samples - head))
        PyBuffer_Release(&view)
        return window


def is_lively(window, double flat_span, double clip):
    """Whether every channel of a contiguous float32 window spans over `flat_span` and stays inside +-`clip`."""
    cdef Py_buffer view
    cdef Py_ssize_t channel, sample
    cdef const float *row
    cdef float low, high
    PyObject_GetBuffer(window, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    try:
        if view.ndim != 2 or view.shape[1] < 1 or view.format[0] != b"f":
            raise ValueError("a window must be float32, shaped (channels, samples)")
        for channel in range(view.shape[0]):
            row = <const float *>view.buf + channel * view.shape[1]
            low = high = row[0]
            for sample in range(view.shape[1]):
                if not -clip < row[sample] < clip:  # NaN too
                    return False
                low, high = min(low, row[sample]), max(high, row[sample])
            if <double>high - low <= flat_span:
                return False
        return True
    finally:
        PyBuffer_Release(&view)
