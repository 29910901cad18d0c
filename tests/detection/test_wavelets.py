import numpy as np
import pytest
import pywt

from fesctl.detection.wavelets import check_basis, level_nodes, levels_for, node_samples


@pytest.mark.parametrize("n_samples", [4, 7, 12, 33, 250, 300])
def test_nodes_have_pywavelets_order_and_lengths(n_samples):
    depth = levels_for(n_samples)
    tree = pywt.WaveletPacket(np.ones(n_samples), "sym7", "periodization", maxlevel=depth)
    for level in range(1, depth + 1):
        nodes = tree.get_level(level, "freq")
        assert level_nodes(level) == [node.path for node in nodes]
        assert {len(node.data) for node in nodes} == {node_samples(n_samples, level)}
        check_basis(level_nodes(level))
    assert node_samples(n_samples, depth) >= 2


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [(["a", "aa", "ad"], "inside"), (["", "a"], "inside"), (["a", "da"], "uncovered"), (["a", "a"], "twice")],
)
def test_a_basis_must_cover_each_band_once(nodes, cause):
    with pytest.raises(ValueError, match=cause):
        check_basis(nodes)
