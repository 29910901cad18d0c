"""`Detector.run` on the paper detector, against NumPy and against the CPU's arithmetic limit."""

from functools import partial

from fesctl.detection.detector import Detector
from fesctl.detection.paper import PaperParameters
from fesctl.detection.wavelets import node_samples
from fesctl_ext import simd
from fesctl_hil.bench.baselines import MatrixDetector, check_agrees
from fesctl_hil.bench.cases import Case, paper_cases
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload

_A_PAIR = 14  # multiply-adds in the lattice for an approximation and a detail
_AN_EXPONENTIAL = 9


def multiply_adds(paper: PaperParameters, n_samples: int) -> int:
    """What a window needs, leaving out all that only moves data or takes a magnitude."""
    splits = [{leaf[:level] for leaf in basis for level in range(len(leaf))} for basis in paper.bases]
    transform = sum(_A_PAIR * node_samples(n_samples, len(node) + 1) for split in splits for node in split)
    n_features, n_components = len(paper.scale), len(paper.stance.weights) + len(paper.swing.weights)
    mixtures = n_components * (n_features * (n_features + 3) // 2 + _AN_EXPONENTIAL)
    return transform + n_features * len(paper.mean) + mixtures


def run_figures(case: Case) -> tuple[Figure, Figure]:
    """Against NumPy, and against the arithmetic limit."""
    windows, n_samples = case.windows, case.model.timing.window_samples
    detector, matrix = Detector(case.model), MatrixDetector(case.paper, n_samples)
    check_agrees(matrix.name, detector.run(windows), matrix.run(windows))
    count = multiply_adds(case.paper, n_samples)
    seconds = best_seconds(
        {
            "kernels": partial(detector.run, windows),
            "matrix": partial(matrix.run, windows),
            "limit": partial(simd.multiply_adds, count * len(windows)),
        }
    )
    kernels_us, matrix_us, limit_us = (value / len(windows) * 1e6 for value in seconds.values())
    name, note = f"run, {case.label}", f"for each of {len(windows):,} windows, which needs {count:,} multiply-adds"
    return (
        Figure(name, kernels_us, "us", f"{matrix.name}, batched", matrix_us, at_least=3),
        Figure(name, kernels_us, "us", "the CPU's arithmetic limit", limit_us, note=note),
    )


def measure(workload: Workload) -> list[Figure]:
    return [figure for case in paper_cases(workload) for figure in run_figures(case)]
