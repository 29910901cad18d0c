"""What a stock stimulator puts on its leads: two currents and the blanking line, each as a function of time."""

import math
from collections import deque
from typing import NamedTuple

from fesctl_hil.virtual import Pulse, PulseSink

_HELD_S = 0.05  # a current that stays on is reported this often, so that direct current shows in the pulses file
_REMEMBERED = 20_000


class Phase(NamedTuple):
    """A stretch of constant current."""

    start_s: float
    channel: int
    current_ua: float
    width_us: float


class Leads:
    """Reports a pulse when its first phase ends. Its amplitude is positive where that phase is cathodic."""

    def __init__(self, on_pulse: PulseSink) -> None:
        self.currents_ua = [0.0, 0.0]
        self.line_high = False
        self.phases: deque[Phase] = deque(maxlen=_REMEMBERED)
        self.line_edges: deque[tuple[float, bool]] = deque(maxlen=_REMEMBERED)
        self._on_pulse = on_pulse
        self._since_s = [0.0, 0.0]
        self._reverses = [False, False]  # the present phase directly follows a reported one, with the other sign

    def set_current(self, time_s: float, channel: int, current_ua: float) -> None:
        before_ua = self.currents_ua[channel]
        if current_ua != before_ua:
            reported = self._end_phase(time_s, channel)
            self._reverses[channel] = reported and before_ua * current_ua < 0
            self.currents_ua[channel] = current_ua

    def set_line(self, time_s: float, high: bool) -> None:
        if high != self.line_high:
            self.line_high = high
            self.line_edges.append((time_s, high))

    def advance(self, now_s: float) -> None:
        for channel, current_ua in enumerate(self.currents_ua):
            while current_ua and now_s >= self._since_s[channel] + _HELD_S:
                self._reverses[channel] = False
                self._end_phase(self._since_s[channel] + _HELD_S, channel)

    def next_s(self) -> float:
        held = zip(self._since_s, self.currents_ua, strict=True)
        return min((since_s + _HELD_S for since_s, current_ua in held if current_ua), default=math.inf)

    def _end_phase(self, time_s: float, channel: int) -> bool:
        start_s, self._since_s[channel] = self._since_s[channel], time_s
        current_ua, width_us = self.currents_ua[channel], round((time_s - start_s) * 1e6, 2)
        if not (current_ua and width_us):
            return False
        self.phases.append(Phase(start_s, channel, current_ua, width_us))
        if not self._reverses[channel]:
            self._on_pulse(Pulse(start_s, channel, round(-current_ua, 2), width_us))
        return not self._reverses[channel]
