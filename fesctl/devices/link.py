"""The one serial link, used by every driver. It never reconnects."""

import errno
import os
import select
import socket
import time
from contextlib import suppress
from typing import Protocol

import serial

from fesctl.support.errors import Fault, InputError

WRITE_TIMEOUT_S = 0.25
_READ_BYTES = 65_536
_MENDS = {
    errno.ENOENT: "Check the cable and the name; `python -m serial.tools.list_ports` lists the ports.",
    errno.EACCES: "Close any program that has it open; on Linux, join the port's group (often dialout).",
    errno.EBUSY: "Another program has it open. Close that program.",
    errno.EAGAIN: "Another program has it open. Close that program.",
}


class Link(Protocol):
    """A byte pipe with a clock. Drivers take every deadline from `now_s`, so that tests can run on virtual time."""

    name: str

    def now_s(self) -> float: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever is waiting, as soon as there is anything; empty after the timeout."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def drain(link: Link, quiet_s: float = 0.05, limit_s: float = 2.0) -> bytes:
    """Read until the line has been quiet for `quiet_s`, or for `limit_s` in all. Boot banners arrive late."""
    deadline_s = link.now_s() + limit_s
    drained = bytearray()
    while link.now_s() < deadline_s and (data := link.read(quiet_s)):
        drained += data
    return bytes(drained)


def open_link(port: str, baud: int = 115_200, dtr: bool | None = None) -> Link:
    """Open a port name or a pyserial URL, exclusively. `dtr=None` leaves pyserial's default, which raises DTR."""
    try:
        device = serial.serial_for_url(
            port, baudrate=baud, timeout=0, write_timeout=WRITE_TIMEOUT_S, exclusive=True, do_not_open=True
        )
        if dtr is not None:
            device.dtr = dtr
        device.open()
    except (OSError, ValueError, TypeError, KeyError) as error:  # pyserial's URL parsers raise the last two
        code = getattr(error, "errno", None) or 0
        mend = _MENDS.get(code, "Give a serial port such as /dev/ttyACM0 or COM5, or socket://127.0.0.1:PORT.")
        raise InputError(f"port {port!r}: cannot be opened: {os.strerror(code) if code else error}. {mend}") from error
    # An FTDI adapter otherwise holds each packet for 16 ms. Most other ports have no such mode.
    with suppress(AttributeError, ValueError, NotImplementedError, OSError):
        device.set_low_latency_mode(True)
    if isinstance(connection := getattr(device, "_socket", None), socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    is_plain = type(device) is serial.Serial or port.lower().startswith("socket://")
    return _PosixLink(port, device) if os.name == "posix" and is_plain else _SerialLink(port, device)


class _SerialLink:
    """Any port, through pyserial alone."""

    def __init__(self, name: str, device: serial.Serial) -> None:
        self.name = name
        self._device = device

    def now_s(self) -> float:
        return time.perf_counter()  # `monotonic` moves in 15.6 ms steps on Windows

    def read(self, timeout_s: float) -> bytes:
        try:
            self._device.timeout = max(timeout_s, 0)
            if not (first := self._device.read(1)):
                return b""
            self._device.timeout = 0
            return first + self._device.read(_READ_BYTES)
        except OSError as error:
            raise self._unplugged(error) from error

    def write(self, data: bytes) -> None:
        try:
            self._device.write(data)
        except serial.SerialTimeoutException as error:
            raise self._blocked() from error
        except OSError as error:
            raise self._unplugged(error) from error

    def close(self) -> None:
        with suppress(OSError):
            self._device.close()

    def _unplugged(self, reason: object) -> Fault:
        return Fault("unplugged", f"{self.name} was unplugged or closed, or another program is reading it ({reason}).")

    def _blocked(self) -> Fault:
        return Fault("link_blocked", f"{self.name} took no data for {WRITE_TIMEOUT_S * 1000:.0f} ms.")


class _PosixLink(_SerialLink):
    """Reads and writes the descriptor that pyserial set up: its own calls cost several times as much a frame."""

    def __init__(self, name: str, device: serial.Serial) -> None:
        super().__init__(name, device)
        self._descriptor = device.fileno()
        self._watched = [self._descriptor]

    def read(self, timeout_s: float) -> bytes:
        try:
            if not select.select(self._watched, (), (), timeout_s if timeout_s > 0 else 0)[0]:
                return b""
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:
            raise self._unplugged(error) from error
        if not data:
            raise self._unplugged("ready, but no data")
        return data

    def write(self, data: bytes) -> None:
        deadline_s = None
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                deadline_s = deadline_s or self.now_s() + WRITE_TIMEOUT_S
                if self.now_s() > deadline_s or not select.select((), self._watched, (), WRITE_TIMEOUT_S)[1]:
                    raise self._blocked() from None
            except OSError as error:
                raise self._unplugged(error) from error

    def close(self) -> None:
        self._descriptor = self._watched[0] = -1  # the system may give the number to another file
        super().close()
