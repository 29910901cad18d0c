"""How each sub-phase looks: a projection of the log energies, and a Gaussian for each state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.tracker import Floats

_LEAST_VARIANCE = 1e-4  # of a log energy, so that a band that never changes still has a Gaussian
_BAND_SHRINKAGE = 0.1
_QUIETER = np.array([0.0, 0.5, 1.0])
_STAND_WIDENING = 1.3


@dataclass(frozen=True)
class Looks:
    projection: Floats
    offset: Floats
    means: Floats  # the sub-phases in order, then the stands
    covariances: Floats


def fit_looks(
    log_energies: Floats, states: NDArray[np.intp], n_stance: int, n_states: int, dimensions: int, shrinkage: float
) -> Looks:
    """`states` holds each window's sub-phase, stance's first. `shrinkage` counts windows of the pooled covariance."""
    centre = log_energies.mean(axis=0)
    values = log_energies - centre
    counts = np.bincount(states, minlength=n_states).astype(np.float64)
    means = _sums(values, states, n_states) / np.maximum(counts, 1)[:, None]
    between = (means.T * counts) @ means / len(values)
    projection = _discriminants(values.T @ values / len(values) - between, between, dimensions)

    centres = means @ projection.T
    residuals = values @ projection.T - centres[states]
    size = len(projection)
    products = (residuals[:, :, None] * residuals[:, None, :]).reshape(len(values), -1)
    scatters = _sums(products, states, n_states).reshape(-1, size, size)
    pooled = scatters.sum(axis=0) / len(values) + _LEAST_VARIANCE * np.eye(size)
    covariances = (scatters + shrinkage * pooled) / (counts + shrinkage)[:, None, None]

    # Training may hold no stand, so its looks are made from the stride: stance as a whole, that faded half and all of
    # the way to the quietest sub-phase, and the end of stance.
    quietest = means.sum(axis=1).argmin()
    shares = counts[:n_stance] / counts[:n_stance].sum()
    stance_mean = shares @ centres[:n_stance]
    spread = centres[:n_stance] - stance_mean
    stance_covariance = np.tensordot(shares, covariances[:n_stance], 1) + (spread.T * shares) @ spread
    stand_means = stance_mean + _QUIETER[:, None] * (centres[quietest] - stance_mean)
    stand_covariances = stance_covariance + _QUIETER[:, None, None] * (covariances[quietest] - stance_covariance)
    stand_covariances = np.concatenate([stand_covariances, covariances[[n_stance - 1]]]) * _STAND_WIDENING
    return Looks(
        projection,
        -projection @ centre,
        np.vstack([centres, stand_means, centres[n_stance - 1]]),
        np.concatenate([covariances, stand_covariances]),
    )


def _sums(values: Floats, states: NDArray[np.intp], n_states: int) -> Floats:
    return np.column_stack([np.bincount(states, column, n_states) for column in values.T])


def _discriminants(within: Floats, between: Floats, dimensions: int) -> Floats:
    """Fisher's best directions among those that gain cannot move, and last the best estimate of the level."""
    within = (1 - _BAND_SHRINKAGE) * within + np.diag(_BAND_SHRINKAGE * np.diag(within) + _LEAST_VARIANCE)
    whitener = np.linalg.inv(np.linalg.cholesky(within))
    gain = whitener.sum(axis=1)  # where adding 1 to every log energy leads
    along = np.outer(gain, gain) / (gain @ gain)
    across = whitener - along @ whitener
    # Subtracting `along` ranks the gain's own direction last.
    directions = np.linalg.eigh(across @ between @ across.T - along)[1].T[:0:-1]
    return np.asarray(np.vstack([directions[: dimensions - 1], gain / (gain @ gain)]) @ whitener)
