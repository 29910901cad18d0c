from dataclasses import replace

import pytest

from fesctl import InputError
from fesctl.detection.timing import FrameTiming
from fesctl_sim.nerve.synth import synth_trial
from fesctl_sim.study.plan import Design, make_plan


@pytest.fixture(scope="module")
def walks():
    return [synth_trial(trial=number, seconds=3) for number in range(4)]


def labelled(walks, *labels):
    rows = enumerate(zip(walks, labels, strict=False), 1)
    return [replace(walk, number=number, subject=subject, speed=speed) for number, (walk, (subject, speed)) in rows]


def folds(plan, design):
    return [tuple([t.number for t in part] for part in (f.train, f.test)) for f in plan.folds if f.design is design]


def test_no_fold_trains_on_what_it_tests(walks):
    plan = make_plan(labelled(walks, ("a", "20"), ("a", "100"), ("b", "20"), ("a", "20.0")), FrameTiming)
    assert folds(plan, Design.within) == [([2, 4], [1]), ([1, 4], [2]), ([1, 2], [4])]
    assert folds(plan, Design.subjects) == [([1, 2, 4], [3]), ([3], [1, 2, 4])]
    assert folds(plan, Design.speeds) == [([2], [1, 4]), ([1, 4], [2])]
    assert plan.notes == ["Subject b has one trial, and leaving one out needs two."]


def test_subjects_may_differ_in_rate_and_their_own_trials_may_not(walks):
    trials = labelled(walks, ("a", ""), ("a", ""), ("b", ""), ("b", ""))
    trials[2:] = [replace(trial, signal=replace(trial.signal, rate_hz=20_000)) for trial in trials[2:]]
    plan = make_plan(trials, FrameTiming)
    assert (len(folds(plan, Design.within)), folds(plan, Design.subjects)) == (4, [])
    assert "a is not tested on b" in plan.notes[0]
    with pytest.raises(InputError, match="sample rate"):
        make_plan([replace(trial, subject="") for trial in trials], FrameTiming)


def test_rows_that_share_samples_are_pointed_out(walks):
    whole = walks[0].signal
    later = replace(whole, start_s=1.0, n_samples=48_000, read=lambda a, b: whole.read(a + 24_000, b + 24_000))
    plan = make_plan([walks[0], replace(walks[0], number=2, signal=later)], FrameTiming)
    assert "Trials 1 and 2 share samples from 1 s" in plan.notes[0]


def test_a_fold_with_too_little_to_learn_from_is_left_out(walks):
    short = replace(walks[1], number=2, signal=replace(walks[1].signal, n_samples=24_000))
    plan = make_plan([walks[0], short], FrameTiming)
    assert folds(plan, Design.within) == [([1], [2])]
    assert "too few windows" in plan.notes[0]
