"""Puts a calibration's marks into the rig file, and keeps the old file."""

import math
from datetime import date
from itertools import count
from pathlib import Path

from fesctl.control.rig import Rig
from fesctl.control.rig_file import parse_rig, write_rig
from fesctl.support.console import say
from fesctl.support.files import write_whole


def save_marks(
    path: Path, rig: Rig, channel: str, threshold_ua: float, maximum_ua: float, frame_rate_hz: float, step_ua: float
) -> None:
    settings = rig.model_dump(exclude_none=True)
    settings[channel] |= {"threshold_ua": threshold_ua, "maximum_ua": maximum_ua}
    frames = (maximum_ua - threshold_ua) / max(math.floor(rig.limits.max_step_ua / step_ua) * step_ua, step_ua)
    shortest_ms = float(math.ceil(frames * 1000 / frame_rate_hz))
    if frames > 1 and settings[channel]["ramp_up_ms"] < shortest_ms:
        settings[channel]["ramp_up_ms"] = shortest_ms
        say(f"{channel}.ramp_up_ms is now {shortest_ms:g}, to keep within limits.max_step_ua.")
    calibrated = parse_rig(settings, path)
    old = next(name for number in count(1) if not (name := path.with_stem(f"{path.stem}.old{number}")).exists())
    with write_whole(old, overwrite=False) as scratch:
        scratch.write_bytes(path.read_bytes())
    write_rig(path, calibrated, f"{channel} calibrated on {date.today()}. The rig before that is {old.name}.")
    say(f"Wrote {path}: {channel} from {threshold_ua:g} to {maximum_ua:g} uA. The old rig is kept as {old}.")
