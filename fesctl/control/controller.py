"""The stimulation state machine: the detected phase sets each channel's target, and the ramps follow it."""

from enum import IntEnum

from fesctl.control.limits import ZERO, Amplitudes
from fesctl.control.ramp import Ramp
from fesctl.control.rig import Rig


class State(IntEnum):
    DISARMED = 0
    WAITING = 1  # armed, with no fresh decision: zero at once
    STANCE = 2  # tibial to maximum, peroneal to threshold
    SWING = 3  # peroneal to maximum, tibial to threshold
    WITHHELD = 4  # the activity gate is closed: both ramp to zero
    STOPPED = 5  # latched


class Input(IntEnum):
    ARM = 0
    STANCE = 1
    SWING = 2
    WITHHOLD = 3
    NO_DECISION = 4
    STOP = 5


_S = State
# fmt: off
TRANSITIONS: dict[State, tuple[State, ...]] = {
    #             ARM          STANCE       SWING        WITHHOLD     NO_DECISION  STOP
    _S.DISARMED: (_S.WAITING,  _S.DISARMED, _S.DISARMED, _S.DISARMED, _S.DISARMED, _S.STOPPED),
    _S.WAITING:  (_S.WAITING,  _S.STANCE,   _S.SWING,    _S.WITHHELD, _S.WAITING,  _S.STOPPED),
    _S.STANCE:   (_S.STANCE,   _S.STANCE,   _S.SWING,    _S.WITHHELD, _S.WAITING,  _S.STOPPED),
    _S.SWING:    (_S.SWING,    _S.STANCE,   _S.SWING,    _S.WITHHELD, _S.WAITING,  _S.STOPPED),
    _S.WITHHELD: (_S.WITHHELD, _S.STANCE,   _S.SWING,    _S.WITHHELD, _S.WAITING,  _S.STOPPED),
    _S.STOPPED:  (_S.STOPPED,  _S.STOPPED,  _S.STOPPED,  _S.STOPPED,  _S.STOPPED,  _S.STOPPED),
}
# fmt: on


class Controller:
    def __init__(self, rig: Rig, frame_rate_hz: float) -> None:
        self.state = State.DISARMED
        self._peroneal = Ramp(rig.peroneal, frame_rate_hz)
        self._tibial = Ramp(rig.tibial, frame_rate_hz)
        self._targets_ua: dict[State, Amplitudes] = {
            State.STANCE: (rig.peroneal.threshold_ua, rig.tibial.maximum_ua),
            State.SWING: (rig.peroneal.maximum_ua, rig.tibial.threshold_ua),
            State.WITHHELD: ZERO,
        }

    def step(self, given: Input) -> Amplitudes:
        """Take one transition, and return the amplitudes wanted for one frame."""
        self.state = state = TRANSITIONS[self.state][given]
        targets_ua = self._targets_ua.get(state)
        if targets_ua is None:
            self._peroneal.amplitude_ua = self._tibial.amplitude_ua = 0.0
            return ZERO
        if (self._peroneal.amplitude_ua, self._tibial.amplitude_ua) == targets_ua:  # most frames
            return targets_ua
        return self._peroneal.toward(targets_ua[0]), self._tibial.toward(targets_ua[1])
