"""A list's recordings, labelled by a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fesctl.activity.classifier import Classifier, Labels
from fesctl.activity.listing import Entry, recordings, too_short
from fesctl.support.console import warn
from fesctl.support.errors import InputError

HEADER = ("recording", "time_s", "activity")


@dataclass(frozen=True)
class Labelled:
    entry: Entry
    labels: Labels


def label(entries: Sequence[Entry], classifier: Classifier) -> list[Labelled]:
    results, framing = [], classifier.framing
    for entry, recording in recordings(entries):
        recording.check_suits(classifier.needs_gravity)
        if recording.has_gravity and not classifier.needs_gravity:
            warn(f"{entry.path}: has gravity, and the model learned without. Taking away each window's mean.")
        if stretches := recording.stretches(framing):
            results.append(Labelled(entry, classifier.classify(stretches)))
            covered_s = sum(len(stretch.samples_g) for stretch in stretches) / framing.rate_hz
            if len(stretches) > 1 or recording.time_s[-1] - covered_s > 1:
                warn(
                    f"{entry.path}: has gaps, and nothing is classified across one. "
                    f"{covered_s:.1f} s of {recording.time_s[-1]:.1f} s are usable, in {len(stretches)} part(s)."
                )
        elif len(entries) > 1:
            warn(f"{too_short(entry, framing)} Leaving it out.")
    if not results:
        raise InputError(f"{too_short(entries[0], framing)} Record for longer.")
    return results


def rows(results: Sequence[Labelled], activities: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    for result in results:
        for time_s, activity in zip(result.labels.time_s.tolist(), result.labels.activity.tolist(), strict=True):
            yield result.entry.name, f"{time_s:.3f}", activities[activity]


def shares(result: Labelled, activities: Sequence[str]) -> dict[str, float]:
    counts = np.bincount(result.labels.activity, minlength=len(activities))
    return dict(zip(activities, (counts / counts.sum()).tolist(), strict=True))
