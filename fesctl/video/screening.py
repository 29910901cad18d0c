"""The speed paper's k-nearest-neighbour classifier, on a lab's own labelled walks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from fesctl.support.documents import Strict
from fesctl.support.errors import InputError
from fesctl.video.common import Floats

MAX_K = 10
NOT_A_DIAGNOSIS = "A label says which of your own training walks this one is most like. It is not a diagnosis."
_UNLIKE = 2.0  # times the widest gap between a training walk and its nearest neighbour
_Value = Annotated[float, Field(ge=0, le=1e9)]


class Features(Strict):
    cadence_steps_per_min: _Value
    gamma_s: _Value
    relative_speed_per_s: _Value
    arm_swing: _Value
    leg_swing: _Value


class LabelledWalk(Strict):
    label: str = Field(min_length=1)
    features: Features


class ScreeningModel(Strict):
    """Holds no name of a subject or of a clip."""

    format: Literal["fesctl-video-model"] = "fesctl-video-model"
    version: int = 1
    k: int = Field(ge=1, le=MAX_K)
    held_out_balanced_accuracy: float = Field(ge=0, le=1)
    walks: list[LabelledWalk]

    @model_validator(mode="after")
    def _can_vote(self) -> Self:
        if len(self.walks) < self.k or len({walk.label for walk in self.walks}) < 2:
            raise ValueError("walks: must hold at least k walks, and two labels")
        return self


@dataclass(frozen=True)
class Validation:
    """Scores with each subject left out in turn."""

    k: int
    accuracy: float
    balanced_accuracy: float
    confusion: dict[str, dict[str, int]]  # walks by their true label, then by the label given


@dataclass(frozen=True)
class Verdict:
    label: str
    votes: dict[str, int]
    unlike_training: bool


def check_design(source: Path, labels: Sequence[str], subjects: Sequence[str], k: int) -> None:
    """Refuses a list that cannot be validated on subjects whom the classifier has not seen."""
    if len(set(labels)) < 2:
        raise InputError(f"{source}: has fewer than two labels. Add walks of another kind.")
    for label, count in Counter(label for label, _ in dict.fromkeys(zip(labels, subjects, strict=True))).items():
        if count < 2:
            raise InputError(
                f"{source}: label {label!r:.60} has one subject, so it cannot be tested on another. "
                "Add a second subject, or check its spelling."
            )
    if k > (most := _largest_k(subjects)):
        raise InputError(f"{source}: leaving out a subject leaves {most} walks, too few for k = {k}. Lower --k.")


def train(
    parameters: Sequence[Mapping[str, float]], labels: Sequence[str], subjects: Sequence[str], k: int
) -> tuple[ScreeningModel, list[Validation]]:
    """`k` is given, not picked by the validation, whose best score would flatter it."""
    walks = [
        LabelledWalk(label=label, features=Features(**each)) for each, label in zip(parameters, labels, strict=True)
    ]
    points, known, people = _points([walk.features for walk in walks]), np.array(labels), np.array(subjects)
    nearest = np.empty((len(walks), _largest_k(subjects)), known.dtype)
    for subject in set(subjects):
        out = people == subject
        nearest[out] = known[~out][_ranked(_distances(points[~out], points[out]))[:, : nearest.shape[1]]]
    scores = [_score(labels, nearest[:, :each]) for each in range(1, nearest.shape[1] + 1)]
    return ScreeningModel(k=k, held_out_balanced_accuracy=scores[k - 1].balanced_accuracy, walks=walks), scores


def screen(model: ScreeningModel, parameters: Mapping[str, float]) -> Verdict:
    points = _points([walk.features for walk in model.walks])
    distances = _distances(points, _points([Features(**parameters)]))[0]
    votes = Counter(model.walks[index].label for index in _ranked(distances)[: model.k])
    widest_gap = max(np.partition(_distances(points, point[None])[0], 1)[1] for point in points)
    return Verdict(_winner(votes), dict(votes), bool(distances.min() > _UNLIKE * widest_gap))


def _largest_k(subjects: Sequence[str]) -> int:
    return min(MAX_K, len(subjects) - max(Counter(subjects).values()))


def _points(features: Sequence[Features]) -> Floats:
    return np.array([list(each.model_dump().values()) for each in features])


def _distances(known: Floats, new: Floats) -> Floats:
    """In standard deviations of the known walks, so that no parameter counts for more by its unit."""
    spread = known.std(axis=0)
    spread[spread <= 1e-9 * known.max(axis=0)] = np.inf
    return np.linalg.norm((new[:, None] - known) / spread, axis=2)


def _ranked(distances: Floats) -> NDArray[np.intp]:
    return np.argsort(distances, kind="stable")


def _winner(votes: Counter[str]) -> str:
    """A tie goes to the label that was counted first, which is the nearest."""
    return votes.most_common(1)[0][0]


def _score(labels: Sequence[str], nearest: NDArray[np.str_]) -> Validation:
    given = [_winner(Counter(row)) for row in nearest.tolist()]
    counts, names = Counter(zip(labels, given, strict=True)), sorted(set(labels))
    return Validation(
        k=nearest.shape[1],
        accuracy=sum(counts[name, name] for name in names) / len(labels),
        balanced_accuracy=float(np.mean([counts[name, name] / labels.count(name) for name in names])),
        confusion={true: {name: counts[true, name] for name in names} for true in names},
    )
