import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fesctl import InputError
from fesctl.detection.timing import FrameTiming

RATES_HZ = [1000, 1259.2592592592594, 10_000, 20_000, 24_000, 24_414.0625, 30_000, 44_100, 1e6]


@pytest.mark.parametrize(
    ("rate_hz", "lead_ms", "blank", "window", "frames_to_pulse"),
    [(24_000, 0, 100, 300, 2), (24_000, 2, 100, 252, 1), (20_000, 0, 83, 250, 2), (1000, 0, 4, 12, 2)],
)
def test_the_documented_layouts(rate_hz, lead_ms, blank, window, frames_to_pulse):
    timing = FrameTiming(rate_hz, lead_ms=lead_ms)
    assert (timing.blank_samples, timing.window_samples, timing.frames_to_pulse) == (blank, window, frames_to_pulse)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_frames_do_not_drift_in_a_day(rate_hz):
    timing, frames = FrameTiming(rate_hz), np.linspace(0, 60 * 86_400, 1001).astype(np.int64)
    starts = timing.frame_starts(frames).tolist()
    assert starts == [timing.frame_start(frame) for frame in frames.tolist()]
    for frame, start in zip(frames.tolist(), starts, strict=True):
        assert -1e-6 < Fraction(rate_hz) * frame / 60 - start < 1


@given(rate_hz=st.floats(1000, 1e6), lead_ms=st.floats(0, 6), frame_rate_hz=st.floats(20, 60))
def test_a_window_ends_at_least_the_lead_before_the_next_pulse(rate_hz, lead_ms, frame_rate_hz):
    timing = FrameTiming(rate_hz, frame_rate_hz, lead_ms=lead_ms)
    spare = np.diff(timing.frame_starts(np.arange(500))) - timing.blank_samples - timing.window_samples
    assert lead_ms * rate_hz / 1000 - 1e-5 <= spare.min() <= spare.max() < lead_ms * rate_hz / 1000 + 2


@pytest.mark.parametrize("rate_hz", RATES_HZ[:-1])
def test_a_window_counts_once_its_last_sample_is_there(rate_hz):
    timing = FrameTiming(rate_hz, lead_ms=1)
    ends = timing.frame_starts(np.arange(8)) + timing.blank_samples + timing.window_samples
    counts = [timing.window_count(n_samples) for n_samples in range(ends[-1] + 1)]
    assert counts == np.searchsorted(ends, np.arange(ends[-1] + 1), side="right").tolist()


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, 1e12])
@pytest.mark.parametrize("name", ["rate_hz", "frame_rate_hz", "blanking_ms", "lead_ms"])
def test_an_impossible_number_is_refused(name, bad):
    with pytest.raises(InputError, match=re.escape(f"{bad:g}")):
        FrameTiming(**{"rate_hz": 24_000, name: bad})


@pytest.mark.parametrize("settings", [{"rate_hz": 100}, {"rate_hz": 1e-300}, {"lead_ms": 12.4}, {"blanking_ms": 17}])
def test_settings_that_leave_no_window_are_refused(settings):
    with pytest.raises(InputError, match="leave a window of"):
        FrameTiming(**{"rate_hz": 24_000} | settings)
