"""Each classifier learns from a fold's training sample, and says of each test window whether it is stance."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from fesctl.learning.mixture import Floats, Gaussians
from fesctl.learning.order_search import search_order
from fesctl_sim.study.spaces import Points

Stance = NDArray[np.bool_]
Learner = Callable[[Floats, np.random.Generator], Gaussians]

_HIDDEN_LAYERS = ((4,), (16,), (8, 8))
_MLP_STEPS = 100
_MLP_WINDOWS = 4000


@dataclass(frozen=True)
class Classifiers:
    is_stance: Stance  # of the training sample, which may hold the phases in other shares than the trials do
    stance_prior: float
    seed: int

    def gmm(self, points: Points, learner: Learner = search_order) -> Stance:
        stance, swing = (
            learner(points.train[rows], np.random.default_rng(self.seed)).log_density(points.test)
            for rows in (self.is_stance, ~self.is_stance)
        )
        return stance + math.log(self.stance_prior) >= swing + math.log1p(-self.stance_prior)

    def lda(self, points: Points) -> Stance:
        model = LinearDiscriminantAnalysis(solver="lsqr", priors=[1 - self.stance_prior, self.stance_prior])
        return model.fit(points.train, self.is_stance).predict(points.test)

    def mlp(self, points: Points) -> Stance:
        """The layers are chosen on every fourth training window of each phase."""
        # Training stops at a fixed number of steps. The filter is not scoped, since that is unsafe among threads.
        warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.neural_network")
        random = np.random.default_rng(self.seed)
        by_phase = [random.permutation(np.flatnonzero(self.is_stance == phase)) for phase in (False, True)]
        by_phase = [rows[: _MLP_WINDOWS // 2] for rows in by_phase]
        validation = np.concatenate([rows[::4] for rows in by_phase])
        fitted = np.setdiff1d(np.concatenate(by_phase), validation)
        # Bayes' rule takes the output from the sample's share of stance to the trials'.
        share = self.is_stance[fitted].mean()
        threshold = 1 / (1 + self.stance_prior / (1 - self.stance_prior) * (1 - share) / share)
        models = [
            MLPClassifier(
                layers, "tanh", solver="lbfgs", max_iter=_MLP_STEPS, random_state=int(random.integers(2**32))
            ).fit(points.train[fitted], self.is_stance[fitted])
            for layers in _HIDDEN_LAYERS
        ]
        best = max(models, key=lambda model: model.score(points.train[validation], self.is_stance[validation]))
        return best.predict_proba(points.test)[:, 1] >= threshold

    def threshold(self, points: Points) -> Stance:
        """The channel, level and direction with the fewest errors in training."""
        share = self.is_stance.mean()
        votes = np.where(self.is_stance, self.stance_prior / share, -(1 - self.stance_prior) / (1 - share))
        best, decisions = -math.inf, np.ones(len(points.test), dtype=np.bool_)
        for train, test in zip(*(np.hstack([each, -each]).T for each in (points.train, points.test)), strict=True):
            levels, level_of = np.unique(train, return_inverse=True)
            gains = np.cumsum(np.bincount(level_of, votes)[::-1])[::-1]  # of calling stance from each level up
            if gains.max() > best:
                best, decisions = gains.max(), test >= levels[gains.argmax()]
        return decisions
