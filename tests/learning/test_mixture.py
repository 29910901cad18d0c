import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, multigammaln
from sklearn.mixture import GaussianMixture

from fesctl.learning.mixture import Estimator, Gaussians, Prior, log_evidence


def cloud(n_points, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n_points, d)) @ (np.eye(d) + 0.3 * rng.random((d, d))) + 3 * rng.integers(
        3, size=(n_points, 1)
    )


def log_joint(mixture, points):
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    return np.array([np.log(w) + stats.multivariate_normal(m, c).logpdf(points) for w, m, c in parts])


@pytest.mark.parametrize(("n_points", "d"), [(7, 1), (64, 2), (301, 3), (200, 10)])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_step_is_the_map_update_written_out(n_points, d, weighted):
    rng = np.random.default_rng(1)
    points = cloud(n_points, d)
    mass = rng.random(n_points) if weighted else np.ones(n_points)
    prior, start = Prior.published(points), Gaussians.around(points, 3, rng)
    fit = Estimator(points, prior, mass if weighted else None).fit(start, steps=1)

    joint = log_joint(start, points)
    for k, r in enumerate(np.exp(joint - logsumexp(joint, axis=0)) * mass):
        mean = (r @ points + 0.1 * prior.nu) / (r.sum() + 0.1)
        scatter = (r * (points - mean).T) @ (points - mean) + 0.1 * np.outer(mean - prior.nu, mean - prior.nu)
        assert fit.mixture.weights[k] == pytest.approx((r.sum() + 0.5) / (mass.sum() + 3 * 0.5))
        np.testing.assert_allclose(fit.mixture.means[k], mean, rtol=1e-7)
        np.testing.assert_allclose(fit.mixture.covariances[k], (scatter + 0.1 * np.eye(d)) / (r.sum() + 0.1), rtol=1e-6)
    density = logsumexp(log_joint(fit.mixture, points), axis=0)
    assert fit.log_likelihood == pytest.approx(mass @ density)
    np.testing.assert_allclose(fit.mixture.log_density(points), density)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_with_a_flat_prior_em_is_scikit_learns():
    points = cloud(500, 3)
    start = Gaussians.around(points, 3, np.random.default_rng(0))
    ours = Estimator(points, Prior.flat(points, 1e-12)).fit(start, steps=20, tolerance=0).mixture
    first = {
        "weights_init": start.weights,
        "means_init": start.means,
        "precisions_init": np.linalg.inv(start.covariances),
    }
    theirs = GaussianMixture(3, tol=0, reg_covar=0, max_iter=20, **first).fit(points)
    np.testing.assert_allclose(ours.means, theirs.means_, atol=1e-6)
    np.testing.assert_allclose(ours.covariances, theirs.covariances_, atol=1e-6)


def test_the_prior_is_scipys_and_em_climbs_the_posterior():
    points = cloud(300, 3)
    prior = Prior.published(points)
    mixture, posteriors = Gaussians.around(points, 4, np.random.default_rng(0)), []
    for _ in range(30):
        fit = Estimator(points, prior).fit(mixture, steps=1)
        mixture = fit.mixture
        posteriors.append(fit.log_likelihood + prior.log_density(mixture))
    assert np.all(np.diff(posteriors) > 0)
    expected = stats.dirichlet([1.5] * 4).logpdf(mixture.weights / mixture.weights.sum())
    for mean, covariance in zip(mixture.means, mixture.covariances, strict=True):
        expected += stats.multivariate_normal(prior.nu, covariance / 0.1).logpdf(mean)
        expected += stats.wishart(3.1, np.eye(3) / 0.1).logpdf(np.linalg.inv(covariance))
    assert prior.log_density(mixture) == pytest.approx(expected)


def test_the_laplace_evidence_of_one_gaussian_is_near_its_closed_form():
    n, d = 2000, 3
    points = cloud(n, d)
    prior = Prior.published(points)
    fit = Estimator(points, prior).fit(Gaussians.around(points, 1, np.random.default_rng(0)))
    df = 2 * prior.alpha
    scale = 2 * prior.beta * np.eye(d)
    exact = multigammaln((df + n) / 2, d) - multigammaln(df / 2, d) - n * d / 2 * np.log(np.pi)
    exact += (
        df / 2 * np.linalg.slogdet(scale)[1]
        - (df + n) / 2 * np.linalg.slogdet(scale + n * np.cov(points.T, bias=True))[1]
    )
    exact += d / 2 * np.log(prior.eta / (prior.eta + n))
    assert log_evidence(fit, prior) == pytest.approx(exact, abs=0.05)


def test_shapes_that_do_not_fit_are_refused():
    points = cloud(50, 3)
    with pytest.raises(ValueError, match="do not fit"):
        Estimator(points, Prior.published(points)).fit(Gaussians.around(points[:, :2], 2, np.random.default_rng(0)))
    with pytest.raises(ValueError, match="needs points"):
        Estimator(points[:0], Prior.published(points))
