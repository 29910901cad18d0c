"""`Detector.step` on the paper detector, called from Python."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from fesctl.detection.detector import Detector
from fesctl_hil.bench.baselines import LibraryDetector, MatrixDetector, check_agrees
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload, paper_parameters

Step = Callable[[NDArray[np.float32]], float]


def step_us(steps: Mapping[str, tuple[Step, int]], windows: NDArray[np.float32]) -> dict[str, float]:
    """Microseconds a call, for each function over its number of windows: a millisecond's worth or so."""

    def job(step: Step, count: int) -> Callable[[], object]:
        chosen = list(windows[:count])
        return lambda: [step(window) for window in chosen]

    seconds = best_seconds({label: job(*steps[label]) for label in steps})
    return {label: seconds[label] / count * 1e6 for label, (_, count) in steps.items()}


def measure(workload: Workload) -> list[Figure]:
    figures = []
    for label, model in workload.paper_models.items():
        paper, detector = paper_parameters(model), Detector(model)
        library, matrix = LibraryDetector(paper), MatrixDetector(paper, model.timing.window_samples)
        sample = workload.windows[:60]
        for baseline in (library, matrix):
            check_agrees(baseline.name, [detector.step(w) for w in sample], [baseline.step(w) for w in sample])
        steps = {"kernels": (detector.step, 500), library.name: (library.step, 4), matrix.name: (matrix.step, 50)}
        cost_us = step_us(steps, workload.windows)
        note = f"{len(paper.bases[0])} nodes, {len(paper.stance.weights)} + {len(paper.swing.weights)} components"
        figures += [
            Figure(f"step, {label}", cost_us["kernels"], "us", name, cost_us[name], at_least=target, note=note)
            for name, target in ((library.name, 300), (matrix.name, 7))
        ]
    return figures
