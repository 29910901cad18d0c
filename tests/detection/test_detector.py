import array
import re
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fesctl import Detector, InputError
from tests.detection.models import KINDS, TIMING, trained, unseen_windows

pytestmark = [pytest.mark.parametrize("kind", KINDS), pytest.mark.filterwarnings("error")]


def stepped(model, windows):
    detector = Detector(model)
    return [detector.step(window) for window in windows]


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), np.float32, offset=1).reshape(values.shape)


LAYOUTS = {
    "writable": np.copy,
    "float64": lambda values: values.astype(np.float64),
    "int16": lambda values: values.astype(np.int16),
    "int32": lambda values: values.astype(np.int32),
    "big-endian": lambda values: values.astype(">f4"),
    "column-major": np.asfortranarray,
    "every other sample": lambda values: values.repeat(2, axis=-1)[..., ::2],
    "backwards in memory": lambda values: np.flip(np.flip(values).copy()),
    "cut from longer frames": lambda values: np.pad(values, [(0, 0), (0, 0), (100, 0)])[..., 100:],
    "unaligned": unaligned,
    "lists": np.ndarray.tolist,
}


def test_a_saved_model_gives_the_same_bits(kind, tmp_path):
    trained(kind).save(tmp_path / "model.json")
    detector = Detector.load(str(tmp_path / "model.json"))
    p_stance = detector.run(unseen_windows())
    assert p_stance.tolist() == stepped(trained(kind), unseen_windows())
    assert 0 <= p_stance.min() < 0.1 and 0.9 < p_stance.max() <= 1
    assert detector.timing == TIMING


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_type_and_layout_of_the_numbers_do_not_matter(kind, n_channels, layout):
    model, windows = trained(kind, n_channels), unseen_windows(n_channels)[:35]
    given = LAYOUTS[layout](windows)
    assert stepped(model, given) == Detector(model).run(given).tolist() == stepped(model, windows)
    np.testing.assert_array_equal(given, windows)


def test_one_channel_needs_no_axis_of_its_own(kind):
    model, windows = trained(kind), unseen_windows()
    expected = stepped(model, windows)
    assert stepped(model, windows[:, 0]) == Detector(model).run(windows[:, 0]).tolist() == expected
    assert stepped(model, [array.array("f", window[0]) for window in windows]) == expected


@pytest.mark.parametrize(
    ("n_channels", "shape"),
    [(1, shape) for shape in [(), (0,), (299,), (301,), (300, 1), (2, 300), (2, 150), (1, 1, 300)]]
    + [(2, shape) for shape in [(300,), (600,), (1, 300), (300, 2), (3, 300)]],
)
def test_a_wrong_shape_is_refused_by_name(kind, n_channels, shape):
    detector = Detector(trained(kind, n_channels))
    with pytest.raises(InputError, match=re.escape(f"shape {shape}") + f".*{n_channels} channel.* 300 samples"):
        detector.step(np.ones(shape, np.float32))
    with pytest.raises(InputError, match=re.escape(f"shape {(300, *shape)}")):
        detector.run(np.ones((300, *shape), np.float32))


@pytest.mark.parametrize(
    "window",
    [
        None,
        "a" * 300,
        bytes(1200),
        np.ones(300, np.complex64),
        np.ones(300, bool),
        np.ones(300, object),
        np.ones(300, "datetime64[s]"),
        [[1.0] * 300, [1.0]],
        np.ma.masked_greater(np.arange(300, dtype=np.float32), 200),
    ],
    ids=["None", "text", "bytes", "complex", "bool", "object", "dates", "ragged", "masked"],
)
def test_what_is_not_an_array_of_real_numbers_is_refused(kind, window):
    detector = Detector(trained(kind))
    with pytest.raises(InputError):
        detector.step(window)
    with pytest.raises(InputError):
        detector.run(window[None] if isinstance(window, np.ndarray) else [window])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38, 1e300])
