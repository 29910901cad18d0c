import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fesctl.support.documents import read_model
from fesctl.video.screening import Features, ScreeningModel, screen, train
from fesctl_sim.corridor.render import write_masks
from fesctl_sim.corridor.scene import Scene
from fesctl_sim.corridor.walker import walker

FIRST_MODEL = Path(__file__).parents[1] / "formats" / "v1" / "video-model.json"


def named(points):
    return [dict(zip(Features.model_fields, point, strict=True)) for point in np.asarray(points, float).tolist()]


def cohort(effect, n_subjects=40):
    """Three walks a subject, which are far more like each other than like anybody else's."""
    rng = np.random.default_rng(0)
    subjects = np.repeat(np.arange(n_subjects), 3)
    ill = subjects % 3 == 0
    points = rng.normal(10, 1, (n_subjects, 5))[subjects] + rng.normal(0, 0.05, (len(subjects), 5))
    points = (points + effect * ill[:, None]) * [10, 1, 1, 0.01, 0.001]
    return points, np.where(ill, "ill", "well").tolist(), subjects.astype(str).tolist()


def write_walk(folder, label, seed):
    rng = np.random.default_rng(seed)
    steps_per_min, speed_m_s = rng.normal(1, 0.03, 2) * ((112, 1.25) if label == "brisk" else (88, 0.7))
    joints = walker(steps_per_min, 3.5, 3 + 3.5 * speed_m_s, speed_m_s, limp=0.5 * (label != "brisk"))
    return write_masks(folder / f"{label}{seed}", joints, Scene(fps=12))


def test_validation_agrees_with_scikit_learn():
    points, labels, subjects = cohort(effect=1, n_subjects=12)
    _, scores = train(named(points), labels, subjects, 3)
    assert [score.k for score in scores] == list(range(1, 11))
    for score in scores[::4]:  # odd, so that no vote is tied
        classifier = make_pipeline(StandardScaler(), KNeighborsClassifier(score.k))
        given = cross_val_predict(classifier, points, labels, groups=subjects, cv=LeaveOneGroupOut())
        assert score.accuracy == pytest.approx(accuracy_score(labels, given))
        assert score.balanced_accuracy == pytest.approx(balanced_accuracy_score(labels, given))


def test_knowing_the_person_earns_nothing():
    points, labels, subjects = cohort(effect=0)
    each_walk = [str(walk) for walk in range(len(labels))]
    assert train(named(points), labels, each_walk, 1)[0].held_out_balanced_accuracy > 0.95
    assert train(named(points), labels, subjects, 1)[0].held_out_balanced_accuracy < 0.65


def test_a_tie_goes_to_the_nearest_and_a_stranger_is_flagged():
    model, _ = train(named([[value, 1, 1, 1, 1] for value in (1, 2, 3, 4)]), list("aabb"), list("wxyz"), 2)
    near_a, near_b, far = (screen(model, walk) for walk in named([[value, 1, 1, 1, 1] for value in (2.4, 2.6, 9)]))
    assert (near_a.label, near_b.label, near_b.votes) == ("a", "b", {"a": 1, "b": 1})
    assert (near_a.unlike_training, far.unlike_training) == (False, True)


def test_train_then_screen(cli, tmp_path):
    labels = ["brisk", "limping"] * 3
    rows = [f"{write_walk(tmp_path, label, seed).name},person{seed // 2},{label}" for seed, label in enumerate(labels)]
    walks, model = tmp_path / "walks.csv", tmp_path / "model.json"
    walks.write_text("\n".join(["clip,subject,label", *rows]))
    found = cli("video", "train", walks, "-o", model, "--fps", 12, "--json").json
    assert [score["k"] for score in found["validation"]] == [1, 2, 3, 4]
    assert found["validation"][2]["balanced_accuracy"] == 1
    assert "person" not in model.read_text()

    done = cli("video", "screen", write_walk(tmp_path, "limping", 9), "--model", model, "--fps", 12)
    assert "  limping  " in done.out
    assert "not a diagnosis" in done.out

    (tmp_path / "bad.mp4").touch()
    walks.write_text(walks.read_text() + "\nbad.mp4,person0,brisk")
    done = cli("video", "train", walks, "-o", tmp_path / "second.json", "--fps", 12)
    assert (done.code, (tmp_path / "second.json").exists()) == (2, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("clip,label\na,x", "no column named subject"),
        ("clip,subject,label\n", "lists no walk"),
        ("clip,subject,label\na,1,x\nb,2,", "line 3, column label"),
        ("clip,subject,label\na,1,x\nnone,2,y", "does not exist"),
        ("clip,subject,label\na,1,x\n./a,2,y", "List each walk once"),
        ("clip,subject,label\na,1,x\nb,2,X", "fewer than two labels"),
        ("clip,subject,label\na,1,x\nb,2,x\nc,Ann,y\nd,ann,y", "one subject"),
        ("clip,subject,label\na,1,x\nb,2,x\nc,1,y\nd,2,y", "Lower --k"),
        ("clip,subject,label,fps\na,1,x,-5", "line 2, column fps"),
    ],
)
def test_a_list_that_cannot_be_validated_is_refused_before_any_clip_is_read(cli, tmp_path, text, cause):
    for name in "abcd":
        (tmp_path / name).touch()
    (tmp_path / "walks.csv").write_text(text)
    done = cli("video", "train", tmp_path / "walks.csv", "-o", tmp_path / "model.json")
    assert done.code == 2
    assert cause in done.err


@pytest.mark.parametrize("label", ["brisk", "limping"])
def test_the_first_format_still_opens_and_screens(cli, tmp_path, label):
    assert read_model(FIRST_MODEL, ScreeningModel).version == 1
    done = cli("video", "screen", write_walk(tmp_path, label, 20), "--model", FIRST_MODEL, "--fps", 12, "--json")
    assert done.json["label"] == label


@pytest.mark.parametrize("damage", [{"walks": []}, {"k": 0}, {"version": 2}, {"format": "other"}, {"extra": 1}])
def test_a_damaged_model_is_refused(cli, tmp_path, damage):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(FIRST_MODEL.read_text()) | damage))
    done = cli("video", "screen", tmp_path, "--model", tmp_path / "model.json")
    assert done.code == 2
    assert "model.json: " in done.err
    assert next(iter(damage)) in done.err
