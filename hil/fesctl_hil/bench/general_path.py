"""Windows of other shapes than the paper's 300 samples, against NumPy. The targets are for the paper's shape."""

from dataclasses import replace

from fesctl.detection.timing import FrameTiming
from fesctl_hil.bench.batch import run_figures
from fesctl_hil.bench.cases import on_full_tree
from fesctl_hil.bench.measure import Figure
from fesctl_hil.bench.step import step_figures
from fesctl_hil.bench.workload import Workload

_ORDER = 5  # what training usually finds
_SHAPES = {
    "2 ms lead": (FrameTiming(24_000.0, lead_ms=2.0), 1),
    "20 kHz": (FrameTiming(20_000.0), 1),
    "1 kHz, 2 channels": (FrameTiming(1000.0), 2),
    "4 channels": (FrameTiming(24_000.0), 4),
}


def measure(workload: Workload) -> list[Figure]:
    figures = []
    for label, (timing, n_channels) in _SHAPES.items():
        case = on_full_tree(label, workload, timing, n_channels, _ORDER)
        figures += [replace(figure, at_least=None, note="") for figure in (step_figures(case)[1], run_figures(case)[0])]
    return figures
