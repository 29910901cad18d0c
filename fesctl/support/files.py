"""The one way to write a result: whole or not at all, and never over a recording."""

import csv
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fesctl.support.errors import InputError

_RECORDING_STARTS = (b"\x89MCAP", b"RIFF", b"RF64")
_RECORDING_ENDINGS = re.compile(
    r"\.(abf|[be]df|c3d|dat|h5|lvm|mat|mov|mp4|np[yz]|ns\d|nwb|plx|rh[ds]|smrx?|tdms|tev|tsq|xlsx)", re.IGNORECASE
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_output(path: Path, *, inputs: Iterable[Path] = (), overwrite: bool = True) -> None:
    """Refuse an output that would destroy data. Commands call this before slow work, naming what they read."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file to write.")
    if not path.is_file():
        return
    if not overwrite:
        raise InputError(f"{path}: exists already, and a recording is never overwritten. Choose another name.")
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this command and would be lost. Choose another name.")
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_RECORDING_STARTS) or _RECORDING_ENDINGS.fullmatch(path.suffix):
        raise InputError(f"{path}: holds a recording, which is never overwritten. Choose another name.")


@contextmanager
def write_whole(path: Path, *, overwrite: bool = True, is_cache: bool = False) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block finishes.

    A cache's name is fesctl's own choice, so whatever has that name is no recording.
    """
    if not is_cache:
        check_output(path, overwrite=overwrite)
    if path.exists() and not path.is_file():  # /dev/null and pipes must not be replaced
        yield path
        return
    scratch = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}. Choose another place.") from error


def write_text(path: Path, text: str, *, overwrite: bool = True) -> None:
    with write_whole(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def spreadsheet_safe(cell: object) -> object:
    """Quote text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], *, overwrite: bool = True) -> None:
    with write_whole(path, overwrite=overwrite) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_safe, header))
        writer.writerows(map(spreadsheet_safe, row) for row in rows)
