from functools import cache, partial
from itertools import cycle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from fesctl import Detector, InputError
from fesctl.detection.wavelets import level_nodes
from fesctl_ext import simd
from fesctl_ext.packets import WaveletPackets
from fesctl_ext.paper import PaperKernel
from tests.ext.oracles import PaperOracle, pywt_nodes, random_basis, two_phase_windows

RNG = np.random.default_rng(5)
WAVELET_BASIS = ["aaaaa", "aaaad", "aaad", "aad", "ad", "d"]
# samples, a basis for each channel, features, components of the two mixtures
CASES = {
    "full tree": (300, [level_nodes(5)], 3, (3, 2)),
    "wavelet": (300, [WAVELET_BASIS], 3, (1, 1)),
    "no split": (300, [[""]], 3, (2, 2)),
    "20 kHz": (250, [random_basis(RNG, 5)], 3, (9, 11)),
    "2 ms lead": (252, [random_basis(RNG, 5)], 1, (2, 3)),
    "three contacts": (301, [random_basis(RNG, 7), ["a", "d"], random_basis(RNG, 4)], 7, (2, 2)),
    "EMG": (12, [level_nodes(2), ["a", "da", "dd"]], 4, (2, 2)),
    "shortest": (4, [["a", "d"]], 2, (2, 1)),
    "odd at every level": (33, [level_nodes(5)], 3, (2, 2)),
}


@cache
def fitted(case, scale=1.0):
    n_samples, bases, n_features, orders = CASES[case]
    windows = two_phase_windows(np.random.default_rng(6), 107, len(bases), n_samples) * np.float32(scale)
    oracle = PaperOracle(windows, bases, n_features, orders)
    return oracle.model(), windows, oracle


@pytest.mark.parametrize("case", CASES)
def test_posterior_matches_pywavelets_and_scikit_learn(instruction_set, case):
    model, windows, oracle = fitted(case)
    expected = oracle.p_stance(windows)
    assert expected.std() > 0.03
    np.testing.assert_allclose(Detector(model).run(windows), expected, rtol=0, atol=3e-5)


@pytest.mark.parametrize("case", CASES)
def test_run_equals_step_bit_for_bit_however_it_is_split(instruction_set, case):
    model, windows, _ = fitted(case)
    detector = Detector(model)
    stepped = [detector.step(window) for window in windows]
    assert detector.run(windows).tolist() == stepped
    assert np.concatenate([detector.run(part) for part in np.split(windows, [1, 1, 18, 50, 65])]).tolist() == stepped


@pytest.mark.parametrize("family", [{"avx512", "avx2"}, {"sse2", "portable"}])
@pytest.mark.parametrize("case", CASES)
def test_instruction_sets_that_round_alike_give_the_same_bits(case, family):
    if not family <= set(simd.supported()):
        pytest.skip(f"this CPU cannot run both of {sorted(family)}")
    model, windows, _ = fitted(case)
    packets = WaveletPackets(windows.shape[-1], model.detector.bases[0])
    results = set()
    try:
        for name in family:
            simd.select(name)
            results.add(Detector(model).run(windows).tobytes() + packets.band_energies(windows).tobytes())
    finally:
        simd.select(simd.supported()[0])
    assert len(results) == 1


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 3e4, 2e9])
def test_the_unit_does_not_matter(instruction_set, scale):
    model, windows, _ = fitted("full tree")
    scaled_model, scaled_windows, _ = fitted("full tree", scale)
    np.testing.assert_allclose(Detector(scaled_model).run(scaled_windows), Detector(model).run(windows), atol=3e-5)


@pytest.mark.parametrize("gain", [0, 1e-40, 30, 1e10])
def test_windows_far_from_both_mixtures_still_get_the_right_side(instruction_set, gain):
    """Their densities underflow even in float64, so only the log domain gets these right."""
    model, windows, oracle = fitted("full tree")
    far = windows * np.float32(gain)
    np.testing.assert_allclose(Detector(model).run(far), oracle.p_stance(far), atol=5e-3)


@pytest.mark.parametrize("case", ["wavelet", "three contacts", "EMG"])
def test_a_bad_sample_anywhere_is_refused_and_leaves_no_trace(instruction_set, case):
    model, windows, _ = fitted(case)
    detector, windows = Detector(model), windows[:20]
    before = detector.run(windows).tolist()
    for place, bad in zip([*range(0, windows[0].size, 7), windows[0].size - 1], cycle([np.nan, np.inf, -np.inf, 3e38])):
        spoiled, index = windows.copy(), place % len(windows)
        spoiled[index].flat[place] = bad
        with pytest.raises(InputError, match="NaN or infinity"):
            detector.step(spoiled[index])
        with pytest.raises(InputError, match=f"window {index} "):
            detector.run(spoiled)
        assert detector.run(windows).tolist() == before


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=settings().max_examples // 3)
@given(n_samples=st.integers(1, 400), n_channels=st.integers(1, 3), n_features=st.integers(1, 7), seed=st.integers(0))
def test_any_shape_matches_pywavelets(instruction_set, n_samples, n_channels, n_features, seed):
    """Random parameters in place of fitted ones, which no window is too short for."""
    rng = np.random.default_rng(seed)
    bases = [random_basis(rng, rng.integers(0, 7)) for _ in range(n_channels)]
    windows = rng.standard_normal((19, n_channels, n_samples), dtype=np.float32)
    magnitudes = np.abs(np.hstack([n for k, basis in enumerate(bases) for n in pywt_nodes(windows[:, k], basis)]))
    projection = rng.standard_normal((n_features, magnitudes.shape[1])) / np.linalg.norm(magnitudes, axis=1).max()
    offset, means, log_weights = rng.normal(size=n_features), rng.normal(size=(3, n_features)), rng.normal(size=3)
    whiteners = np.tril(rng.uniform(-0.5, 0.5, (3, n_features, n_features)))
    whitened = np.einsum("kij,wkj->wki", whiteners, (magnitudes @ projection.T + offset)[:, None] - means)
    expected = softmax(log_weights - (whitened**2).sum(axis=2) / 2, axis=1)[:, :2].sum(axis=1)
    kernel = PaperKernel(n_samples, bases, projection, offset, means, whiteners, log_weights, 2)
    for refused in (partial(kernel.step, windows[0] * np.nan), partial(kernel.run, windows * np.nan)):
        with pytest.raises(ValueError, match="NaN"):
            refused()
    p_stance = kernel.run(windows)
    np.testing.assert_allclose(p_stance, expected, rtol=0, atol=1e-5)
    assert p_stance.tolist() == [kernel.step(window) for window in windows]


@pytest.mark.parametrize(
    "change",
    [
        {"n_samples": 10},
        {"bases": []},
        {"projection": np.ones((2, 7))},
        {"offset": np.ones(3)},
        {"whiteners": np.ones((2, 2, 3))},
        {"log_weights": np.ones(3)},
        {"n_stance": 0},
        {"n_stance": 2},
    ],
)
def test_the_kernel_itself_refuses_parts_that_do_not_fit(change):
    parts = {
        "n_samples": 8,
        "bases": [["a", "d"]],
        "projection": np.ones((2, 8)),
        "offset": np.ones(2),
        "means": np.ones((2, 2)),
        "whiteners": np.ones((2, 2, 2)),
        "log_weights": np.ones(2),
        "n_stance": 1,
    }
    assert PaperKernel(**parts).step(np.ones(8)) == 0.5
    with pytest.raises(ValueError, match=r"do not fit|at least one"):
        PaperKernel(**parts | change)
