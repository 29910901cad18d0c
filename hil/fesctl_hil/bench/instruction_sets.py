"""What an older CPU's instructions cost the trained paper detector."""

from functools import partial

from fesctl.detection.detector import Detector
from fesctl_ext import simd
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload


def measure(workload: Workload) -> list[Figure]:
    detector, windows = Detector(workload.paper), workload.windows[:512]
    singles = list(windows)
    fastest, *others = simd.supported()

    def job(call: str, name: str) -> object:
        simd.select(name)
        return detector.run(windows) if call == "run" else [detector.step(window) for window in singles]

    figures = []
    try:
        for call in ("step", "run"):
            seconds = best_seconds({name: partial(job, call, name) for name in (fastest, *others)})
            cost_us = {name: value / len(windows) * 1e6 for name, value in seconds.items()}
            figures += [Figure(f"{call}, {name}", cost_us[name], "us", fastest, cost_us[fastest]) for name in others]
    finally:
        simd.select(fastest)
    return figures
