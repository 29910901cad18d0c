"""The activity gate: says whether stimulation is allowed now. It can only withhold."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from fesctl.support.errors import InputError


class ActivityGate:
    def __init__(self) -> None:
        self.activity: str | None = None
        self.reason = "closed: no verdict yet"

    @classmethod
    def load(cls, path: Path, allow: Sequence[str]) -> Self:
        raise InputError(f"{path}: activity models cannot be read by this version. Take [activity] out of the rig.")

    def push(self, time_s: float, xyz_m_s2: Sequence[float]) -> None:
        """Take one sample."""

    def is_open(self, now_s: float) -> bool:
        return False

    def work(self) -> None:
        """Do one short piece of a classification."""
