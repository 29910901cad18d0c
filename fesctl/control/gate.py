"""The safety gate. Every pulse passes here, and the controller that asks for it is not trusted.

A healthy controller can meet the burst and duty limits, because an animal may stand still. Those two rules rest the
channel until it is next asked for threshold or less. Any other refusal means that something is broken, and latches.
"""

from collections import deque
from collections.abc import Callable
from math import floor, inf

from fesctl.control.limits import CHANNELS, ZERO, Amplitudes, Limits
from fesctl.support.errors import Fault

_SLACK = 1e-9  # absorbs floating-point error, and is far below any device's step


def round_down_ua(amplitude_ua: float, step_ua: float) -> float:
    """Down, so that no pulse is stronger than asked and a pulse at threshold never counts as above it."""
    return floor(amplitude_ua / step_ua + _SLACK) * step_ua


class _Channel:
    def __init__(self, limits: Limits, index: int, step_ua: float, on_refusal: Callable[[Fault], None]) -> None:
        self._name = CHANNELS[index]
        self._limits = limits
        self._step_ua = step_ua
        self._on_refusal = on_refusal
        self._threshold_ua = limits.channels[index].threshold_ua
        self._max_step_ua = limits.channels[index].max_step_ua
        self._rule, self._max_ua = min(limits.max_currents_ua(index).items(), key=lambda rule: rule[1])
        self._base_ua = self._threshold_ua  # where the next upward step is measured from
        self._asked_ua = self._pulse_ua = 0.0
        self._burst_frames = 0
        self._frames_above: deque[int] = deque()
        self._resting = False

    def admit(self, frame: int, cathodic_ua: float, anodic_ua: float) -> float:
        if not cathodic_ua == anodic_ua == self._asked_ua:  # most frames repeat a pulse that has passed
            self._pulse_ua = self._one_pulse(cathodic_ua, anodic_ua)
            self._asked_ua = cathodic_ua
        pulse_ua = self._pulse_ua
        if pulse_ua <= self._threshold_ua + _SLACK:
            self._resting = False
            self._burst_frames = 0
            self._base_ua = self._threshold_ua
            return pulse_ua
        if self._resting:
            return 0.0
        if pulse_ua > self._base_ua + self._max_step_ua + _SLACK:
            raise self._refusal("step", f"{pulse_ua:g} uA rises by more than {self._max_step_ua:g} uA in one frame")
        limits, above = self._limits, self._frames_above
        while above and above[0] <= frame - limits.duty_window_frames:
            above.popleft()
        if self._burst_frames >= limits.max_burst_frames:
            return self._rest("burst", f"above threshold for {limits.max_burst_frames} frames in a row")
        if len(above) >= limits.max_duty_frames:
            return self._rest("duty", f"above threshold for {len(above)} of {limits.duty_window_frames} frames")
        above.append(frame)
        self._burst_frames += 1
        self._base_ua = pulse_ua
        return pulse_ua

    def _one_pulse(self, cathodic_ua: float, anodic_ua: float) -> float:
        """The rules that need no history. Returns the amplitude in whole device units."""
        if not (0 <= cathodic_ua < inf and 0 <= anodic_ua < inf):
            raise self._refusal("amplitude", f"{cathodic_ua} uA then {anodic_ua} uA is not a pair of magnitudes")
        pulse_ua = round_down_ua(cathodic_ua, self._step_ua)
        if anodic_ua != cathodic_ua and round_down_ua(anodic_ua, self._step_ua) != pulse_ua:
            raise self._refusal("charge_balance", f"phases of {cathodic_ua:g} and {anodic_ua:g} uA do not cancel")
        if pulse_ua > self._max_ua + _SLACK:
            raise self._refusal(self._rule, f"{pulse_ua:g} uA is above the {self._max_ua:g} uA that this rule allows")
        return pulse_ua

    def _rest(self, rule: str, detail: str) -> float:
        self._resting = True
        self._on_refusal(self._refusal(rule, f"{detail}; it rests until its next phase"))
        return 0.0

    def _refusal(self, rule: str, detail: str) -> Fault:
        return Fault(rule, f"the safety gate refused the {self._name} pulse: {detail}")


class Gate:
    def __init__(self, limits: Limits, step_ua: float, on_refusal: Callable[[Fault], None]) -> None:
        """`step_ua` is the device's unit. `on_refusal` hears of each burst or duty rest."""
        self._peroneal = _Channel(limits, 0, step_ua, on_refusal)
        self._tibial = _Channel(limits, 1, step_ua, on_refusal)
        self._max_run_frames = limits.max_run_frames
        self._frames = 0
        self._armed = False
        self._latched: Fault | None = None

    def arm(self) -> None:
        """Neither clears a latched refusal nor forgets the dose so far."""
        self._armed = True

    def admit(self, cathodic_ua: Amplitudes, anodic_ua: Amplitudes) -> Amplitudes:
        """Call once a frame with the two phases' magnitudes. Returns what may be delivered, or raises `Fault`."""
        frame = self._frames
        self._frames += self._armed
        try:
            if self._latched or not self._armed or frame >= self._max_run_frames:
                if cathodic_ua == anodic_ua == ZERO:
                    return ZERO
                raise self._latched or self._closed()
            return (
                self._peroneal.admit(frame, cathodic_ua[0], anodic_ua[0]),
                self._tibial.admit(frame, cathodic_ua[1], anodic_ua[1]),
            )
        except Fault as refusal:
            self._latched = refusal
            raise

    def _closed(self) -> Fault:
        if self._armed:
            return Fault("run_length", f"the safety gate allows a run of {self._max_run_frames} frames, and no more")
        return Fault("disarmed", "the safety gate refused a pulse because it is not armed")
