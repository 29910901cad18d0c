"""Gait events found from markers, against those that each lab marked: python benchmarks/gait_events.py DATA_FOLDER"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fesctl.recordings.angle_events import find_events
from fesctl.recordings.events import stored_events
from fesctl.recordings.formats import open_recording
from fesctl.recordings.kinematics import read_angle
from fesctl.recordings.table import read_table
from fesctl.recordings.trial import GaitEvents
from fesctl.support.console import print_table

MATCH_S = 0.15
Pair = tuple[str, GaitEvents, GaitEvents]  # a name, what was found, and what the lab marked


def from_c3d(path: Path) -> Iterator[Pair]:
    recording = open_recording(path)
    for side in "RL":
        angle = read_angle(recording, f"{side}KNE+{side}ANK+{side}TOE", None, "")
        yield f"{path.name} {side}", find_events(angle), stored_events(recording, side)


def from_beam(folder: Path, mouse: int, run: int) -> Pair:
    """A step cycle is three times: swing starts, swing ends, stance ends. A mouse's number heads its runs."""
    table = read_table(folder / "mouse-beam-cycles.xlsx", ["mouse", "run"])
    row = table.texts(table.require("mouse")).index(str(mouse)) + run - 1
    cells = [cell for cell, name in zip(table.cells[row], table.header, strict=True) if name.startswith("Swing")]
    times_s = np.array([cell for cell in cells if cell], dtype=np.float64)
    recording = open_recording(folder / f"mouse{mouse}-beam.csv")
    found = find_events(read_angle(recording, "Knee+Ankle+Hind paw tao", 100, ""))
    return recording.path.name, found, GaitEvents(times_s, np.arange(len(times_s)) % 2 == 1)


def compare(name: str, found: GaitEvents, marked: GaitEvents) -> Iterator[list[object]]:
    for kind, label in ((True, "initial contact"), (False, "toe-off")):
        apart_s = found.times_s[found.is_contact == kind, None] - marked.times_s[marked.is_contact == kind]
        errors_s = np.take_along_axis(apart_s, np.abs(apart_s).argmin(axis=0)[None], axis=0)[0]
        matched_ms = 1000 * errors_s[np.abs(errors_s) < MATCH_S]
        figures = (np.median(matched_ms), np.abs(matched_ms).max())
        yield [name, label, f"{len(matched_ms)} of {len(errors_s)}", *(f"{figure:.0f}" for figure in figures)]


def main(data: Path) -> None:
    pairs = [
        *from_c3d(data / "kinematics" / "Walk05.c3d"),
        *(from_beam(data / "kinematics", mouse, 3) for mouse in (14, 15)),
        *from_c3d(data / "formats" / "HC002D06.c3d"),
        *from_c3d(data / "formats" / "treadmill_events.c3d"),
    ]
    rows = [row for pair in pairs for row in compare(*pair)]
    print_table(("real data", "event", "found", "median error (ms)", "largest (ms)"), rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
