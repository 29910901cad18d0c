"""Packets on a byte stream: 0x00, COBS(body, CRC-32 of the body), 0x00.

The `cobs` package falls back on pure Python where it has no wheel, and then takes a whole frame's budget several times
over. The tests check this module against it.
"""

from binascii import crc32

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.string cimport memchr, memcpy

cdef enum:
    ROOM = 4096  # encoded; the board's longest packet is about half of this
    CRC = 4
    FULL_BLOCK = 255

MAX_ENCODED_BYTES = ROOM


def frame(bytes body not None):
    """The leading zero ends whatever noise came before."""
    cdef unsigned char out[ROOM + 2]
    cdef const unsigned char *source = body
    cdef Py_ssize_t length = len(body), at, block_at = 1, to = 2
    cdef unsigned long crc = crc32(body)
    cdef unsigned char byte
    if length + CRC + (length + CRC) // (FULL_BLOCK - 1) + 1 > ROOM:
        raise ValueError(f"a body of {length} bytes is too long for a packet")
    out[0] = 0
    for at in range(length + CRC):
        byte = source[at] if at < length else <unsigned char>(crc >> (8 * (at - length)))
        if byte:
            out[to] = byte
            to += 1
        if not byte or to - block_at == FULL_BLOCK:
            out[block_at] = <unsigned char>(to - block_at)
            block_at = to
            to += 1
    out[block_at] = <unsigned char>(to - block_at)
    out[to] = 0
    return PyBytes_FromStringAndSize(<char *>out, to + 1)


cdef class Deframer:
    """Takes bytes split anywhere. Damage costs the packets that it touches, and no others."""

    cdef public Py_ssize_t damaged
    cdef Py_ssize_t length  # of the unfinished packet; ROOM + 1 once it has overflowed
    cdef unsigned char encoded[ROOM]

    def feed(self, bytes data not None):
        """The bodies of the intact packets that these bytes complete."""
        cdef const unsigned char *at = data
        cdef const unsigned char *end = at + len(data)
        cdef const unsigned char *zero
        cdef Py_ssize_t count
        cdef list bodies = []
        while at < end:
            zero = <const unsigned char *>memchr(at, 0, end - at)
            count = (zero if zero else end) - at
            if self.length + count > ROOM:
                self.length = ROOM + 1
            else:
                memcpy(&self.encoded[0] + self.length, at, count)
                self.length += count
            if not zero:
                break
            at = zero + 1
            if self.length:
                body = self.decode() if self.length <= ROOM else None
                self.length = 0
                if body is None:
                    self.damaged += 1
                else:
                    bodies.append(body)
        return bodies

    cdef bytes decode(self):
        cdef unsigned char decoded[ROOM]
        cdef Py_ssize_t at = 0, to = 0, block
        cdef unsigned long crc = 0
        while at < self.length:
            block = self.encoded[at]
            if at + block > self.length:
                return None
            memcpy(&decoded[0] + to, &self.encoded[0] + at + 1, block - 1)
            at += block
            to += block - 1
            if block < FULL_BLOCK and at < self.length:
                decoded[to] = 0
                to += 1
        if to <= CRC:
            return None
        for at in range(CRC):
            crc = crc << 8 | decoded[to - 1 - at]
        body = PyBytes_FromStringAndSize(<char *>decoded, to - CRC)
        return body if <unsigned long>crc32(body) == crc else None
