"""The pages for one walk and for several."""

from collections.abc import Sequence
from pathlib import Path

from fesctl.support.report import Report
from fesctl.video import plots, summary
from fesctl.video.analysis import Analysis, Refusal
from fesctl.video.models.compare import TITLES

_RESEARCH_ONLY = "These are research measurements from one camera, and not a diagnosis."


def write_walk_report(path: Path, analysis: Analysis) -> None:
    report = Report(f"Gait in {analysis.source.path.name}")
    report.text(_RESEARCH_ONLY)
    for warning in analysis.warnings:
        report.notice(f"Warning: {warning}")
    report.table(*summary.parameter_rows(analysis))
    report.heading("Silhouettes")
    report.figure(plots.outline_figure(analysis), "Each outline should follow the whole body, from head to feet.")
    report.heading("Cadence")
    report.figure(
        plots.cadence_figure(analysis),
        "Above, the frames taken for the walk. Below, the cues, each of which repeats once a stride. "
        "The grey lines are one step apart; they are not heel strikes.",
    )
    report.heading("The papers' models")
    report.figure(plots.fit_figure(analysis), "Width and height, with each model's fit.")
    report.table(
        *summary.model_rows(analysis),
        "Lower RSS and AIC are better. The approach alone explains most of the size, so a good fit does not "
        "make a model's steps/min right: use the cadence at the top.",
    )
    report.table(
        ["model", "series", "parameters"],
        (
            [TITLES[name], side, ", ".join(f"{key} {value:.3g}" for key, value in fit.parameters.items())]
            for name, fits in analysis.comparison.fits.items()
            for side, fit in fits.items()
            if fit.parameters
        ),
    )
    report.figure(
        plots.pace_figure(analysis),
        "Speed and acceleration from the virtual coordinates. They also take up whatever the swing models miss.",
    )
    report.write(path)


def write_walks_report(path: Path, analyses: Sequence[Analysis], refusals: Sequence[Refusal]) -> None:
    report = Report("Gait in several walks")
    report.text(_RESEARCH_ONLY)
    for refusal in refusals:
        report.notice(f"Refused: {refusal.cause}")
    report.table(*summary.walk_rows(analyses))
    for analysis in analyses:
        for warning in analysis.warnings:
            report.text(f"{analysis.source.path}: {warning}")
    report.heading("Amplitude against speed")
    report.figure(plots.amplitude_figure(analyses), "One point a walk. Relative speeds compare only within one camera.")
    if (stability := summary.stability_rows(analyses)).rows:
        report.heading("Stability over repeated walks")
        report.table(*stability, summary.REPEATS)
    report.write(path)
