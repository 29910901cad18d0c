"""The iterative local search against scikit-learn's mixtures swept over orders, on the paper detector's features."""

import numpy as np
from sklearn.mixture import GaussianMixture

from fesctl.learning.basis import Magnitudes
from fesctl.learning.mixture import Floats, Gaussians
from fesctl.learning.order_search import search_order
from fesctl.recordings.trial import STANCE, SWING
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload, paper_parameters

_BASELINE = "GaussianMixture, orders 1-10 by BIC"
_AS_GOOD = 1.001  # allows for chance in which windows are held out


def sweep(points: Floats) -> GaussianMixture:
    fits = (GaussianMixture(order, random_state=0).fit(points) for order in range(1, 11))
    return min(fits, key=lambda fit: fit.bic(points))


def measure(workload: Workload) -> list[Figure]:
    paper = paper_parameters(workload.paper)
    projection, offset = paper.projection()
    points = Magnitudes(paper.bases, workload.timing.window_samples)(workload.windows[:, None]) @ projection.T + offset
    phases = np.concatenate([trial.window_phases(workload.timing) for trial in workload.trials])
    train, test = ([points[phases == phase][first::2] for phase in (STANCE, SWING)] for first in (0, 1))

    def search() -> list[Gaussians]:
        return [search_order(each, np.random.default_rng(0)) for each in train]

    def baseline() -> list[GaussianMixture]:
        return [sweep(each) for each in train]

    ours_s, theirs_s = best_seconds({"search": search, "sweep": baseline}).values()
    ours = np.concatenate([fit.log_density(each) for fit, each in zip(search(), test, strict=True)])
    theirs = np.concatenate([fit.score_samples(each) for fit, each in zip(baseline(), test, strict=True)])
    note = f"both phases, {sum(map(len, train))} windows"
    loss = f"negative log-likelihood of {len(ours)} other windows: {-ours.mean():.4f} against {-theirs.mean():.4f}"
    return [
        Figure("order search", ours_s * 1e3, "ms", _BASELINE, theirs_s * 1e3, at_least=2, note=note),
        Figure(
            "order search, held-out loss", -ours.mean(), "nats", _BASELINE, -theirs.mean(), at_most=_AS_GOOD, note=loss
        ),
    ]
