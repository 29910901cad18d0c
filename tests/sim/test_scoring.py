import numpy as np
import pytest
from sklearn.metrics import accuracy_score, balanced_accuracy_score

from fesctl.detection.timing import FrameTiming
from fesctl.recordings.trial import GaitEvents, Signal, Trial
from fesctl_sim.scoring import score, summarise

TIMING = FrameTiming(24_000)
EVENTS_S = np.array([0.503, 1.003, 1.203, 1.703, 1.903, 2.403])


def make_trial(gaps_s=()):
    events = GaitEvents(EVENTS_S, np.arange(6) % 2 == 0, np.array(gaps_s).reshape(-1, 2))
    return Trial(Signal.from_array(np.zeros(72_000), 24_000), events)


def follower(late_frames=0, timing=TIMING):
    """Switches in the first window that ends after each event, plus some frames."""
    ends_s = make_trial().window_ends_s(timing) - late_frames / 60
    return (np.searchsorted(EVENTS_S, ends_s) % 2).astype(float)


def summary(p_stance, trial=None, timing=TIMING):
    return summarise([score(trial or make_trial(), timing, p_stance)])


def test_accuracy_is_scikit_learns_over_the_windows_between_events():
    p_stance = np.random.default_rng(0).random(180)
    midpoints_s = (np.arange(180) * 400 + 250) / 24_000
    known = (midpoints_s > EVENTS_S[0]) & (midpoints_s < EVENTS_S[-1])
    truth = (np.searchsorted(EVENTS_S, midpoints_s) % 2)[known]
    scores = summary(p_stance)
    assert scores["windows"] == known.sum()
    assert scores["accuracy"] == pytest.approx(accuracy_score(truth, p_stance[known] >= 0.5))
    assert scores["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, p_stance[known] >= 0.5))


@pytest.mark.parametrize("late_frames", [-2, 0, 3])
def test_delays_follow_their_definitions(late_frames):
    scores = summary(follower(late_frames))
    decision_ms = (1 + late_frames) * 1000 / 60 - 3
    assert (scores["switches_per_event"], scores["missed_events"], scores["false_events"]) == (1, 0, 0)
    for kind in ("initial_contact", "toe_off"):
        assert scores["decision_delay_ms"][kind]["mean"] == pytest.approx(decision_ms)
        assert scores["decision_delay_ms"][kind]["mean_absolute"] == pytest.approx(abs(decision_ms))
        assert scores["paper_delay_ms"][kind]["mean"] == pytest.approx(decision_ms + 8.33)
        assert scores["stimulus_delay_ms"][kind]["p95"] == pytest.approx(decision_ms + 1000 / 60)


def test_with_a_lead_the_stimulus_follows_the_decision_by_the_lead():
    timing = FrameTiming(24_000, lead_ms=2)
    scores = summary(follower(timing=timing), timing=timing)
    gap_ms = scores["stimulus_delay_ms"]["toe_off"]["mean"] - scores["decision_delay_ms"]["toe_off"]["mean"]
    assert gap_ms == pytest.approx(2)


def test_chatter_is_matched_one_to_one_and_not_counted_outside_the_events():
    p_stance = follower()
    p_stance[[5, 33, 170]] = 1 - p_stance[[5, 33, 170]]
    scores = summary(p_stance)
    assert (scores["false_events"], scores["missed_events"]) == (2, 0)
    assert scores["switches_per_event"] == pytest.approx(8 / 6)


def test_the_match_is_within_100_ms_or_half_the_phase():
    scores = summary(follower(8))  # 147 ms late: within half of a stance, but not of a swing
    assert scores["missed_events"] == 2
    assert np.isfinite(scores["decision_delay_ms"]["initial_contact"]["mean"])


def test_a_gap_is_not_scored():
    p_stance = follower()
    p_stance[80:90:2] = 0
    scores = summary(p_stance, make_trial([(1.3, 1.6)]))
    assert scores["false_events"] == 0
    assert scores["windows"] == summary(p_stance)["windows"] - 30


def test_a_stuck_detector_misses_every_event():
    scores = summary(np.ones(180))
    assert (scores["balanced_accuracy"], scores["missed_events"], scores["switches_per_event"]) == (0.5, 6, 0)
    assert np.isnan(scores["paper_delay_ms"]["toe_off"]["mean"])
