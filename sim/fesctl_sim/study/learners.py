"""The two ways of choosing a mixture's order that the paper sets against its own. Both use maximum-likelihood EM."""

import math

import numpy as np

from fesctl.learning.mixture import Estimator, Fit, Floats, Gaussians, Prior, log_posterior_volume

MAX_ORDER = 10
_VALIDATION_SHARE = 0.25
_VARIANCE_LIMIT = 0.01  # of standardised features
_SINGULAR = 1e-6


def by_validation(points: Floats, random: np.random.Generator) -> Gaussians:
    """Variances are limited, and the order is the one that best predicts the last quarter of the points."""
    prior = Prior.flat(points, _VARIANCE_LIMIT)
    split = len(points) - math.ceil(len(points) * _VALIDATION_SHARE)
    fits = _sweep(points[:split], prior, random)
    best = max(fits, key=lambda fit: fit.mixture.log_density(points[split:]).sum())
    return Estimator(points, prior).fit(best.mixture).mixture


def by_bayes_laplace(points: Floats, random: np.random.Generator) -> Gaussians:
    """The order with the highest Laplace evidence under flat priors."""
    prior, d = Prior.flat(points, _SINGULAR), points.shape[1]
    # Means lie within a standard deviation s of the data's, variances below s^2, and covariances within s_i s_j.
    log_spread = float(np.log(np.maximum(points.var(axis=0), _SINGULAR)).sum()) / 2
    log_box = (d + d * (d - 1) / 2) * math.log(2) + (d + 2) * log_spread

    def evidence(fit: Fit) -> float:
        order = fit.mixture.order
        if order > 1 and fit.counts.min() <= d + 1:  # a collapsed component has no Gaussian posterior
            return -math.inf
        # The volume is over precisions, and |covariance|^(d + 1) carries a flat prior on covariances over to them.
        log_prior = math.lgamma(order) - order * log_box + (d + 1) * float(fit.mixture.log_determinants.sum())
        return fit.log_likelihood + log_prior + log_posterior_volume(fit, prior)

    return max(_sweep(points, prior, random), key=evidence).mixture


def _sweep(points: Floats, prior: Prior, random: np.random.Generator) -> list[Fit]:
    estimator = Estimator(points, prior)
    return [estimator.fit(Gaussians.around(points, order, random), tolerance=0) for order in range(1, MAX_ORDER + 1)]
