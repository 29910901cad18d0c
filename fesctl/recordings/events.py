"""Events files, and the events that a recording stores."""

from pathlib import Path

import numpy as np

from fesctl.recordings import limits
from fesctl.recordings.cells import key
from fesctl.recordings.table import read_table
from fesctl.recordings.time_axis import TIME_NAMES, read_times
from fesctl.recordings.trial import GaitEvents
from fesctl.support.errors import InputError
from fesctl.support.files import write_csv

_CONTACT = "initialcontact ic heelstrike hs footstrike fs heelcontact hc footcontact touchdown td pawcontact contact"
_TOE_OFF = "toeoff to footoff fo liftoff lo pawoff toff off swingonset swingstart terminalcontact finalcontact"
_IS_CONTACT = dict.fromkeys(_CONTACT.split(), True) | dict.fromkeys(_TOE_OFF.split(), False)
_EVENT_COLUMNS = ("event", "events", "event_name", "event_type", "gait_event", "label", "type", "name")


def read_events(path: Path, side: str = "") -> GaitEvents:
    table = read_table(path, (*TIME_NAMES, *_EVENT_COLUMNS), max_bytes=limits.MAX_LIST_BYTES)
    times = read_times(table)
    if times is None:
        raise InputError(f"{path}: has no column time_s.")
    column = table.require(*_EVENT_COLUMNS)
    for row, label in enumerate(table.texts(column)):
        if key(label) not in _IS_CONTACT:
            raise table.error(row, column, "is not a gait event. Use initial_contact or toe_off")
    order = np.argsort(times.times_s)
    return GaitEvents(times.times_s[order], np.array([_IS_CONTACT[key(t)] for t in table.texts(column)], bool)[order])


def write_events(path: Path, events: GaitEvents) -> None:
    kinds = np.where(events.is_contact, "initial_contact", "toe_off").tolist()
    write_csv(path, ("time_s", "event"), zip(events.times_s.round(6).tolist(), kinds, strict=True))
