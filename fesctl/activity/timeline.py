"""What each recording's wearer was doing, drawn against time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.patches import Patch

from fesctl.activity.labelling import Labelled
from fesctl.support.console import warn
from fesctl.support.report import new_figure, save_figure

_MAX_LANES = 300


def write_timeline(path: Path, results: Sequence[Labelled], activities: Sequence[str], hop_s: float) -> None:
    """A lane for each recording, or for each activity of a lone one. A label covers the time since the one before."""
    if len(results) > _MAX_LANES:
        warn(f"{path}: shows the first {_MAX_LANES} of {len(results)} recordings.")
    results, alone = results[:_MAX_LANES], len(results) == 1
    lanes = list(activities) if alone else [result.entry.name[-60:] for result in results]
    figure = new_figure(10, 1.4 + 0.25 * len(lanes))
    axes = figure.subplots()
    for lane, result in enumerate(results):
        time_s, activity = result.labels.time_s, result.labels.activity
        changes = (np.diff(activity, prepend=-1) != 0) | (np.diff(time_s, prepend=-np.inf) > 1.01 * hop_s)
        firsts = np.flatnonzero(changes)
        bouts_s = np.column_stack([time_s[firsts] - hop_s, np.diff(firsts, append=len(time_s)) * hop_s])
        for index in np.unique(activity).tolist():
            bars = [(start_s, length_s) for start_s, length_s in bouts_s[activity[firsts] == index]]
            axes.broken_barh(bars, ((index if alone else lane) - 0.4, 0.8), color=f"C{index}", linewidth=0)
    axes.set_yticks(range(len(lanes)), lanes)
    axes.set(ylim=(len(lanes) - 0.5, -0.5), xlim=(0, None), xlabel="time (s); blank where nothing was classified")
    if alone:
        axes.set_title(results[0].entry.name[-100:])
    else:
        patches = [Patch(color=f"C{index}") for index in range(len(activities))]
        figure.legend(patches, activities, loc="outside upper center", ncols=min(len(activities), 6), frameon=False)
    save_figure(figure, path, "Activity timeline")
