"""Cuts a stream of samples into windows, whatever the size of its chunks."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.timing import FrameTiming
from fesctl.devices.interface import FrameMark, Samples, Stream
from fesctl.support.errors import Fault

_BUFFER_FRAMES = 32


class Window(NamedTuple):
    frame: int
    first: int
    values: NDArray[np.float32] | None  # shape (channels, samples); None where any sample was lost


class Windower:
    def __init__(self, timing: FrameTiming, stream: Stream) -> None:
        self._blank_samples = timing.blank_samples
        self._window_samples = timing.window_samples
        self._scale = np.float32(stream.units_per_count)
        self._buffer = np.empty((len(stream.channels), timing.frame_start(_BUFFER_FRAMES)), dtype=np.float32)
        self._buffer_first = 0  # the buffer holds, unbroken, the samples from here to `next_sample`
        self._waiting: deque[tuple[int, int]] = deque()
        self.next_sample = 0

    def mark(self, mark: FrameMark) -> None:
        self._waiting.append((mark.frame, mark.first + self._blank_samples))

    def add(self, samples: Samples) -> list[Window]:
        """The windows that these samples complete."""
        first, counts = samples
        if first < self.next_sample:
            raise Fault("repeated_samples", f"the recorder sent sample {first} after sample {self.next_sample - 1}")
        if first > self.next_sample:
            self._buffer_first = self.next_sample = first
        stop = first + len(counts)
        if stop - self._buffer_first > self._buffer.shape[1]:
            self._make_room(len(counts))
        self._buffer[:, first - self._buffer_first : stop - self._buffer_first] = counts.T
        self.next_sample = stop
        windows = []
        while self._waiting and self._waiting[0][1] + self._window_samples <= stop:
            frame, window_first = self._waiting.popleft()
            at = window_first - self._buffer_first
            values = self._buffer[:, at : at + self._window_samples] * self._scale if at >= 0 else None
            windows.append(Window(frame, window_first, values))
        return windows

    def _make_room(self, n_samples: int) -> None:
        held = self.next_sample - self._buffer_first
        kept = self._buffer[:, max(held - self._window_samples, 0) : held].copy()
        if kept.shape[1] + n_samples > self._buffer.shape[1]:
            self._buffer = np.empty((len(kept), kept.shape[1] + n_samples), dtype=np.float32)
        self._buffer[:, : kept.shape[1]] = kept
        self._buffer_first = self.next_sample - kept.shape[1]
