import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from fesctl.recordings.curves import prominent_peaks, smoothed

curves = st.lists(st.integers(-4, 4), min_size=1, max_size=60).map(lambda values: np.array(values, dtype=float))


@given(values=curves, at_least=st.sampled_from([0.0, 1.5, 3.0]))
def test_peaks_are_scipys_with_ties_and_flat_tops(values, at_least):
    expected, about = find_peaks(values, prominence=at_least)
    peaks, prominences = prominent_peaks(values, at_least)
    assert (peaks.tolist(), prominences.tolist()) == (expected.tolist(), about["prominences"].tolist())


@given(values=curves, sigma=st.floats(0.05, 30))
def test_smoothing_is_scipys(values, sigma):
    assert smoothed(values, sigma) == pytest.approx(gaussian_filter1d(values, sigma, mode="nearest"), abs=1e-12)
