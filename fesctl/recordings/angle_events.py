"""Initial contact and toe-off from the two extension peaks of the ankle angle."""

import numpy as np
from scipy.signal import find_peaks

from fesctl.recordings.trial import Angle, GaitEvents


def find_events(angle: Angle) -> GaitEvents:
    degrees = angle.angle_deg
    low, high = np.nanpercentile(degrees, [2, 98])
    peaks = find_peaks(degrees, prominence=0.12 * (high - low))[0]
    before, at, after = degrees[peaks - 1], degrees[peaks], degrees[peaks + 1]
    shift = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-9)
    times_s = np.interp(peaks + shift, np.arange(len(degrees)), angle.times_s)
    deep = np.minimum.reduceat(degrees, peaks)[:-1] < low + 0.22 * (high - low)
    return GaitEvents(times_s[:-1], ~deep)
