"""The study's plots."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fesctl.learning.mixture import Floats
from fesctl.recordings.trial import STANCE, SWING, Trial
from fesctl.support.report import new_figure
from fesctl_sim.scoring import KINDS, delays_ms
from fesctl_sim.study import published
from fesctl_sim.study.analyses import delay_groups
from fesctl_sim.study.cycles import Cycles
from fesctl_sim.study.methods import COMPARISONS, DETECTORS, FEATURES
from fesctl_sim.study.results import Results, accuracy_percent
from fesctl_sim.study.tables import mean, tested_subjects

_MAX_POINTS = 1500
_MAX_BINS = 30


def accuracy_figure(results: Results) -> Figure:
    figure, subjects = new_figure(10, 3.6), tested_subjects(results)
    panels = figure.subplots(1, 4, sharey=True, width_ratios=[3, 4, 4, 5])
    for axes, (title, methods) in zip(panels, COMPARISONS.items(), strict=True):
        places = np.arange(len(methods))
        ours = [[accuracy_percent(results.scores(method, subject=each)) for each in subjects] for method in methods]
        theirs = [published.ACCURACY.get(method, (np.nan,))[0] for method in methods]
        spread = np.linspace(-0.15, 0.15, len(subjects) + 2)[1:-1]
        axes.plot((places[:, None] + spread).ravel(), np.ravel(ours), ".", color="C0", label="a subject")
        axes.plot(places, [mean(each) for each in ours], "_", color="C0", markersize=22, label="mean")
        axes.plot(places + 0.3, theirs, "D", color="grey", fillstyle="none", markersize=4, label=published.LABEL)
        axes.set_xticks(places, [label.replace(" ", "\n").replace("s-L", "s-\nL") for label in methods.values()])
        axes.set(title=title, xlim=(-0.5, len(methods) - 0.4))
    panels[0].set_ylabel("accuracy (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def features_figure(results: Results, trial: Trial, points: Mapping[str, Floats]) -> Figure:
    phases = trial.window_phases(results.plan.timing(trial))[:_MAX_POINTS]
    figure = new_figure(10, 3.2)
    for axes, (method, label) in zip(figure.subplots(1, len(FEATURES)), FEATURES.items(), strict=True):
        for phase, name in ((STANCE, "stance"), (SWING, "swing")):
            axes.plot(*points[method][:_MAX_POINTS][phases == phase, :2].T, ".", markersize=3, alpha=0.6, label=name)
        axes.set(title=label, xlabel="first component", ylabel="second component")
    figure.axes[0].legend(frameon=False, markerscale=3)
    return figure


def cycle_figure(averages: Sequence[Cycles]) -> Figure:
    """One subject: a column for each speed, and a row for the angle if there is one."""
    has_angle = any(len(each.angle_deg) > 1 for each in averages)
    figure = new_figure(max(6, min(10, 3.4 * len(averages))), 3.8 if has_angle else 2.6)
    grid = figure.subplots(1 + has_angle, len(averages), sharex=True, sharey="row", squeeze=False)
    for column, each in zip(grid.T, averages, strict=True):
        if len(each.angle_deg) > 1:
            _band(column[0], each.percent, each.angle_deg, None)
        for channel, name in enumerate(each.channels):
            _band(column[-1], each.percent, each.rbi[:, channel], name.split(".")[-1][:16])
        for axes in column:
            axes.axvspan(0, each.toe_off_percent, color="#e6f2e9", lw=0, zorder=0)
        column[0].set_title(f"{f'speed {each.speed[:20]}, ' if each.speed else ''}{len(each.rbi)} cycles")
        column[-1].set(xlabel="gait cycle (%)", xlim=(0, 100))
    if has_angle:
        grid[0, 0].set_ylabel("ankle (deg)")
    grid[-1, 0].set(ylabel=f"RBI ({averages[0].unit})" if averages[0].unit else "RBI", ylim=(0, None))
    if len(averages[0].channels) > 1:
        grid[-1, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _band(axes: Axes, percent: Floats, cycles: Floats, label: str | None) -> None:
    middle, spread = cycles.mean(axis=0), cycles.std(axis=0, ddof=1)
    (line,) = axes.plot(percent, middle, label=label)
    axes.fill_between(percent, middle - spread, middle + spread, color=line.get_color(), alpha=0.25, lw=0)


def delay_figure(results: Results) -> Figure:
    groups = delay_groups(results)
    delays = {
        (kind, heading, label): delays_ms(results.scores(method, speed=speed), kind, "paper_delay_ms")
        for kind in KINDS
        for heading, speed in groups.items()
        for method, label in DETECTORS.items()
    }
    everything = np.concatenate([np.zeros(1), *delays.values()])
    half_frame_ms = 500 / next(iter(results.plan.timings.values())).frame_rate_hz
    width_ms = max(half_frame_ms, float(np.ptp(everything)) / _MAX_BINS)
    edges = np.arange(np.floor(everything.min() / width_ms), everything.max() / width_ms + 1.01) * width_ms
    figure = new_figure(max(6, min(10, 3.4 * len(groups))), 4.4)
    grid = figure.subplots(len(KINDS), len(groups), sharex=True, sharey=True, squeeze=False)
    for row, kind in zip(grid, KINDS, strict=True):
        for axes, (heading, speed) in zip(row, groups.items(), strict=True):
            for label in DETECTORS.values():
                values = delays[kind, heading, label]
                shares = 100 * np.histogram(values, edges)[0] / max(len(values), 1)
                axes.stairs(shares, edges, fill=True, alpha=0.5, label=label)
            axes.axvline(0, color="grey", lw=0.8)
            axes.set_title(kind.replace("_", " ") + (f", speed {speed[:20]}" if speed else ""))
        row[0].set_ylabel("matched events (%)")
    for axes in grid[-1]:
        axes.set_xlabel("paper delay (ms)")
    grid[0, 0].legend(frameon=False)
    return figure
