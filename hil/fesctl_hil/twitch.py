"""Shows the simulated muscles' twitch, for someone who is practising calibration."""

import time
from collections.abc import Callable

from fesctl.control.limits import CHANNELS
from fesctl_hil.virtual import Pulse
from fesctl_sim.nerve.artifacts import recruitment

_BURST_GAP_S = 0.1
_LONG_BURST_S = 10.0
_BAR_WIDTH = 20


class TwitchMeter:
    """One line for the strongest pulse of each channel, once a burst has ended or has lasted long."""

    def __init__(self, show: Callable[[str], None], clock: Callable[[], float] = time.perf_counter) -> None:
        self._show, self._clock = show, clock
        self._strongest: dict[int, Pulse] = {}
        self._first_s = self._last_s = 0.0

    def add(self, pulse: Pulse) -> None:
        self._last_s = self._clock()
        if not self._strongest:
            self._first_s = self._last_s
        if pulse.amplitude_ua > self._strongest.setdefault(pulse.channel, pulse).amplitude_ua:
            self._strongest[pulse.channel] = pulse

    def update(self) -> None:
        now_s = self._clock()
        if self._strongest and (now_s - self._last_s > _BURST_GAP_S or now_s - self._first_s > _LONG_BURST_S):
            for channel, pulse in sorted(self._strongest.items()):
                share = recruitment(channel, pulse.amplitude_ua, pulse.phase_width_us)
                bar = "#" * max(round(share * _BAR_WIDTH), share > 0)
                words = f"twitch {max(share, 0.01):.0%}" if share else "no twitch"
                self._show(f"{CHANNELS[channel]:8} {pulse.amplitude_ua:4.0f} uA  [{bar:{_BAR_WIDTH}}] {words}")
            self._strongest.clear()
