"""Really trained detectors of every kind, on every instruction set."""

from functools import cache

import numpy as np
import pytest

from fesctl import Detector, InputError
from fesctl_ext import simd
from fesctl_hil.bench.baselines import LibraryDetector
from tests.detection.models import KINDS, trained, unseen_windows

each_model = pytest.mark.parametrize(("kind", "n_channels"), [(kind, count) for kind in KINDS for count in (1, 2)])


def run_on(name, model, windows):
    before = simd.instruction_set()
    simd.select(name)
    try:
        return Detector(model).run(windows)
    finally:
        simd.select(before)


@cache
def by_the_libraries():
    library = LibraryDetector(trained("paper").detector)
    return [library.step(window) for window in unseen_windows().astype(float)]


def test_the_paper_detector_matches_pywavelets_and_scikit_learn(instruction_set):
    np.testing.assert_allclose(Detector(trained("paper")).run(unseen_windows()), by_the_libraries(), atol=3e-5)


@each_model
def test_run_equals_step_and_a_refused_window_leaves_no_trace(instruction_set, kind, n_channels):
    detector, windows = Detector(trained(kind, n_channels)), unseen_windows(n_channels)
    expected = detector.run(windows)
    detector.reset()
    for index, window in enumerate(windows):
        spoiled = window.copy()
        spoiled.flat[index * 37 % window.size] = np.inf if index % 2 else np.nan
        with pytest.raises(InputError):
            detector.step(spoiled)
        assert detector.step(window) == expected[index]


@each_model
def test_every_set_agrees_with_plain_c(instruction_set, kind, n_channels):
    model, windows = trained(kind, n_channels), unseen_windows(n_channels)
    np.testing.assert_allclose(Detector(model).run(windows), run_on("portable", model, windows), rtol=0, atol=1e-4)


@each_model
@pytest.mark.parametrize("family", [("avx512", "avx2"), ("sse2", "portable")], ids="+".join)
def test_sets_that_round_alike_give_the_same_bits(kind, n_channels, family):
    if not set(family) <= set(simd.supported()):
        pytest.skip(f"this CPU cannot run both of {family}")
    first, second = (run_on(name, trained(kind, n_channels), unseen_windows(n_channels)) for name in family)
    assert first.tolist() == second.tolist()
