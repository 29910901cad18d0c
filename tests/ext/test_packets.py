import numpy as np
import pytest

from fesctl.detection.wavelets import level_nodes
from fesctl_ext.packets import MAX_LEVELS, WaveletPackets
from tests.ext.oracles import pywt_nodes, random_basis


def assert_matches_pywavelets(windows, nodes):
    packets = WaveletPackets(windows.shape[-1], nodes)
    expected = pywt_nodes(windows, nodes)
    joined = np.concatenate(expected, axis=-1)
    assert [part.stop - part.start for part in packets.slices] == [node.shape[-1] for node in expected]
    np.testing.assert_allclose(packets.coefficients(windows), joined, rtol=0, atol=2e-6 * np.abs(joined).max())
    energies = np.stack([np.mean(node**2, axis=-1) for node in expected], axis=-1)
    np.testing.assert_allclose(packets.band_energies(windows), energies, rtol=1e-5, atol=2e-6 * energies.max())


def whole_tree(levels):
    return [node for level in range(levels + 1) for node in level_nodes(level)]


def test_every_node_of_the_papers_tree_matches_pywavelets_on_every_impulse(instruction_set):
    assert_matches_pywavelets(np.eye(300, dtype=np.float32), whole_tree(5))


def test_other_lengths_and_bases_match_pywavelets(instruction_set):
    rng = np.random.default_rng(1)
    for n_samples in [*range(1, 70), 127, 128, 129, 250, 252, 299, 300, 301, 375, 1250]:
        windows = rng.standard_normal((2, n_samples), dtype=np.float32)
        assert_matches_pywavelets(windows, random_basis(rng, int(rng.integers(1, 7))))


@pytest.mark.parametrize("n_samples", [4, 12, 250, 2501])
def test_the_deepest_tree_matches_pywavelets(instruction_set, n_samples):
    windows = np.random.default_rng(2).standard_normal((2, 1, n_samples), dtype=np.float32)
    assert_matches_pywavelets(windows, whole_tree(MAX_LEVELS))


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 3e4, 2e9])
def test_any_unit_is_as_accurate(instruction_set, scale):
    windows = (scale * np.random.default_rng(3).standard_normal((4, 300))).astype(np.float32)
    assert_matches_pywavelets(windows, level_nodes(5))


@pytest.mark.parametrize("n_samples", [13, 250, 300])
@pytest.mark.parametrize("nodes", [[""], ["da"], ["ddadd"]])
def test_a_bad_sample_anywhere_reaches_the_energy_and_leaves_no_trace(instruction_set, n_samples, nodes):
    packets = WaveletPackets(n_samples, nodes)
    good = np.random.default_rng(4).standard_normal(n_samples)
    before = packets.band_energies(good)
    for bad in (np.nan, np.inf):
        assert not np.isfinite(packets.band_energies(np.where(np.eye(n_samples), bad, good))).any()
        assert packets.band_energies(good) == before


@pytest.mark.parametrize("nodes", [[], ["a", "a"], ["ab"], ["axd"], ["a" * (MAX_LEVELS + 1)]])
def test_impossible_nodes_are_refused(nodes):
    with pytest.raises(ValueError, match="node"):
        WaveletPackets(300, nodes)


def test_windows_of_another_length_are_refused():
    with pytest.raises(ValueError, match="300 samples"):
        WaveletPackets(300, ["a"]).coefficients(np.zeros((300, 2)))


def test_no_windows_give_no_rows():
    assert WaveletPackets(300, ["a", "d"]).band_energies(np.zeros((0, 3, 300))).shape == (0, 3, 2)
