"""Fits every model to a walk, and times each."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from fesctl.video.common import Floats
from fesctl.video.models.fast import fit_fast
from fesctl.video.models.fit import SIDES, Fit, Side, Sizes
from fesctl.video.models.looming import fit_regression, fit_scale
from fesctl.video.models.swing import SWINGS
from fesctl.video.models.virtual import Pace, fit_virtual, pace

TITLES = {
    "linear": "first-order regression",
    "quadratic": "second-order regression",
    "scale": "scale (Eq. 5, 7)",
    "swing": "swing (Eq. 10, 12)",
    "virtual": "virtual (Eq. 14, 15)",
    "fast": "fast (Eq. 17, 18)",
}


@dataclass(frozen=True)
class Comparison:
    fits: dict[str, dict[Side, Fit]]  # by the keys of TITLES
    seconds: dict[str, float]  # for width and height together
    pace: Pace


def compare_models(time_s: Floats, sizes: Sizes) -> Comparison:
    lag_s = sizes.lag_s
    fits: dict[str, dict[Side, Fit]] = {}
    seconds: dict[str, float] = {}
    coordinates_s: dict[Side, Floats] = {}

    def virtual(side: Side) -> Fit:
        fit, coordinates_s[side] = fit_virtual(SWINGS[side], lag_s, fits["swing"][side])
        return fit

    def each_side(fit: Callable[[Side], Fit]) -> Callable[[], dict[Side, Fit]]:
        return lambda: {side: fit(side) for side in SIDES}

    jobs = {
        "linear": each_side(lambda side: fit_regression(lag_s, sizes.of(side), 1)),
        "quadratic": each_side(lambda side: fit_regression(lag_s, sizes.of(side), 2)),
        "scale": each_side(lambda side: fit_scale(lag_s, sizes.of(side))),
        "swing": each_side(lambda side: SWINGS[side].fit(lag_s, sizes.of(side))),
        "virtual": each_side(virtual),
        "fast": lambda: fit_fast(sizes),
    }
    for name, job in jobs.items():
        start_s = time.perf_counter()
        fits[name] = job()
        seconds[name] = time.perf_counter() - start_s
    seconds["virtual"] += seconds["swing"]  # which gives it its starting values
    return Comparison(fits, seconds, pace(time_s, coordinates_s["width"], coordinates_s["height"]))
