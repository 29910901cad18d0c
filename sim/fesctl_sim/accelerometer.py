"""A made-up phone in a pocket, for tests and benchmarks. It says nothing of how well real people are recognised."""

from pathlib import Path

import numpy as np

from fesctl.activity.windows import G_M_S2, Doubles
from fesctl.support.files import write_csv

# Steps a second; bounce, heel strike and the thigh's swing, in g.
_GAITS = {
    "resting": (1.0, 0.0, 0.0, 0.0),
    "walking": (1.85, 0.3, 0.6, 0.3),
    "upstairs": (1.35, 0.3, 0.0, 0.55),
    "downstairs": (2.1, 0.4, 1.5, 0.1),
    "running": (2.8, 1.0, 1.2, 0.8),
}
_NOISE_G = 0.01


def synth_acceleration(activity: str, time_s: Doubles, person: int = 0) -> Doubles:
    """In m/s^2 with gravity, shaped (samples, 3). Each person has a pace, a vigour and a way for the phone to lie."""
    rng = np.random.default_rng(person)
    pace, vigour = rng.uniform(0.95, 1.05), rng.uniform(0.85, 1.15)
    turn = np.linalg.qr(rng.normal(size=(3, 3))).Q
    steps_hz, bounce_g, strike_g, swing_g = _GAITS[activity]
    stride = np.pi * steps_hz * pace * time_s + 0.3 * np.sin(0.7 * time_s + person)
    strike = np.exp(20 * (np.cos(stride) - 1)) - 0.09
    motion_g = np.column_stack(
        [bounce_g * np.cos(2 * stride) + strike_g * strike, swing_g * np.sin(stride), 0.2 * swing_g * np.cos(stride)]
    )
    return (vigour * motion_g + (1, 0, 0) + rng.normal(0, _NOISE_G, motion_g.shape)) @ turn * G_M_S2


def write_accelerometer(path: Path, time_s: Doubles, xyz_m_s2: Doubles) -> Path:
    write_csv(path, ("time_s", "x", "y", "z"), np.column_stack([time_s, xyz_m_s2]).round(5).tolist())
    return path


def write_activity_list(folder: Path, people: int, seconds: float) -> Path:
    """Every activity of each person, at 50 Hz."""
    time_s, rows = np.arange(0, seconds, 0.02), []
    for person in range(people):
        for activity in _GAITS:
            path = folder / f"{person}-{activity}.csv"
            write_accelerometer(path, time_s, synth_acceleration(activity, time_s, person))
            rows.append((path.name, activity, f"person{person}"))
    write_csv(folder / "activities.csv", ("recording", "activity", "subject"), rows)
    return folder / "activities.csv"
