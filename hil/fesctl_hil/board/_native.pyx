# distutils: sources = hil/firmware/core/fes_wire.c hil/firmware/core/fes_guard.c hil/firmware/core/fes_requests.c hil/firmware/core/fes_stream.c hil/firmware/bench/fes_bench.c
# distutils: include_dirs = hil/firmware/core hil/firmware/bench
"""The firmware's own C, compiled for this machine."""

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy


cdef extern from "fes_bench.h":
    ctypedef struct fes_board:
        pass
    ctypedef struct fes_bench_setup:
        pass
    ctypedef struct fes_bench_request:
        pass
    ctypedef struct fes_bench_block:
        pass
    ctypedef struct fes_bench_state:
        pass
    ctypedef struct fes_bench:
        void *owner
        void (*send)(void *, const uint8_t *, size_t) noexcept
        void (*exchange)(fes_bench *) noexcept
        fes_bench_setup setup
        fes_bench_request request
        fes_bench_block block
        fes_bench_state state
        fes_board board

    bint fes_bench_boot(fes_bench *bench)
    void fes_bench_run(fes_bench *bench, uint32_t ticks)
    void fes_receive(fes_board *board, const uint8_t *data, size_t length)


cdef int copy_into(void *target, size_t room, bytes data) except -1:
    if <size_t>len(data) > room:
        raise ValueError(f"{len(data)} bytes do not fit in {room}")
    memcpy(target, <const char *>data, len(data))
    return 0


cdef void send(void *bench, const uint8_t *data, size_t length) noexcept:
    (<NativeCore>(<fes_bench *>bench).owner).sent.append((<const char *>data)[:length])


cdef void exchange(fes_bench *bench) noexcept:
    cdef NativeCore core = <NativeCore>bench.owner
    if core.error is not None:
        return
    try:
        copy_into(&bench.block, sizeof(bench.block), core.answer((<char *>&bench.request)[:sizeof(bench.request)]))
    except BaseException as error:  # it cannot pass through C, so `run` raises it
        core.error = error


cdef class NativeCore:
    cdef fes_bench bench
    cdef object answer
    cdef object error
    cdef list sent
    cdef bint booted

    def __cinit__(self):
        self.sent = []
        self.bench.owner = <void *>self
        self.bench.send = send
        self.bench.exchange = exchange

    def boot(self, bytes setup not None, answer):
        self.answer = answer
        copy_into(&self.bench.setup, sizeof(self.bench.setup), setup)
        self.booted = fes_bench_boot(&self.bench)
        if not self.booted:
            raise ValueError("the board cannot boot with this set-up")

    def run(self, bytes received not None, uint32_t ticks):
        if not self.booted:
            raise ValueError("the board has not booted")
        fes_receive(&self.bench.board, <const uint8_t *><const char *>received, len(received))
        fes_bench_run(&self.bench, ticks)
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        sent = b"".join(self.sent)
        self.sent.clear()
        return sent, (<char *>&self.bench.state)[:sizeof(self.bench.state)]

    def close(self):
        self.booted = False
        self.answer = None
