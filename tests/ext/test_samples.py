import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fesctl_ext.samples import SampleRing, is_lively

LAYOUTS = {
    "int16": lambda counts: counts,
    "float32": lambda counts: counts.astype(np.float32),
    "by channel": np.asfortranarray,
    "unaligned": lambda counts: np.ndarray(counts.shape, "<i2", b"x" + counts.tobytes(), 1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@given(first=st.integers(0, 2**40), n_samples=st.integers(1, 50), n_channels=st.integers(1, 3))
def test_the_ring_gives_back_what_numpy_would_scale(layout, first, n_samples, n_channels):
    counts = np.random.default_rng(first).integers(-32_768, 32_768, (n_samples, n_channels), dtype=np.int16)
    ring = SampleRing(n_channels, 50, 0.195)
    ring.put(first, LAYOUTS[layout](counts))
    assert np.array_equal(ring.cut(first, n_samples), counts.T.astype(np.float32) * np.float32(0.195))


@pytest.mark.parametrize(
    "counts", [np.zeros((4, 2), np.int16), np.zeros(4, np.int16), np.zeros((4, 1)), np.zeros((4, 1), ">i2")]
)
def test_other_shapes_and_types_are_refused(counts):
    with pytest.raises(ValueError, match="int16 or float32"):
        SampleRing(1, 8, 1.0).put(0, counts)


@given(values=st.lists(st.sampled_from([0, 1, 2, -2, 4, -4, 5, np.nan, np.inf]), min_size=6, max_size=6))
def test_a_window_is_lively_where_numpy_finds_it_neither_flat_nor_clipped(values):
    window = np.array(values, dtype=np.float32).reshape(2, 3)
    assert is_lively(window, 1.5, 5.0) == bool((np.abs(window) < 5).all() and (np.ptp(window, axis=1) > 1.5).all())
