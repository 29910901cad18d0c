"""How each state looks: a projection of the log energies, and a Gaussian for each sub-phase and each stand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.tracker import Floats

_LEAST_VARIANCE = 1e-4  # of a log energy, so that a band that never changes still has a Gaussian
# Of the shrinkage: windows lent by each neighbour to a sub-phase's mean, and by each band to uncorrelated bands.
_NEIGHBOUR_SHARE, _BAND_SHARE = 1 / 40, 1 / 16
_FADES = np.array([0.0, 0.5, 1.0])
_LEAST_STANDING_WINDOWS = 30
_EARLY_SWING = 0.3


@dataclass(frozen=True)
class Looks:
    projection: Floats
    offset: Floats
    means: Floats  # the sub-phases in order, then the stands
    covariances: Floats
    contrasts: Floats  # each stand's squared Mahalanobis distance from the nearest sub-phase of early swing


def fit_looks(
    log_energies: Floats,
    states: NDArray[np.intp],
    counts: tuple[int, int],
    standing: Floats,
    dimensions: int,
    shrinkage: float,
) -> Looks:
    """`states` holds each window's sub-phase, of `counts` in stance and then in swing. `standing` may be empty.

    `shrinkage` is how many windows of the pooled covariance each state gets beside its own.
    """
    n_stance, n_ring = counts[0], sum(counts)
    centre = log_energies.mean(axis=0)
    values = log_energies - centre
    windows = np.bincount(states, minlength=n_ring).astype(np.float64)
    sums = _sums(values, states, n_ring)
    means = sums / np.maximum(windows, 1)[:, None]
    within = (values.T @ values - means.T @ sums) / len(values)
    means = _borrow_from_neighbours(sums, windows, n_stance, _NEIGHBOUR_SHARE * shrinkage)
    lent = _BAND_SHARE * shrinkage * len(centre)
    between = (means.T * windows) @ means / len(values)
    projection = _discriminants(within, between, dimensions, lent / (lent + len(values)))

    centres = means @ projection.T
    residuals = values @ projection.T - centres[states]
    size = len(projection)
    products = (residuals.T[:, None] * residuals.T).reshape(size * size, -1).T
    scatters = _sums(products, states, n_ring).reshape(-1, size, size)
    pooled = scatters.sum(axis=0) / len(values) + _LEAST_VARIANCE * np.eye(size)
    covariances = (scatters + shrinkage * pooled) / (windows + shrinkage)[:, None, None]

    stands = _supposed_stands(centres, covariances, windows[:n_stance], int(means.sum(axis=1).argmin()))
    if len(standing) >= _LEAST_STANDING_WINDOWS:
        seen = (standing - centre) @ projection.T
        spread = seen - seen.mean(axis=0)
        stands.append((seen.mean(axis=0), (spread.T @ spread + shrinkage * pooled) / (len(seen) + shrinkage)))
    stand_means, stand_covariances = (np.array(column) for column in zip(*stands, strict=True))
    gaps = stand_means[:, None] - centres[n_stance : n_stance + max(round(_EARLY_SWING * counts[1]), 1)]
    return Looks(
        projection,
        -projection @ centre,
        np.vstack([centres, stand_means]),
        np.concatenate([covariances, stand_covariances]),
        (gaps @ np.linalg.inv(stand_covariances) * gaps).sum(axis=2).min(axis=1),
    )


def _supposed_stands(
    means: Floats, covariances: Floats, stance_windows: Floats, quietest: int
) -> list[tuple[Floats, Floats]]:
    """Training may hold no stand, so suppose these: all of stance, that fading to the quietest state, and its end."""
    n_stance = len(stance_windows)
    shares = stance_windows / stance_windows.sum()
    mean = shares @ means[:n_stance]
    spread = means[:n_stance] - mean
    covariance = np.tensordot(shares, covariances[:n_stance], 1) + (spread.T * shares) @ spread
    faded = [
        (mean + f * (means[quietest] - mean), covariance + f * (covariances[quietest] - covariance)) for f in _FADES
    ]
    return [*faded, (means[n_stance - 1], covariances[n_stance - 1])]


def _borrow_from_neighbours(sums: Floats, windows: Floats, n_stance: int, lent: float) -> Floats:
    """Means under a penalty on the steps between neighbours, but not across an event. An empty state gets one too."""
    differences = np.delete(np.diff(np.eye(len(windows)), axis=0), n_stance - 1, axis=0)
    return np.asarray(np.linalg.solve(np.diag(windows) + lent * differences.T @ differences, sums))


def _sums(values: Floats, states: NDArray[np.intp], n_states: int) -> Floats:
    return np.column_stack([np.bincount(states, column, n_states) for column in values.T])


def _discriminants(within: Floats, between: Floats, dimensions: int, shrinkage: float) -> Floats:
    """Fisher's best directions among those that gain cannot move, and last the best estimate of the level."""
    within = (1 - shrinkage) * within + np.diag(shrinkage * np.diag(within) + _LEAST_VARIANCE)
    whitener = np.linalg.inv(np.linalg.cholesky(within))
    gain = whitener.sum(axis=1)  # where adding 1 to every log energy leads
    along = np.outer(gain, gain) / (gain @ gain)
    across = whitener - along @ whitener
    # Subtracting `along` ranks the gain's own direction last.
    directions = np.linalg.eigh(across @ between @ across.T - along)[1].T[:0:-1]
    return np.asarray(np.vstack([directions[: dimensions - 1], gain / (gain @ gain)]) @ whitener)
