"""A whole host frame, over ten minutes of virtual time: decode, detect, control, gate, encode and log."""

import gc
import os
from pathlib import Path
from time import perf_counter

import numpy as np

from fesctl.control.rig import example_rig
from fesctl.detection.detector import Detector
from fesctl.devices.board import Board
from fesctl.live.log_writer import FLUSH_S, LogWriter, describe_run
from fesctl.live.loop import Loop
from fesctl.live.run import steady_interpreter
from fesctl_hil.bench.measure import Figure
from fesctl_hil.bench.workload import Workload
from fesctl_hil.board.device import VirtualBoard
from fesctl_hil.nerve_source import NerveSource
from fesctl_hil.virtual import MemoryLink

_RUN_S = 600.0


class _TimedLink(MemoryLink):
    """Keeps the virtual board's own time apart, since a real board does that work."""

    device_s = 0.0

    def read(self, timeout_s: float) -> bytes:
        start_s = perf_counter()
        data = super().read(timeout_s)
        self.device_s += perf_counter() - start_s
        return data

    def write(self, data: bytes) -> None:
        start_s = perf_counter()
        super().write(data)
        self.device_s += perf_counter() - start_s


def measure(workload: Workload) -> list[Figure]:
    detector, rig = Detector(workload.tracker), example_rig()
    link = _TimedLink(VirtualBoard(NerveSource(workload.trials, artifacts=False), lambda pulse: None))
    board = Board(link)
    loop = Loop(board, board, rig, detector, clock=link.now_s)
    log = LogWriter(Path(os.devnull), describe_run(loop.stream, loop.timing, rig, detector, armed=True))
    loop.sinks.append(log)
    costs_us = []
    loop.start(arm=True)
    with steady_interpreter():
        collections = _collections()
        for batch in range(1, round(_RUN_S / FLUSH_S) + 1):
            start_s, link.device_s = perf_counter(), 0.0
            while loop.stream_s < batch * FLUSH_S:
                loop.step()
            log.flush()  # the log thread's work, counted here
            costs_us.append((perf_counter() - start_s - link.device_s) * 1e6 / (FLUSH_S * loop.timing.frame_rate_hz))
        collections = _collections() - collections
    loop.close()
    log.close()
    note = (
        f"median over each quarter second of {_RUN_S / 60:g} minutes, without the system's own port and disk calls; "
        f"{collections} garbage collections"
    )
    frame_us = 1e6 / loop.timing.frame_rate_hz
    return [Figure("host frame", float(np.median(costs_us)), "us", "the frame", frame_us, at_most=0.01, note=note)]


def _collections() -> int:
    return sum(generation["collections"] for generation in gc.get_stats())
