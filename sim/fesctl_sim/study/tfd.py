"""The paper's time and frequency domain features: 266 for a window of 300 samples."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from fesctl.learning.basis import Windows
from fesctl.learning.mixture import Floats

AR_ORDER = 4
N_SCALARS = AR_ORDER + 5  # they come before the spectrum


def tfd_features(windows: Windows) -> NDArray[np.float32]:
    """Shaped (windows, channels, features).

    Autoregressive coefficients, zero crossings, waveform length, slope sign changes, RMS, mean absolute value, and the
    magnitudes of an FFT padded to a power of two.
    """
    n_samples = windows.shape[-1]
    slopes = np.diff(windows)
    scalars = [
        _sign_changes(windows),
        np.abs(slopes).sum(axis=-1),
        _sign_changes(slopes),
        np.sqrt(np.mean(np.square(windows, dtype=np.float64), axis=-1)),
        np.abs(windows).mean(axis=-1),
    ]
    spectrum = np.abs(rfft(windows, 1 << (n_samples - 1).bit_length()))
    return np.concatenate([_yule_walker(windows), np.stack(scalars, axis=-1), spectrum], axis=-1, dtype=np.float32)


def tfd_units(features: NDArray[np.float32], n_channels: int) -> Floats:
    """Counts and volts cannot share a PCA: each scalar gets its own unit, and a channel's spectrum shares one."""
    variances = features.var(axis=0, dtype=np.float64).reshape(n_channels, -1)
    variances[:, N_SCALARS:] = variances[:, N_SCALARS:].mean(axis=1, keepdims=True)
    return np.sqrt(np.where(variances > 0, variances, 1.0)).ravel()


def _sign_changes(values: Windows) -> NDArray[np.int64]:
    signs = np.sign(values)
    return np.sum(signs[..., 1:] * signs[..., :-1] < 0, axis=-1)


def _yule_walker(windows: Windows) -> Floats:
    centred = windows - windows.mean(axis=-1, keepdims=True, dtype=np.float64)
    lags = np.arange(AR_ORDER + 1)
    sums = np.stack([np.vecdot(centred[..., lag:], centred[..., : -lag or None]) for lag in lags], axis=-1)
    correlations = sums / np.where(sums[..., :1] > 0, sums[..., :1], 1)
    correlations[..., 0] = 1 + 1e-9  # solvable for a constant window too
    toeplitz = correlations[..., np.abs(lags[:-1, None] - lags[:-1])]
    return np.linalg.solve(toeplitz, correlations[..., 1:, None])[..., 0]
