"""National Instruments TDMS, streamed. Channels are named group.channel."""

import logging
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fesctl.recordings.recording import Channel, Recording
from fesctl.support.errors import import_extra


def read(path: Path) -> Recording:
    nptdms = import_extra("nptdms", "formats", f"{path}: reading TDMS")
    nptdms.log.log_manager.set_level(logging.ERROR)
    with nptdms.TdmsFile.open(path) as file:
        channels = [
            Channel(
                f"{group.name}.{each.name}",
                len(each),
                partial(_samples, path, group.name, each.name),
                1 / step_s if (step_s := float(each.properties.get("wf_increment", 0))) > 0 else None,
                str(each.properties.get("unit_string", each.properties.get("NI_UnitDescription", ""))),
                float(each.properties.get("wf_start_offset", 0)),
            )
            for group in file.groups()
            for each in group.channels()
            if len(each) and each.dtype.kind in "iufb"
        ]
        cut_short = file.file_status.incomplete_final_segment
    return Recording(path, "TDMS", channels, damage="is cut short: its last segment is not whole." * cut_short)


def _samples(path: Path, group: str, channel: str, first: int, stop: int) -> NDArray[Any]:
    return _opened(path, path.stat().st_mtime_ns)[group][channel].read_data(first, stop - first)


@lru_cache(maxsize=2)
def _opened(path: Path, _version: int) -> Any:
    """Opening walks every segment, so doing it for each piece would take time that grows as the length squared."""
    import nptdms

    return nptdms.TdmsFile.open(path)
