"""An emulated StimJim or Pulse Pal under the suite, with a stand-in for the separate recorder."""

import math

from fesctl.control.rig import Rig
from fesctl.detection.timing import FrameTiming
from fesctl.devices.connect import stimulator_on
from fesctl.devices.interface import Event, FrameMark, Recorder, Samples, Stimulator, Stream
from fesctl_hil.emulators import STIMULATOR_SETTINGS, open_emulator
from fesctl_hil.scenarios.judge import Judge
from fesctl_hil.scenarios.line import Line
from fesctl_hil.scenarios.targets import FaultyNerve, Wiring
from fesctl_hil.virtual import MemoryLink


class StockTarget:
    is_board, real_time = False, False

    def __init__(self, name: str) -> None:
        self.name, self._nerve = name, FaultyNerve()

    def wire(self, judge: Judge) -> Wiring:
        def drivers(rig: Rig) -> tuple[Recorder, Stimulator]:
            return _Recorder(self._nerve, line), stimulator_on(line, rig)

        self._nerve.distort = None
        device = open_emulator(self.name, None, judge.delivered)
        line = Line(MemoryLink(device), framed=False)
        measures_current = hasattr(device, "load_ohm")
        return Wiring(
            line,
            drivers,
            distort=lambda distortion: setattr(self._nerve, "distort", distortion),
            reset=device.reset,
            open_lead=(lambda: setattr(device, "load_ohm", [math.inf, math.inf])) if measures_current else None,
            stimulator_settings={"device": self.name, **STIMULATOR_SETTINGS[self.name]},
        )


class _Recorder:
    """Gives a frame of the nerve every frame, on the line's clock."""

    def __init__(self, nerve: FaultyNerve, line: Line) -> None:
        self._nerve, self._line = nerve, line
        self._frame = 0

    def connect(self) -> Stream:
        return self._nerve.stream

    def start(self, timing: FrameTiming) -> None:
        self._timing, self._started_s = timing, self._line.now_s()

    def read(self, timeout_s: float) -> list[Event]:
        self._line.wait(min(timeout_s, self._next_s() - self._line.now_s()))
        events: list[Event] = []
        while self._next_s() <= self._line.now_s() + 1e-6:
            first, stop = self._timing.frame_start(self._frame), self._timing.frame_start(self._frame + 1)
            events += FrameMark(self._frame, first), Samples(first, self._nerve.read(first, stop - first))
            self._frame += 1
        return events

    def close(self) -> None:
        """It holds nothing."""

    def _next_s(self) -> float:
        return self._started_s + (self._frame + 1) / self._timing.frame_rate_hz
