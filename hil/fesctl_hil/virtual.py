"""What a virtual device is, and a link that wires a driver to one in memory, on virtual time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from fesctl.support.errors import Fault


class Pulse(NamedTuple):
    """One biphasic pulse, as delivered."""

    time_s: float  # on the device's clock
    channel: int  # index into CHANNELS
    amplitude_ua: float
    phase_width_us: float


PulseSink = Callable[[Pulse], None]


class VirtualDevice(Protocol):
    """A device with no I/O and no clock of its own. Its time starts at 0 and moves only in `advance`."""

    def receive(self, data: bytes) -> None:
        """Take bytes from the host, split anywhere, at the time of the last `advance`."""

    def advance(self, now_s: float) -> bytes:
        """Run up to `now_s`, which never falls, and return all that it has sent since the last call."""

    def next_s(self) -> float:
        """When it next has something to do unprompted; inf if nothing."""


class MemoryLink:
    """A `Link` to a virtual device. Time passes only while the host waits in `read`, or in `sleep`."""

    name = "memory"

    def __init__(self, device: VirtualDevice, now_s: float = 0.0) -> None:
        self.device = device
        self.plugged = True
        self._now_s = now_s
        self._waiting = b""

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        """Let the device run while the host does nothing. What it sends queues up."""
        self._now_s += seconds
        self._waiting += self.device.advance(self._now_s)

    def read(self, timeout_s: float) -> bytes:
        self._check_plugged()
        deadline_s = self._now_s + max(timeout_s, 0)
        data, self._waiting = self._waiting + self.device.advance(self._now_s), b""
        while not data and self._now_s < deadline_s:
            self._now_s = min(max(self.device.next_s(), self._now_s + 1e-9), deadline_s)
            data = self.device.advance(self._now_s)
        return data

    def write(self, data: bytes) -> None:
        self._check_plugged()
        self.sleep(0)
        self.device.receive(data)

    def close(self) -> None:
        """The device lives on, as after closing a real port."""

    def _check_plugged(self) -> None:
        if not self.plugged:
            raise Fault("unplugged", f"{self.name} was unplugged.")
