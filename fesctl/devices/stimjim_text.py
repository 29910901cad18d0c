"""The StimJim's lines: a train as a request, and the listing and summary that come back. No I/O."""

import re
from typing import NamedTuple

CURRENT_MODE = 1
Stage = tuple[int, int, int]  # channel 0's uA, channel 1's uA, duration in us

# Fields are matched, never whole lines: spacing and line ends differ between firmwares.
LISTING = re.compile(rb"Parameters for PulseTrain\[(\d{1,3})\](.*?)\n-{20,}\r?\n", re.DOTALL)
_HEADER = re.compile(
    rb"\s*mode\[ch0\]: *(\d) .*\s+mode\[ch1\]: *(\d) .*\s+period: *(\d{1,10}) usec.*\s+duration: *(\d{1,10}) usec.*"
    rb"\s+stage +duration +output0 +output1"
)
_STAGE = re.compile(rb" *\d{1,2} +(\d{1,10}) usec +(-?\d{1,10})uA +(-?\d{1,10})uA *")
_SUMMARY = rb"Train complete\. Delivered (\d{1,10}) pulses\.\s+Current/Voltage by stage:\s+Ch0 +Ch1 *\r?\n"
_READING = rb"Stage \d *(-?\d{1,6})uA, *(-?\d{1,6})uA, *\r?\n"


class Train(NamedTuple):
    slot: int
    modes: tuple[int, int]
    period_us: int
    duration_us: int
    stages: tuple[Stage, ...]

    def request(self) -> bytes:
        header = f"S{self.slot},{self.modes[0]},{self.modes[1]},{self.period_us},{self.duration_us}"
        return ";".join([header, *(f"{first},{second},{us}" for first, second, us in self.stages)]).encode() + b"\n"


def parse_listing(listing: re.Match[bytes]) -> Train | None:
    """The train that a match of LISTING describes; None if any line of it cannot be read."""
    if not (header := _HEADER.match(listing[2])):
        return None
    stages = []
    for line in filter(bytes.strip, listing[2][header.end() :].splitlines()):
        if not (stage := _STAGE.fullmatch(line)):
            return None
        stages.append((int(stage[2]), int(stage[3]), int(stage[1])))
    first, second, period_us, duration_us = map(int, header.groups())
    return Train(int(listing[1]), (first, second), period_us, duration_us, tuple(stages))


def summary_pattern(n_stages: int) -> re.Pattern[bytes]:
    """Its groups are the number of pulses, then each stage's measured uA on each channel."""
    return re.compile(_SUMMARY + _READING * n_stages)
