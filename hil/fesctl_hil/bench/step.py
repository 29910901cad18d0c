"""`Detector.step` on the paper detector, called from Python."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.detector import Detector
from fesctl_hil.bench.baselines import LibraryDetector, MatrixDetector, check_agrees
from fesctl_hil.bench.cases import Case, paper_cases
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload

Step = Callable[[NDArray[np.float32]], float]


def step_us(steps: Mapping[str, tuple[Step, int]], windows: NDArray[np.float32]) -> dict[str, float]:
    """Microseconds a call, for each function over its number of windows: a millisecond's worth or so."""

    def job(step: Step, count: int) -> Callable[[], object]:
        chosen = list(windows[:count])
        return lambda: [step(window) for window in chosen]

    seconds = best_seconds({label: job(*steps[label]) for label in steps})
    return {label: seconds[label] / count * 1e6 for label, (_, count) in steps.items()}


def step_figures(case: Case) -> tuple[Figure, Figure]:
    """Against the libraries, and against NumPy."""
    paper, detector = case.paper, Detector(case.model)
    library, matrix = LibraryDetector(paper), MatrixDetector(paper, case.model.timing.window_samples)
    sample = case.windows[:60]
    for baseline in (library, matrix):
        check_agrees(baseline.name, [detector.step(w) for w in sample], [baseline.step(w) for w in sample])
    steps = {"kernels": (detector.step, 500), library.name: (library.step, 4), matrix.name: (matrix.step, 50)}
    cost_us = step_us(steps, case.windows)
    note = f"{len(paper.bases[0])} nodes, {len(paper.stance.weights)} + {len(paper.swing.weights)} components"

    def against(name: str, target: float) -> Figure:
        return Figure(f"step, {case.label}", cost_us["kernels"], "us", name, cost_us[name], at_least=target, note=note)

    return against(library.name, 300), against(matrix.name, 7)


def measure(workload: Workload) -> list[Figure]:
    return [figure for case in paper_cases(workload) for figure in step_figures(case)]
