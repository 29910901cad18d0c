"""MATLAB files."""

from pathlib import Path

from scipy.io import loadmat

from fesctl.recordings.formats.variables import channels_in
from fesctl.recordings.recording import Recording


def read(path: Path) -> Recording:
    variables = {name: value for name, value in loadmat(path, simplify_cells=True).items() if name[:2] != "__"}
    return Recording(path, "MATLAB", list(channels_in(path, variables)))