def test_a_refused_window_changes_nothing(kind, bad):
    model, windows = trained(kind, 2), unseen_windows(2)
    spoiled = windows.astype(np.float64)
    spoiled[37, 1, 299] = bad
    detector = Detector(model)
    with pytest.raises(InputError, match=r"window 37 .*NaN or infinity"):
        detector.run(spoiled)
    with pytest.raises(InputError, match="NaN or infinity"):
        detector.step(spoiled[37])
    assert detector.run(windows[37:]).tolist() == stepped(model, windows)[37:]


@pytest.mark.parametrize("level", [0, 1e-42, -32_768, 32_767])
def test_a_flat_or_saturated_window_still_gives_a_probability(kind, level):
    p_stance = Detector(trained(kind)).run(np.full((200, 300), level, np.float32))
    assert np.all((p_stance >= 0) & (p_stance <= 1))


@pytest.mark.parametrize("empty", [[], np.empty((0, 300)), np.empty((0, 1, 300), np.float32)])
def test_no_windows_give_no_probabilities_and_change_nothing(kind, empty):
    detector, windows = Detector(trained(kind)), unseen_windows()
    parts = [detector.run(part) for part in (windows[:30], empty, windows[30:])]
    assert (parts[1].shape, parts[1].dtype) == ((0,), np.float64)
    assert np.concatenate(parts).tolist() == stepped(trained(kind), windows)


def test_reset_is_as_good_as_a_new_detector(kind):
    detector = Detector(trained(kind))
    first = detector.run(unseen_windows()).tolist()
    detector.reset()
    assert detector.run(unseen_windows()).tolist() == first


@pytest.mark.parametrize("anticipate_ms", [-1, np.nan, np.inf, 1e9])
def test_impossible_anticipation_is_refused(kind, anticipate_ms):
    with pytest.raises(InputError, match="anticipate_ms"):
        Detector(trained(kind), anticipate_ms)


def test_detectors_of_one_model_on_two_threads_share_nothing(kind):
    model, windows = trained(kind), np.tile(unseen_windows(), (20, 1, 1))
    jobs = [windows, windows[::-1].copy()] * 10
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda job: Detector(model).run(job).tolist(), jobs))
    assert results == [stepped(model, job) for job in jobs[:2]] * 10


def test_threads_that_share_a_detector_take_turns(kind):
    """Every call gets the same window, so the results must be those of one thread, in whatever order."""
    model, window = trained(kind), unseen_windows()[40]
    detector, batch = Detector(model), np.tile(window, (2000, 1, 1))
    jobs = [lambda: detector.run(batch), lambda: [detector.step(window) for _ in batch], lambda: detector.run(batch)]
    with ThreadPoolExecutor(3) as pool:
        results = np.concatenate(list(pool.map(lambda job: job(), jobs * 5)))
    np.testing.assert_array_equal(np.sort(results), np.sort(stepped(model, [window] * len(results))))


def test_run_lets_other_threads_work(kind):
    """With forced switches put off, the other thread gets its turn only if `run` gives up the GIL."""
    detector, batch = Detector(trained(kind)), np.tile(unseen_windows(), (20, 1, 1))
    go, turns = threading.Event(), []
    other = threading.Thread(target=lambda: turns.append(go.wait()))
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        go.set()
        for _ in range(10_000):
            detector.run(batch)
            if turns:
                break
        assert turns
    finally:
        sys.setswitchinterval(interval_s)
        other.join()


def test_a_window_is_neither_copied_nor_given_memory(kind):
    detector, batch = Detector(trained(kind, 2)), np.tile(unseen_windows(2), (10, 1, 1))
    window = batch[0]
    detector.step(window)
    tracemalloc.start()
    try:
        for _ in range(1000):
            detector.step(window)
        step_bytes = tracemalloc.get_traced_memory()[1]
        result = detector.run(batch)
        run_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert step_bytes < window.nbytes / 4
    assert run_bytes < result.nbytes + window.nbytes
