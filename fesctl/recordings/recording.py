"""What every format's reader returns, and how a user's name picks from it."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings.cells import key
from fesctl.support.errors import InputError


@dataclass(frozen=True)
class Channel:
    """One unbroken run of evenly spaced samples. Each sweep or block of a file is a channel of its own."""

    name: str
    n_samples: int
    read: Callable[[int, int], NDArray[Any]]  # (first, stop) -> that many values, in `unit`
    rate_hz: float | None = None
    unit: str = ""
    start_s: float = 0.0
    problem: str = ""  # why it cannot serve as a signal
    rate_from: str = ""  # the variable that seems to hold the rate, in a format with no fixed place for one
    times_s: NDArray[np.float64] | None = None  # only where they are not evenly spaced
    frames: NDArray[np.int64] | None = None  # from 0, where a table counts its rows and has no times

    @classmethod
    def of(cls, name: str, values: Any, rate_hz: float | None = None, unit: str = "", **more: Any) -> "Channel":
        return cls(name, len(values), lambda first, stop: values[first:stop], rate_hz, unit, **more)


@dataclass(frozen=True)
class Marker:
    name: str
    axes: Sequence[Channel]  # x, y and perhaps z; NaN where it was not seen


@dataclass(frozen=True)
class StoredEvent:
    time_s: float
    label: str
    side: str = ""


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    channels: Sequence[Channel]
    notes: Sequence[str] = ()
    markers: Sequence[Marker] = ()
    events: Sequence[StoredEvent] = ()
    frame_starts: NDArray[np.int64] | None = None  # of a run log
    details: dict[str, object] = field(default_factory=dict)
    damage: str = ""  # what is missing from a file that could still be read


def named_apart(channels: Iterable[Channel]) -> list[Channel]:
    """Channels with no name take their number, and those that share a name get #1, #2 and so on."""
    named = [replace(each, name=each.name.strip() or str(number)) for number, each in enumerate(channels, 1)]
    counts, seen = Counter(each.name for each in named), Counter[str]()
    for at, each in enumerate(named):
        if counts[each.name] > 1:
            seen[each.name] += 1
            named[at] = replace(each, name=f"{each.name}#{seen[each.name]}")
    return named


def in_parts(noun: str, parts: Sequence[Sequence[Channel]]) -> list[Channel]:
    """The channels of each sweep or block, named as `sweep2.EMG` where there are several."""
    if len(parts) == 1:
        return list(parts[0])
    return [replace(each, name=f"{noun}{n}.{each.name}") for n, part in enumerate(parts, 1) for each in part]


def choose(path: Path, names: Sequence[str], wanted: str, noun: str) -> list[int]:
    """The places in `names` of `A+B`. A name may itself hold a plus."""
    parts, chosen = wanted.split("+", 1000), []
    while parts:
        count = next((n for n in range(min(len(parts), 4), 1, -1) if "+".join(parts[:n]).strip() in names), 1)
        chosen.append(_find(path, names, "+".join(parts[:count]).strip(), noun))
        parts = parts[count:]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{path}: {wanted:.200} names one {noun} twice. Name each once.")
    return chosen


def some(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(f"{name:.80}" for name in names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


def _find(path: Path, names: Sequence[str], wanted: str, noun: str) -> int:
    if wanted in names:
        return names.index(wanted)
    lower = wanted.casefold()
    tests: list[Callable[[str], bool]] = [
        lambda name: name == lower,
        lambda name: name.endswith((f".{lower}", f":{lower}")),
        lambda name: _loose(name) == _loose(lower),
        lambda name: name.startswith((f"{lower}.", f"{lower}#")),
    ]
    for test in tests if wanted else ():
        found = [at for at, name in enumerate(names) if test(name.casefold())]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{path}: {noun} {wanted!r:.80} may be any of {some([names[at] for at in found])}. "
                "Give the whole name. Sweeps and blocks are never joined: give each a row of its own."
            )
    close = difflib.get_close_matches(wanted[:200], names[:5000], 3)
    hint = f"The nearest are {some(close)}" if close and len(names) > 8 else f"It has {some(names) or 'none'}"
    raise InputError(f"{path}: has no {noun} {wanted!r:.80}. {hint}. `fesctl inspect` lists them all.")


def _loose(name: str) -> list[str]:
    return [key(part) for part in name.replace("/", ".").strip(".").split(".")]
