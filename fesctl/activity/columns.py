"""Which columns of a phone's export hold which sensor's x, y and z, and in what unit."""

import re
from dataclasses import dataclass

from fesctl.activity.windows import G_M_S2
from fesctl.recordings.cells import key, split_unit
from fesctl.recordings.table import Table
from fesctl.support.errors import InputError

UNITS_M_S2 = {"m/s^2": 1.0, "g": G_M_S2, "mg": G_M_S2 / 1000}

_UNIT_KEYS = {"g": "g", "gs": "g", "gforce": "g", "mg": "mg"} | dict.fromkeys(
    ("ms2", "mss", "mps2", "msec2", "msâ2", "mså2"),  # the last two are m/s² read in the wrong encoding
    "m/s^2",
)
_UNIT_SUFFIX = re.compile(r"(.+?)[_ ](m[_/ ]?s\^?[2²]|mps2|mg|g)", re.IGNORECASE)
_ACCELERATION = re.compile(r"acc|gforce|^(a|gf|la|lin|raw|total)?\*(axis|value|val)?$|^(axis|values?)\*$")
_GRAVITY = re.compile(r"^(?!.*acc).*grav")
_DERIVED = re.compile(r"lin|user|body|uncal|bias")


@dataclass(frozen=True)
class Axes:
    columns: tuple[int, ...]  # x, y, z
    unit: str | None  # a key of UNITS_M_S2, where the headings give one


def unit_named(text: str) -> str | None:
    return _UNIT_KEYS.get(key(text))


def acceleration_axes(table: Table) -> list[Axes]:
    """One sensor at least, and first those most likely to include gravity."""
    if not any(table.header):
        return [_unnamed_axes(table)]
    sensors = _sensors(table)
    named = sorted(filter(_ACCELERATION.search, sensors), key=lambda sensor: bool(_DERIVED.search(sensor)))
    if not named:
        raise InputError(
            f"{table.path}: has no three columns of acceleration: its columns are {', '.join(table.header):.200}. "
            "Export the accelerometer, or name its columns x, y and z."
        )
    return [_axes(table, sensors[sensor]) for sensor in named]


def gravity_axes(table: Table) -> Axes | None:
    return next((_axes(table, axes) for sensor, axes in _sensors(table).items() if _GRAVITY.search(sensor)), None)


def _sensors(table: Table) -> dict[str, dict[str, list[int]]]:
    """Headings that differ only in an x, y or z, under their name with * in its place."""
    sensors: dict[str, dict[str, list[int]]] = {}
    for column, heading in enumerate(table.header):
        name = key(_split(heading[:200])[0])
        for axis in re.finditer("[xyz]", name):
            sensor = f"{name[: axis.start()]}*{name[axis.end() :]}"
            sensors.setdefault(sensor, {}).setdefault(axis[0], []).append(column)
    return {sensor: axes for sensor, axes in sensors.items() if len(axes) == 3}


def _split(heading: str) -> tuple[str, str]:
    suffixed = _UNIT_SUFFIX.fullmatch(heading)
    return (suffixed[1], suffixed[2]) if suffixed else split_unit(heading)


def _axes(table: Table, axes: dict[str, list[int]]) -> Axes:
    for first, *others in axes.values():
        if others:
            raise InputError(f"{table.path}: has several columns like {table.header[first]}. Keep one of them.")
    columns = tuple(axes[axis][0] for axis in "xyz")
    units = {unit_named(_split(table.header[column])[1]) for column in columns} - {None}
    if len(units) > 1:
        headings = ", ".join(table.header[column] for column in columns)
        raise InputError(f"{table.path}: the axes {headings:.200} differ in unit. Convert them to one.")
    return Axes(columns, units.pop() if units else None)


def _unnamed_axes(table: Table) -> Axes:
    width = len(table.header)
    if width < 3:
        raise InputError(f"{table.path}: has {width} column(s), and an accelerometer has three axes. Check the file.")
    return Axes((0, 1, 2) if width == 3 else (1, 2, 3), None)
