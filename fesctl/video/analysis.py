"""One walk, from its clip to its gait parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fesctl.support.console import progress
from fesctl.support.errors import InputError
from fesctl.video.cadence import Cadence, measure_cadence
from fesctl.video.clip import Clip
from fesctl.video.common import NoWalk
from fesctl.video.models.compare import Comparison, compare_models
from fesctl.video.models.fast import fit_fast
from fesctl.video.models.fit import Sizes
from fesctl.video.silhouette import Series
from fesctl.video.sources import Source
from fesctl.video.walk import Walk, find_walk

_DOUBTFUL_CONFIDENCE = 0.6
_FEW_STEPS = 4.5
_ROUGH_HEIGHT = 0.03  # the legs of a well outlined walker account for half of this
_WALKING_M_S = (0.1, 3.0)


@dataclass(frozen=True)
class Analysis:
    source: Source
    clip: Clip
    series: Series  # of the whole clip
    walk: Walk
    cadence: Cadence

    @cached_property
    def sizes(self) -> Sizes:
        series = self.walk.series
        nearest_s = series.time_s[-1 if self.walk.direction == "toward" else 0]
        return Sizes(np.abs(series.time_s - nearest_s), series.width_px, series.height_px)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Those of the fast model, with its frequency held at the measured cadence."""
        fits = fit_fast(self.sizes, self.cadence.stride_hz)
        height = fits["height"].parameters
        return {
            "cadence_steps_per_min": self.cadence.steps_per_min,
            "gamma_s": height["gamma_s"],
            # Gamma depends on where the clip ends. This does not: body heights a second, over the lens's focal length.
            "relative_speed_per_s": self.walk.series.long_side_px[0] / (height["near_px"] * height["gamma_s"]),
            "arm_swing": fits["width"].parameters["amplitude"],
            "leg_swing": height["amplitude"],
        }

    @property
    def speed_m_s(self) -> float | None:
        return None if self.source.distance_m is None else self.source.distance_m / self.walk.far_time_s

    @cached_property
    def comparison(self) -> Comparison:
        return compare_models(self.walk.series.time_s, self.sizes)

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.cadence.confidence < _DOUBTFUL_CONFIDENCE:
            found.append("the steps are faint or uneven, so the cadence is less sure. Check the outlines in --report.")
        if self.cadence.steps < _FEW_STEPS:
            found.append(f"only {self.cadence.steps:.1f} steps could be used. Ten give a steadier cadence.")
        if np.std(self.walk.series.height_px / self.walk.steady_height_px) > _ROUGH_HEIGHT:
            found.append("the outline's height jumps, so speed and swings may be far off. Check it in --report.")
        if self.speed_m_s is not None and not _WALKING_M_S[0] < self.speed_m_s < _WALKING_M_S[1]:
            found.append("this is no walking speed. The distance is from the camera to the far end, in metres.")
        return found


@dataclass(frozen=True)
class Refusal:
    source: Source
    cause: str


def analyse(source: Source) -> Analysis:
    try:
        clip = Clip(source.path, source.fps)
        series = clip.series()
        walk = find_walk(series)
        return Analysis(source, clip, series, walk, measure_cadence(walk))
    except NoWalk as error:
        raise InputError(f"{source.path}: {error}") from error


def analyse_all(sources: Sequence[Source]) -> tuple[list[Analysis], list[Refusal]]:
    """One bad clip does not cost the others their results."""
    analyses, refusals = [], []
    with progress("walks", len(sources)) as advance:
        for source in sources:
            try:
                analyses.append(analyse(source))
            except InputError as error:
                refusals.append(Refusal(source, str(error)))
            advance()
    return analyses, refusals
