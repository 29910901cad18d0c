from itertools import product

import numpy as np
import pytest
import pywt
from sklearn.decomposition import PCA

from fesctl.learning.basis import discriminant_bases, energy_maps
from fesctl.learning.projection import Moments, Projection


def all_bases(node, depth):
    yield (node,)
    if depth:
        for low, high in product(all_bases(node + "a", depth - 1), all_bases(node + "d", depth - 1)):
            yield low + high


@pytest.mark.parametrize("seed", range(4))
def test_the_basis_is_the_best_of_all_bases_on_pywavelets_coefficients(seed):
    rng = np.random.default_rng(seed)
    n_samples, depth = 37, 4
    phases = (np.arange(200) % 3 > 0).astype(np.int8)
    tones = np.sin(np.outer(rng.uniform(0, np.pi, 2)[phases], np.arange(n_samples)) + rng.uniform(0, 7, (200, 1)))
    windows = (rng.standard_normal((200, n_samples)) + tones).astype(np.float32)

    def worth(node):
        shares = []
        for own in (windows[phases == 0], windows[phases == 1]):
            tree = pywt.WaveletPacket(own.astype(float), "sym7", "periodization", maxlevel=depth)
            shares.append(np.sum(tree[node].data ** 2, axis=0) / np.sum(own**2.0))
        return np.sum((shares[0] - shares[1]) * np.log(shares[0] / shares[1]))

    bases = list(all_bases("", depth))
    worths = {node: worth(node) for node in set().union(*bases)}
    blocks = [(windows[rows, None], phases[rows]) for rows in (slice(0, 70), slice(70, None))]
    (found,) = discriminant_bases(energy_maps(blocks, 1, n_samples), n_samples)
    assert found == max(bases, key=lambda basis: sum(worths[node] for node in basis))


@pytest.mark.parametrize("from_moments", [True, False])
def test_the_projection_is_scikit_learns_whitened_pca(from_moments):
    rng = np.random.default_rng(0)
    units = rng.uniform(0.1, 10, 50)
    features = ((rng.standard_normal((400, 50)) * 0.8 ** np.arange(50) + 5) * units).astype(np.float32)
    source = Moments.total(Moments.of([part], 50) for part in np.split(features, 4)) if from_moments else features
    projection = Projection.fit(source, units, 3)
    pca = PCA(3, whiten=True).fit(features / units)
    np.testing.assert_allclose(projection(features), pca.transform(features / units) * np.sqrt(400 / 399), atol=1e-5)
    np.testing.assert_allclose(projection.variance_shares, pca.explained_variance_ratio_, rtol=1e-6)
