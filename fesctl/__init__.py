"""Closed-loop functional electrical stimulation for foot drop.

The names in `__all__` are the whole public Python API. Every submodule is internal and may change in any release.
"""

from typing import TYPE_CHECKING

from fesctl.support.errors import InputError
from fesctl.support.version import __version__

if TYPE_CHECKING:
    from fesctl.detection.detector import Detector

__all__ = ["Detector", "InputError", "__version__"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `fesctl --help` does not pay for NumPy.
    if name == "Detector":
        from fesctl.detection.detector import Detector

        return Detector
    raise AttributeError(f"module 'fesctl' has no attribute {name!r}")
