"""What a command was given, as one entry a walk: clips, folders of masks, folders of those, and lists."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fesctl.recordings.table import read_table
from fesctl.support.errors import InputError
from fesctl.video.frames import MASK_SUFFIXES, visible_files

_LIST_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts", ".m2ts", ".mpg", ".mpeg", ".wmv", ".3gp")
_RANGES = {"fps": (1.0, 1000.0), "distance_m": (1.0, 100.0)}


@dataclass(frozen=True)
class Source:
    path: Path
    fps: float | None = None
    distance_m: float | None = None  # from the camera to the far end of the walk
    subject: str = ""
    label: str = ""


def find_sources(paths: Sequence[Path], fps: float | None = None, distance_m: float | None = None) -> list[Source]:
    sources: list[Source] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: does not exist. Give a video file, a folder of masks or a list of walks.")
        sources += read_walk_list(path) if _is_list(path) else map(Source, _clips_in(path))
    return with_defaults(sources, fps, distance_m)


def with_defaults(sources: Sequence[Source], fps: float | None, distance_m: float | None = None) -> list[Source]:
    """The flags serve each walk that has no value of its own. Among masks, a video keeps its timestamps."""
    for name, value in (("fps", fps), ("distance_m", distance_m)):
        if value is not None and (problem := _out_of_range(name, value)):
            raise InputError(f"--{name.replace('_', '-')}: {value:g} {problem}.")
    for_videos = None if any(each.path.is_dir() and not each.fps for each in sources) else fps
    return [
        replace(
            each,
            fps=each.fps or (fps if each.path.is_dir() else for_videos),
            distance_m=each.distance_m or distance_m,
        )
        for each in sources
    ]


def is_footage(path: Path) -> bool:
    return path.suffix.lower() in _VIDEO_SUFFIXES + MASK_SUFFIXES


def is_one_walk(paths: Sequence[Path]) -> bool:
    """By what was named, so that a list of one row has the output of a list."""
    return len(paths) == 1 and not _is_list(paths[0]) and _clips_in(paths[0]) == list(paths)


def read_walk_list(path: Path, required: Sequence[str] = ()) -> list[Source]:
    table = read_table(path, expect=("clip", "subject", "label", *_RANGES))
    clips = table.require("clip")
    if not len(table):
        raise InputError(f"{path}: lists no walk. Add a row for each clip.")
    sources = [Source(table.file(row, clips)) for row in range(len(table))]
    first_rows: dict[Path, int] = {}
    for row, source in enumerate(sources):
        if (first := first_rows.setdefault(source.path.resolve(), row)) != row:
            raise table.error(row, clips, f"is on line {table.lines[first]} too. List each walk once")

    def texts(name: str) -> list[str]:
        column = table.require(name) if name in required else table.find(name)
        if column is None:
            return [""] * len(table)
        # "Ann" and "ann " are one person; as two, one would be trained on while the other is left out.
        spellings: dict[str, str] = {}
        cells = [spellings.setdefault(" ".join(cell.casefold().split()), cell) for cell in table.texts(column)]
        if name in required and "" in cells:
            raise table.error(cells.index(""), column, f"gives no {name}. Fill it in, or remove the row")
        return cells

    def numbers(name: str) -> list[float | None]:
        if (column := table.find(name)) is None:
            return [None] * len(table)
        values = [None if math.isnan(value) else value for value in table.numbers(column, blanks=True).tolist()]
        for row, value in enumerate(values):
            if value is not None and (problem := _out_of_range(name, value)):
                raise table.error(row, column, problem)
        return values

    columns = zip(sources, numbers("fps"), numbers("distance_m"), texts("subject"), texts("label"), strict=True)
    return [Source(source.path, fps, distance_m, subject, label) for source, fps, distance_m, subject, label in columns]


def _is_list(path: Path) -> bool:
    return path.suffix.lower() in _LIST_SUFFIXES and not path.is_dir()


def _clips_in(path: Path) -> list[Path]:
    """A folder with videos or folders of masks in it holds several walks."""
    if not path.is_dir():
        return [path]
    inner = [each for each in path.iterdir() if each.is_dir() and each.name[0] != "."]
    clips = visible_files(path, _VIDEO_SUFFIXES) + [each for each in inner if visible_files(each, MASK_SUFFIXES)]
    if len(clips) < len(visible_files(path, MASK_SUFFIXES)) // 10:  # masks, beside the video that they came from
        return [path]
    return sorted(clips, key=lambda clip: re.sub(r"\d+", lambda number: number[0].zfill(20), clip.name)) or [path]


def _out_of_range(name: str, value: float) -> str:
    low, high = _RANGES[name]
    unit = "frames a second" if name == "fps" else "metres"
    return "" if low <= value <= high else f"is not between {low:g} and {high:g}. Give it in {unit}"
