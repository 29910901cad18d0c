"""A replay's results, as JSON and as the tables that the terminal and the report share."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fesctl.detection.detector import Detector
from fesctl.recordings.trial import data_kind
from fesctl_ext.simd import instruction_set
from fesctl_sim.replay.trials import Replay
from fesctl_sim.scoring import DELAYS, KINDS, summarise

Table = tuple[list[str], list[list[object]]]
_SCORE_HEADER = ["windows", "accuracy %", "balanced %", "events", "switches/event", "missed", "false"]


def summarise_replays(replays: Sequence[Replay], detector: Detector) -> dict[str, Any]:
    gated = [replay.activity_open for replay in replays if replay.activity_open is not None]
    return {
        "data": data_kind([replay.trial for replay in replays]),
        "detector": detector.model.detector.kind,
        "instruction_set": instruction_set(),
        "rate_hz": detector.timing.rate_hz,
        "lead_ms": detector.timing.lead_ms,
        **summarise([replay.score for replay in replays]),
        "refusals": dict(Counter(refusal.cause for replay in replays for refusal in replay.refusals)),
        "faults": [f"trial {replay.trial.number}: {replay.fault}" for replay in replays if replay.fault],
        "activity_open_share": float(np.concatenate(gated).mean()) if gated else None,
        "trials": [
            {"trial": each.trial.number, "subject": each.trial.subject, "speed": each.trial.speed}
            | summarise([each.score])
            for each in replays
        ],
    }


def describe_source(summary: dict[str, Any]) -> str:
    return (
        f"{summary['data'].capitalize()} data at {summary['rate_hz']:g} Hz; {summary['detector']} detector "
        f"on the {summary['instruction_set']} kernels; lead {summary['lead_ms']:g} ms."
    )


def describe_stimulation(summary: dict[str, Any]) -> list[str]:
    notes = [
        f"The safety gate rested a channel {n} time(s) under the rule '{rule}'."
        for rule, n in summary["refusals"].items()
    ]
    if summary["activity_open_share"] is not None:
        notes.append(f"The activity gate was open for {summary['activity_open_share']:.0%} of the time.")
    return notes


def score_table(summary: dict[str, Any]) -> Table:
    def cells(scores: dict[str, Any]) -> list[object]:
        return [
            scores["windows"],
            _fixed(100 * scores["accuracy"], 2),
            _fixed(100 * scores["balanced_accuracy"], 2),
            scores["true_events"],
            _fixed(scores["switches_per_event"], 2),
            scores["missed_events"],
            scores["false_events"],
        ]

    rows = [[each["trial"], each["subject"], each["speed"], *cells(each)] for each in summary["trials"]]
    pooled = [["all", "", "", *cells(summary)]] if len(rows) > 1 else []
    return ["trial", "subject", "speed", *_SCORE_HEADER], rows + pooled


def delay_table(summary: dict[str, Any]) -> Table:
    rows: list[list[object]] = [
        [
            delay.removesuffix("_delay_ms"),
            kind.replace("_", " "),
            *(_fixed(ms, 1) for ms in summary[delay][kind].values()),
        ]
        for delay in DELAYS
        for kind in KINDS
    ]
    return ["delay", "event", "mean ms", "mean absolute ms", "95th percentile ms"], rows


def _fixed(value: float, decimals: int) -> str:
    return "n/a" if math.isnan(value) else f"{value:.{decimals}f}"
