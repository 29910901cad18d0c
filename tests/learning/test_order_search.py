import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn.mixture import GaussianMixture

from fesctl.learning.mixture import Gaussians
from fesctl.learning.order_search import SPLIT_BOUND, merge_index, search_order, split_index


def known_mixture(order, n_points, seed):
    rng = np.random.default_rng(seed)
    corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], dtype=float)
    shapes = 0.25 * np.eye(3) + 0.07 * rng.standard_normal((order, 3, 3))
    truth = Gaussians(rng.dirichlet([12] * order), rng.permutation(corners)[:order], shapes @ shapes.mT)
    labels = rng.choice(order, n_points, p=truth.weights)
    return truth, truth.means[labels] + np.einsum("nij,nj->ni", shapes[labels], rng.standard_normal((n_points, 3)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("order", "start_order"), [(1, 4), (2, 1), (2, 8), (4, 1), (4, 9), (7, 2)])
def test_recovers_a_known_mixture_from_a_wrong_order(order, start_order, seed):
    truth, points = known_mixture(order, 500 * order, seed)
    found = search_order(points, np.random.default_rng(seed), start_order)
    assert found.order == order
    _, match = linear_sum_assignment(np.linalg.norm(truth.means[:, None] - found.means, axis=2))
    np.testing.assert_allclose(found.weights[match], truth.weights, atol=0.04)
    np.testing.assert_allclose(found.means[match], truth.means, atol=0.08)
    np.testing.assert_allclose(found.covariances[match], truth.covariances, atol=0.04)


def test_predicts_skewed_points_on_average_as_well_as_a_sweep_of_scikit_learn():
    gains = []
    for seed in range(6):  # either can win a single draw, by a few hundredths of a nat
        points = np.random.default_rng(seed).gamma([2, 4, 9], size=(20_000, 3))
        train, test = np.split((points - points.mean(axis=0)) / points.std(axis=0), [1500])
        fits = [GaussianMixture(order, random_state=0).fit(train) for order in range(1, 7)]
        theirs = fits[np.argmin([fit.bic(train) for fit in fits])]
        gains.append(search_order(train, np.random.default_rng(0)).log_density(test).mean() - theirs.score(test))
    assert np.mean(gains) >= 0


@pytest.mark.parametrize("n_points", [300, 30_000])
def test_the_split_index_tells_two_clusters_from_one_at_any_number_of_points(n_points):
    one = np.random.default_rng(0).standard_normal((n_points, 3))
    two = one + np.outer(np.arange(n_points) % 2, [12, 0, 0])
    low, high = (split_index(p, np.ones(n_points), p.mean(axis=0), np.cov(p.T)) for p in (one, two))
    assert low < SPLIT_BOUND / 3 < SPLIT_BOUND < high


def test_the_merge_index_is_one_for_twins_and_zero_for_strangers():
    shares = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1.0]])
    np.testing.assert_allclose(merge_index(shares)[0], [1, 1, 0])


@pytest.mark.parametrize("points", [np.ones((40, 3)), np.outer(np.arange(40.0), [1, 1, 0]) / 12, np.eye(3)])
def test_degenerate_points_give_a_proper_mixture(points):
    found = search_order(points, np.random.default_rng(0))
    assert found.weights.sum() == pytest.approx(1)
    assert np.isfinite(found.log_density(points)).all()
