import numpy as np

from fesctl.activity.windows import stretches
from fesctl_sim.accelerometer import synth_acceleration


def day(*parts, rate_hz=50, person=7):
    """Times and accelerations of (activity, seconds) in turn. An activity of None is a gap."""
    times_s, values, start_s = [], [], 0.0
    for activity, seconds in parts:
        if activity:
            times_s.append(start_s + np.arange(round(seconds * rate_hz)) / rate_hz)
            values.append(synth_acceleration(activity, times_s[-1], person))
        start_s += seconds
    return np.concatenate(times_s), np.concatenate(values)


def labelled(classifier, time_s, xyz_m_s2):
    labels = classifier.classify(stretches(time_s, xyz_m_s2, classifier.framing))
    return labels.time_s, np.array(classifier.activities)[labels.activity]
