"""The cable between host and device, where faults are injected."""

import heapq
import itertools
from collections.abc import Callable, Iterable

from fesctl.devices.link import Link
from fesctl.support.errors import Fault
from fesctl_ext.wire import Deframer

# What becomes of one packet: any number of (delay in seconds, bytes).
Tamper = Callable[[bytes], Iterable[tuple[float, bytes]]]
_TINY_S = 1e-7


def intact(packet: bytes) -> list[tuple[float, bytes]]:
    return [(0.0, packet)]


def cut(packet: bytes) -> list[tuple[float, bytes]]:
    return []


def flipped(packet: bytes, bit: int) -> bytes:
    damaged = bytearray(packet)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


def body_of(packet: bytes) -> bytes:
    """Of one of the board's protocol. Empty if it is damaged."""
    return b"".join(Deframer().feed(packet))


def only(numbers: Iterable[int], tamper: Tamper) -> Tamper:
    """Tamper with these packets, counted from 0, and pass the rest."""
    chosen, counter = set(numbers), itertools.count()
    return lambda packet: tamper(packet) if next(counter) in chosen else intact(packet)


class Line:
    """A `Link`. A packet is one write of the host, one packet of a board, or one reply of another device."""

    def __init__(self, link: Link, framed: bool, tap: Callable[[bytes], None] = lambda data: None) -> None:
        """`tap` hears all that the device sends, before any fault."""
        self.name = link.name
        self.now_s = link.now_s
        self._link, self._framed, self._tap = link, framed, tap
        self._partial = b""
        self._order = itertools.count()
        self.mend()

    def mend(self) -> None:
        """As after plugging in and opening the port: no faults, and nothing left on the way."""
        self.to_device: Tamper = intact
        self.to_host: Tamper = intact
        self.plugged = True
        self._inbox = b""
        self._on_the_way: list[tuple[float, int, bool, bytes]] = []

    def read(self, timeout_s: float) -> bytes:
        self._check_plugged()
        self._pass_time(timeout_s, until_data=True)
        data, self._inbox = self._inbox, b""
        return data

    def write(self, data: bytes) -> None:
        self._check_plugged()
        self._dispatch(self.to_device(data), to_host=False)

    def wait(self, seconds: float) -> None:
        """Time passes while the host does nothing. What the device sends queues up."""
        self._pass_time(seconds, until_data=False)

    def close(self) -> None:
        """The port stays open, so that the device can still be watched."""

    def _pass_time(self, seconds: float, until_data: bool) -> None:
        deadline_s = self.now_s() + seconds
        while True:
            wake_s = min(deadline_s, self._on_the_way[0][0]) if self._on_the_way else deadline_s
            if data := self._link.read(0 if until_data and self._inbox else max(wake_s - self.now_s(), 0)):
                self._tap(data)
                for packet in self._packets(data):
                    self._dispatch(self.to_host(packet), to_host=True)
            self._release()
            if (until_data and self._inbox) or self.now_s() >= deadline_s - _TINY_S:
                return

    def _packets(self, data: bytes) -> list[bytes]:
        if not self._framed:
            return [data]
        *pieces, self._partial = (self._partial + data).split(b"\0")
        return [b"\0%b\0" % piece for piece in pieces if piece]

    def _dispatch(self, pieces: Iterable[tuple[float, bytes]], to_host: bool) -> None:
        for delay_s, data in pieces:
            heapq.heappush(self._on_the_way, (self.now_s() + delay_s, next(self._order), to_host, data))
        self._release()

    def _release(self) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= self.now_s() + _TINY_S:
            _, _, to_host, data = heapq.heappop(self._on_the_way)
            if to_host:
                self._inbox += data
            else:
                self._link.write(data)

    def _check_plugged(self) -> None:
        if not self.plugged:
            raise Fault("unplugged", f"{self.name} was unplugged.")
