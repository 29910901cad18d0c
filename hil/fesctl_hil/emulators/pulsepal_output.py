"""One output of a Pulse Pal: its parameters, by their codes on the wire, and the waveform that they make."""

import math
from collections.abc import Iterator
from itertools import count

TICK_S = 50e-6
ZERO_CODE = 32_768
BIPHASIC, VOLTAGE_1, VOLTAGE_2, PHASE_1, PHASE_GAP, PHASE_2, PULSE_GAP, BURST, BURST_GAP, TRAIN, DELAY = range(1, 12)
FOLLOW_1, FOLLOW_2, CUSTOM, CUSTOM_TARGET, CUSTOM_LOOP, REST, ENDLESS = range(12, 19)
TIMES = tuple(range(PHASE_1, DELAY + 1))
VOLTAGES = (VOLTAGE_1, VOLTAGE_2, REST)
_START_TICKS = 2
# With no saved settings: +5 V for 100 us, every 1.1 ms for 1 s, on a rising edge at trigger input 1.
_DEFAULTS = {VOLTAGE_1: 49_152, VOLTAGE_2: 16_384, REST: ZERO_CODE, FOLLOW_1: 1}
_DEFAULTS |= {PHASE_1: 2, PHASE_GAP: 2, PHASE_2: 2, PULSE_GAP: 20, TRAIN: 20_000}

CustomTrain = list[tuple[int, int]]  # each pulse's onset in ticks, and its voltage code


class Output:
    def __init__(self, custom_trains: dict[int, CustomTrain]) -> None:
        self.code = ZERO_CODE  # what is on the connector now
        self.playing = False
        self._custom_trains = custom_trains
        self._remembered = False
        self._start_s = 0.0
        self._edges: Iterator[tuple[float, int]] = iter(())
        self._edge: tuple[float, int] = (math.inf, ZERO_CODE)
        self.load_defaults()

    def load_defaults(self) -> None:
        self.parameters = dict.fromkeys(range(BIPHASIC, ENDLESS + 1), 0) | _DEFAULTS

    def trigger(self, now_s: float) -> None:
        if self.playing:
            self._remembered = True
            return
        self.playing = True
        self._start_s = now_s + (_START_TICKS + self.parameters[DELAY]) * TICK_S
        self._edges = self._waveform()
        self._edge = next(self._edges)

    def stop(self, now_s: float, forget: bool = False) -> None:
        """At once, even between a pulse's phases. A trigger that came while it was playing then starts it again."""
        self.playing, self.code = False, self.parameters[REST]
        remembered, self._remembered = self._remembered, False
        if remembered and not forget:
            self.trigger(now_s)

    def postpone(self, seconds: float) -> None:
        self._start_s += seconds

    def next_s(self) -> float:
        return self._start_s + min(self._edge[0], self._end_ticks()) * TICK_S if self.playing else math.inf

    def step(self, now_s: float) -> None:
        """Do what `next_s` announced."""
        if self._edge[0] >= self._end_ticks():
            self.stop(now_s)
        else:
            self.code = self._edge[1]
            self._edge = next(self._edges, (math.inf, ZERO_CODE))

    def _end_ticks(self) -> float:
        return math.inf if self.parameters[ENDLESS] else self.parameters[TRAIN]

    def _waveform(self) -> Iterator[tuple[float, int]]:
        """Each change of voltage, at its tick. Parameters are read as it plays."""
        settings = self.parameters
        if custom := self._custom_trains.get(settings[CUSTOM]):
            for onset, code in custom:
                yield from self._pulse(onset, code, min(2 * ZERO_CODE - code, 65_535))
            return
        at: float = 0
        for burst in count(1):
            burst_end = at + settings[BURST] if settings[BURST] else math.inf
            while at < burst_end:
                *edges, (at, rest) = self._pulse(at, settings[VOLTAGE_1], settings[VOLTAGE_2])
                yield from edges
                if settings[PULSE_GAP] or at >= burst_end:
                    yield at, rest
                at += settings[PULSE_GAP]
            at = max(at, burst * (settings[BURST] + settings[BURST_GAP]))

    def _pulse(self, at: float, first_code: int, second_code: int) -> list[tuple[float, int]]:
        """A phase of no ticks never ends, and so holds its voltage until the train does."""
        settings = self.parameters
        edges = [(at, first_code)]
        at += settings[PHASE_1] or math.inf
        if settings[BIPHASIC]:
            if settings[PHASE_GAP]:
                edges.append((at, settings[REST]))
            edges.append((at := at + settings[PHASE_GAP], second_code))
            at += settings[PHASE_2] or math.inf
        return [*edges, (at, settings[REST])]
