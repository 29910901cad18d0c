"""Results as plain values and tables, which the terminal, the JSON, the CSV and the report all share."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from fesctl.video.analysis import Analysis, Refusal
from fesctl.video.models.compare import TITLES
from fesctl.video.stability import Stability, stability

REPEATS = "Walks count as repeats unless a list gives them another subject or label. The most stable comes first."
_LEFT_OUT = {"absent": "nobody in view", "cut_off": "cut off", "not_walking": "standing, turning or badly outlined"}
_SHORT_NAMES = {
    "cadence_steps_per_min": "steps/min",
    "confidence": "confidence",
    "speed_m_s": "m/s",
    "relative_speed_per_s": "relative speed",
    "gamma_s": "gamma (s)",
    "arm_swing": "arm swing",
    "leg_swing": "leg swing",
}


class Rows(NamedTuple):
    header: list[str]
    rows: list[list[object]]


def headline(analysis: Analysis) -> dict[str, object]:
    """A walk's row of the CSV, and the start of its JSON."""
    source, time_s = analysis.source, analysis.walk.series.time_s
    return {
        "clip": str(source.path),
        "subject": source.subject or None,
        "label": source.label or None,
        **analysis.parameters,
        "confidence": analysis.cadence.confidence,
        "speed_m_s": analysis.speed_m_s,
        "direction": analysis.walk.direction,
        "steps": analysis.cadence.steps,
        "start_s": time_s[0],
        "end_s": time_s[-1],
    }


def walk_json(analysis: Analysis) -> dict[str, object]:
    comparison = analysis.comparison
    models = {
        name: {"seconds": comparison.seconds[name]}
        | {
            side: {
                "rss": fit.rss,
                "aic": fit.aic,
                "corrected_aic": fit.corrected_aic,
                "n_parameters": fit.n_parameters,
                "steps_per_min": fit.steps_per_min,
                "parameters": fit.parameters,
            }
            for side, fit in fits.items()
        }
        for name, fits in comparison.fits.items()
    }
    frames = {"used": len(analysis.walk.series), **analysis.walk.left_out}
    return headline(analysis) | {"frames": frames, "warnings": analysis.warnings, "models": models}


def walks_json(analyses: Sequence[Analysis], refusals: Sequence[Refusal]) -> dict[str, object]:
    return {
        "walks": [walk_json(analysis) for analysis in analyses],
        "refused": refusals_json(refusals),
        "stability": [asdict(each) for each in walk_stability(analyses)],
    }


def refusals_json(refusals: Sequence[Refusal]) -> list[dict[str, object]]:
    return [{"clip": refusal.source.path, "cause": refusal.cause} for refusal in refusals]


def walk_stability(analyses: Sequence[Analysis]) -> list[Stability]:
    """Walks with the same subject and label are repeats. The paper ranks the parameters of Eq. 14 and 15."""
    walks = [
        analysis.parameters
        | {
            f"virtual.{side}.{name}": value
            for side, fit in analysis.comparison.fits["virtual"].items()
            for name, value in fit.parameters.items()
        }
        for analysis in analyses
    ]
    return stability(walks, [(analysis.source.subject, analysis.source.label) for analysis in analyses])


def parameter_rows(analysis: Analysis) -> Rows:
    parameters, walk, cadence = analysis.parameters, analysis.walk, analysis.cadence
    span = f"from {walk.series.time_s[0]:.1f} to {walk.series.time_s[-1]:.1f} s"
    left_out = "".join(f"; {count} {_LEFT_OUT[reason]}" for reason, count in walk.left_out.items() if count)
    speed = "needs --distance-m" if analysis.speed_m_s is None else f"{analysis.speed_m_s:.2f} m/s"
    rows: list[list[object]] = [
        ["cadence", f"{cadence.steps_per_min:.1f} steps/min, confidence {cadence.confidence:.2f}"],
        ["speed", speed],
        ["relative speed", f"{parameters['relative_speed_per_s']:.3g} /s"],
        ["gamma", f"{parameters['gamma_s']:.2f} s (nearest distance / speed)"],
        ["arm swing", f"{parameters['arm_swing']:.1%} of the width"],
        ["leg swing", f"{parameters['leg_swing']:.1%} of the height"],
        ["walk", f"{cadence.steps:.1f} steps, {walk.direction}, {span}"],
        ["frames", f"{len(walk.series)} used{left_out}"],
    ]
    return Rows(["clip", str(analysis.source.path)], rows)


def model_rows(analysis: Analysis) -> Rows:
    comparison = analysis.comparison
    rows: list[list[object]] = [
        [
            TITLES[name],
            side,
            *(_fixed(value, 1) for value in (fit.n_parameters, fit.rss, fit.aic, fit.corrected_aic, fit.steps_per_min)),
            f"{1000 * comparison.seconds[name]:.2f}" if side == "width" else "",
        ]
        for name, fits in comparison.fits.items()
        for side, fit in fits.items()
    ]
    return Rows(["model", "series", "parameters", "RSS (px2)", "AIC", "corrected AIC", "steps/min", "ms, both"], rows)


def walk_rows(analyses: Sequence[Analysis]) -> Rows:
    """Leaves out a column that is empty for every walk."""
    walks = [headline(analysis) for analysis in analyses]
    names = [name for name in ("clip", "subject", "label", *_SHORT_NAMES) if any(walk[name] for walk in walks)]
    places = {"cadence_steps_per_min": 1, "arm_swing": 3, "leg_swing": 3}
    rows = [[_fixed(walk[name], places.get(name, 2)) for name in names] for walk in walks]
    return Rows([_SHORT_NAMES.get(name, name) for name in names], rows)


def stability_rows(analyses: Sequence[Analysis]) -> Rows:
    rows: list[list[object]] = [
        [each.parameter, f"{each.relative:.1%}", f"{each.index:.4g}", f"{each.score:.3f}"]
        for each in walk_stability(analyses)
    ]
    return Rows(["parameter", "difference between repeats", "index C", "score D"], rows)


def _fixed(value: object, places: int) -> object:
    return "n/a" if value is None else f"{value:.{places}f}" if isinstance(value, float) else value
