"""A StimJim's slots: how each firmware reads an `S` line, and how it prints a train. Written apart from the driver."""

import math
import re
from dataclasses import dataclass, field, replace

VOLTAGE, CURRENT, GROUNDED = 0, 1, 3
MAX_STAGES = 10
_MODE_NAMES = ("Voltage output", "Current output", "No output (high-Z)", "No output (grounded)")
_RULE = "-" * 34
_NUMBER = re.compile(r" *([-+]?\d{1,12})")
_STRICT_LIMITS = {VOLTAGE: 15_000, CURRENT: 3333}


@dataclass
class Slot:
    modes: list[int] = field(default_factory=lambda: [GROUNDED, GROUNDED])
    period_us: int = 10_000
    duration_us: int = 500_000
    stages: list[list[int]] = field(default_factory=list)  # channel 0's amplitude, channel 1's, microseconds

    @property
    def driven(self) -> list[int]:
        return [channel for channel, mode in enumerate(self.modes) if mode in (VOLTAGE, CURRENT)]

    def unit(self, channel: int) -> str:
        return "mV" if self.modes[channel] == VOLTAGE else "uA"

    def listing(self, index: int) -> list[str]:
        rate_hz = 1e6 / self.period_us if self.period_us else math.inf
        return [
            _RULE,
            f"Parameters for PulseTrain[{index}]",
            *(f"  mode[ch{channel}]: {mode} ({_MODE_NAMES[mode]})" for channel, mode in enumerate(self.modes)),
            f"  period:    {self.period_us} usec ({self.period_us / 1e6:.3f} sec, {rate_hz:.3f} Hz)",
            f"  duration:  {self.duration_us} usec ({self.duration_us / 1e6:.3f} sec)",
            "",
            "  stage    duration     output0   output1",
            *(
                f"   {number:2d}  {us:7d} usec {first:8d}{self.unit(0)} {second:8d}{self.unit(1)}"
                for number, (first, second, us) in enumerate(self.stages)
            ),
            _RULE,
            "",
        ]

    def summary(self, pulses: int, readings: list[list[int]]) -> list[str]:
        return [
            f"Train complete. Delivered {pulses} pulses.",
            "Current/Voltage by stage: ",
            "           Ch0                Ch1 ",
            *(
                f"Stage {number}" + "".join(f"{value:6d}{self.unit(ch)},{'':10}" for ch, value in enumerate(values))
                for number, values in enumerate(readings)
            ),
        ]


def scan(text: str, most: int) -> list[int]:
    """Leading comma-separated integers, as C's sscanf reads them: it stops in silence at the first thing amiss."""
    numbers: list[int] = []
    at = 0
    while len(numbers) < most and (number := _NUMBER.match(text, at)):
        numbers.append(int(number[1]))
        at = number.end() + 1
        if text[number.end() : at] != ",":
            break
    return numbers


def edit_leniently(slot: Slot, arguments: str) -> None:
    """The Teensy firmware: in place, keeping whatever came before the first bad field."""
    header, *stages = arguments.split(";")
    fields = scan(header, 5)[1:]
    for channel, mode in enumerate(fields[:2]):
        slot.modes[channel] = mode if 0 <= mode <= GROUNDED else GROUNDED
    if len(fields) > 2:
        slot.period_us = fields[2] % 2**32
    if len(fields) > 3:
        slot.duration_us = fields[3] % 2**32
        slot.stages = []
        for text in stages[:MAX_STAGES]:
            if len(stage := scan(text, 3)) < 3:
                break
            slot.stages.append([stage[0], stage[1], stage[2] % 2**32])


def edit_strictly(slot: Slot, arguments: str) -> Slot | None:
    """Firmware v0.1.0: a new slot, or None if anything is amiss."""
    if not re.fullmatch(r"\d+(, *\d{1,10}){4}(; *-?\d{1,10}, *-?\d{1,10}, *\d{1,10})*;? *", arguments):
        return None
    header, *stages = (scan(text, 5) for text in arguments.rstrip("; ").split(";"))
    _, *modes, period_us, duration_us = header
    if max(modes) > GROUNDED or not (period_us and duration_us) or len(stages) > MAX_STAGES:
        return None
    too_large = any(abs(stage[ch]) > _STRICT_LIMITS.get(modes[ch], math.inf) for stage in stages for ch in range(2))
    if too_large or sum(stage[2] for stage in stages) > period_us:
        return None
    whole_us = math.ceil(duration_us / period_us) * period_us
    return replace(slot, modes=modes, period_us=period_us, duration_us=whole_us, stages=stages)
