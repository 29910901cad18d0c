"""`Detector.run` on the paper detector, against NumPy and against the CPU's arithmetic limit."""

from functools import partial

from fesctl.detection.detector import Detector
from fesctl.detection.paper import PaperParameters
from fesctl.detection.wavelets import node_samples
from fesctl_ext import simd
from fesctl_hil.bench.baselines import MatrixDetector, check_agrees
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload, paper_parameters

_A_PAIR = 14  # multiply-adds in the lattice for an approximation and a detail
_AN_EXPONENTIAL = 9


def multiply_adds(paper: PaperParameters, n_samples: int) -> int:
    """What a window needs, leaving out all that only moves data or takes a magnitude."""
    split = {leaf[:level] for leaf in paper.bases[0] for level in range(len(leaf))}
    transform = sum(_A_PAIR * node_samples(n_samples, len(node) + 1) for node in split)
    n_features, n_components = len(paper.scale), len(paper.stance.weights) + len(paper.swing.weights)
    mixtures = n_components * (n_features * (n_features + 3) // 2 + _AN_EXPONENTIAL)
    return transform + n_features * len(paper.mean) + mixtures


def measure(workload: Workload) -> list[Figure]:
    figures = []
    windows = workload.windows
    for label, model in workload.paper_models.items():
        paper, detector = paper_parameters(model), Detector(model)
        matrix = MatrixDetector(paper, model.timing.window_samples)
        check_agrees(matrix.name, detector.run(windows), matrix.run(windows))
        count = multiply_adds(paper, model.timing.window_samples)
        seconds = best_seconds(
            {
                "kernels": partial(detector.run, windows),
                "matrix": partial(matrix.run, windows),
                "limit": partial(simd.multiply_adds, count * len(windows)),
            }
        )
        kernels_us, matrix_us, limit_us = (value / len(windows) * 1e6 for value in seconds.values())
        name, note = f"run, {label}", f"a window, of {len(windows)}; {count} multiply-adds each"
        figures += [
            Figure(name, kernels_us, "us", f"{matrix.name}, batched", matrix_us, at_least=3, note=note),
            Figure(name, kernels_us, "us", "the CPU's arithmetic limit", limit_us, note=note),
        ]
    return figures
