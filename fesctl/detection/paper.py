"""The parameters of the detector of Chu et al. 2013, which decides each window alone."""

from collections.abc import Sized
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from fesctl.detection.timing import FrameTiming
from fesctl.detection.wavelets import check_basis, node_samples
from fesctl.support.documents import Strict
from fesctl.support.errors import InputError
from fesctl_ext.kernel import Kernel
from fesctl_ext.paper import PaperKernel

Positive = Annotated[float, Field(gt=0)]

# The kernels square these numbers in float32, which ends at 3e38.
_LARGEST = 1e18


def _check_size(name: str, values: NDArray[np.float64]) -> None:
    if not np.all(np.abs(values) < _LARGEST):
        raise ValueError(f"{name}: too large for the kernels' 32-bit arithmetic")


class Mixture(Strict):
    """One phase's Gaussian mixture over the projected features."""

    weights: list[Positive] = Field(min_length=1, max_length=256)
    means: list[list[float]]  # (components, dimensions)
    covariances: list[list[list[float]]]  # (components, dimensions, dimensions)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(sum(self.weights) - 1) > 1e-4:
            raise ValueError(f"weights: sum to {sum(self.weights):g}, not 1")
        if not len(self.weights) == len(self.means) == len(self.covariances):
            raise ValueError("weights, means and covariances differ in number")
        rows: list[Sized] = [*self.means, *self.covariances, *(row for matrix in self.covariances for row in matrix)]
        if not self.means[0] or any(len(row) != len(self.means[0]) for row in rows):
            raise ValueError("means and covariances differ in dimension")
        covariances = np.array(self.covariances)
        _check_size("means", np.array(self.means))
        _check_size("covariances", covariances)
        if np.abs(covariances - covariances.mT).max() > 1e-5 * np.abs(covariances).max():
            raise ValueError("covariances: must be symmetric")
        try:
            _check_size("the inverse of covariances", self.whiteners())
        except np.linalg.LinAlgError:
            raise ValueError("covariances: must be positive definite") from None
        return self

    def whiteners(self) -> NDArray[np.float64]:
        """Lower triangular W for each component, such that |W (x - mean)| is the Mahalanobis distance."""
        return np.tril(np.linalg.inv(np.linalg.cholesky(np.array(self.covariances))))


class PaperParameters(Strict):
    """features = (|coefficients| - mean) @ components.T / scale, with the channels' coefficients end to end."""

    kind: Literal["paper"] = "paper"
    bases: list[list[str]] = Field(min_length=1)  # a basis for each channel; coefficients follow its order of nodes
    mean: list[float]  # (coefficients,)
    components: list[list[float]] = Field(min_length=1)  # (dimensions, coefficients)
    scale: list[Positive]  # (dimensions,)
    variance_share: float = Field(ge=0, le=1.000001)  # of the magnitudes, held by the components
    stance: Mixture
    swing: Mixture
    stance_prior: float = Field(gt=0, lt=1)

    @field_validator("bases")
    @classmethod
    def _check_bases(cls, bases: list[list[str]]) -> list[list[str]]:
        for basis in bases:
            check_basis(basis)
        return bases

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(row) != len(self.mean) for row in self.components):
            raise ValueError(f"components: each must have {len(self.mean)} values, as mean has")
        if not len(self.components) == len(self.scale) == len(self.stance.means[0]) == len(self.swing.means[0]):
            raise ValueError("components, scale and the two mixtures differ in dimension")
        with np.errstate(all="ignore"):
            projection, offset = self.projection()
        _check_size("components / scale", projection)
        _check_size("mean", offset)
        if np.abs(projection).max(axis=1, initial=0).min() < 1 / _LARGEST:
            raise ValueError("components / scale: a component is zero in the kernels' 32-bit arithmetic")
        return self

    def check(self, n_channels: int, n_samples: int) -> None:
        """Raise ValueError unless these parameters are for windows of this shape."""
        if len(self.bases) != n_channels:
            raise ValueError(f"bases: there are {len(self.bases)} for {n_channels} channel(s)")
        count = sum(node_samples(n_samples, len(node)) for basis in self.bases for node in basis)
        if count != len(self.mean):
            raise ValueError(f"mean: has {len(self.mean)} values, and a window of {n_samples} samples gives {count}")

    def kernel(self, timing: FrameTiming, anticipate_ms: float) -> Kernel:
        if anticipate_ms:
            raise InputError(
                f"anticipate_ms is {anticipate_ms:g}, and the paper detector cannot anticipate: it decides each "
                "window alone. Set anticipate_ms to 0, or train with --detector tracker."
            )
        n_stance = len(self.stance.weights)
        return PaperKernel(timing.window_samples, self.bases, *self.projection(), *self.joint_mixture(), n_stance)

    def joint_mixture(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Stance's components, then swing's: means, whiteners, and log weights with the prior and determinant in."""
        stance = np.log(self.stance.weights) + np.log(self.stance_prior)
        swing = np.log(self.swing.weights) + np.log1p(-self.stance_prior)
        whiteners = np.concatenate([self.stance.whiteners(), self.swing.whiteners()])
        log_determinants = np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
        return np.array(self.stance.means + self.swing.means), whiteners, np.append(stance, swing) + log_determinants

    def projection(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Centring and scaling folded in: features = projection @ |coefficients| + offset."""
        projection = np.array(self.components) / np.array(self.scale)[:, None]
        return projection, -projection @ np.array(self.mean)
