"""What `fesctl inspect` says of a recording."""

from collections import Counter
from typing import Any

import numpy as np

from fesctl.recordings.recording import Channel, Marker, Recording
from fesctl.support.console import print_table


def describe(recording: Recording) -> dict[str, Any]:
    return {
        "file": str(recording.path),
        "format": recording.format,
        "channels": [
            _timing(channel) | {"unit": channel.unit} | ({"problem": channel.problem} if channel.problem else {})
            for channel in recording.channels
        ],
        "markers": [_marker(marker) for marker in recording.markers],
        "events": [{"time_s": each.time_s, "label": each.label, "side": each.side} for each in recording.events],
        "notes": [*recording.notes, *([f"It {recording.damage}"] if recording.damage else [])],
        **recording.details,
    }


def print_description(recording: Recording) -> None:
    about = describe(recording)
    print(f"{_printable(about['file'])}: {recording.format}")
    # A table's markers are made of its columns, which would only say the same three times over.
    channels = [] if recording.format == "DeepLabCut" else about["channels"]
    if channels:
        print()
        rows = [[*_cells(each), _printable(each["unit"])] for each in channels]
        print_table(("channel", "rate_hz", "samples", "start_s", "seconds", "unit"), rows)
    if about["markers"]:
        print()
        rows = [[*_cells(each), f"{each['seen']:.0%}"] for each in about["markers"]]
        print_table(("marker", "rate_hz", "frames", "start_s", "seconds", "seen"), rows)
    if recording.events:
        print()
        counts = Counter((_printable(each.label), _printable(each.side)) for each in recording.events)
        print_table(("event", "side", "count"), [(*kind, count) for kind, count in sorted(counts.items())])
    lines = [f"{name}: {_detail(value)}" for name, value in recording.details.items()] + about["notes"]
    for problem in dict.fromkeys(each["problem"] for each in channels if "problem" in each):
        lines.append(f"Not usable as a signal: {problem}.")
    if any(each["rate_hz"] is None and "problem" not in each for each in about["channels"]):
        lines.append("Where the rate is ?, the file does not say it: give it with --rate-hz or in the trial list.")
    if lines:
        print("", *map(_printable, lines), sep="\n")


def _timing(channel: Channel) -> dict[str, Any]:
    return {"name": channel.name, "rate_hz": channel.rate_hz, "samples": channel.n_samples, "start_s": channel.start_s}


def _marker(marker: Marker) -> dict[str, Any]:
    axis = marker.axes[0]
    seen = int(np.isfinite(axis.read(0, axis.n_samples)).sum())
    return _timing(axis) | {"name": marker.name, "seen": seen / max(axis.n_samples, 1)}


def _cells(row: dict[str, Any]) -> list[object]:
    rate_hz = row["rate_hz"]
    rate, seconds = (f"{rate_hz:.10g}", f"{row['samples'] / rate_hz:.6g}") if rate_hz else ("?", "?")
    return [_printable(row["name"]), rate, row["samples"], f"{row['start_s']:.10g}", seconds]


def _detail(value: object) -> object:
    if isinstance(value, list):
        return "; ".join(value) or "none"
    return ("yes" if value else "no") if isinstance(value, bool) else value


def _printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
