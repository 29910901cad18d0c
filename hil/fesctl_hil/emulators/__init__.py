"""Internal: stock stimulators, emulated byte for byte and wired to the simulated nerve."""

from fesctl_hil.emulators.bench import STIMULATOR_SETTINGS, Emulator
from fesctl_hil.nerve_source import Nerve
from fesctl_hil.virtual import PulseSink

__all__ = ["STIMULATOR_SETTINGS", "Emulator", "open_emulator"]


def open_emulator(name: str, nerve: Nerve, on_pulse: PulseSink) -> Emulator:
    return Emulator(name, nerve, on_pulse)
