"""The ankle angle in a file."""

from pathlib import Path

import numpy as np

from fesctl.recordings.formats import open_recording
from fesctl.recordings.signals import pick_channels, settle_rate
from fesctl.recordings.trial import Angle


def read_angle(path: Path, joints: str = "", rate_hz: float | None = None) -> Angle:
    channel = pick_channels(open_recording(path), joints)[0]
    rate_hz = settle_rate(path, channel.rate_hz, rate_hz, "angle_rate_hz")
    return Angle(channel.start_s + np.arange(channel.n_samples) / rate_hz, channel.read(0, channel.n_samples))
