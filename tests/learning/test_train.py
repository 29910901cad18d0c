from dataclasses import replace

import numpy as np
import pytest

from fesctl import Detector, InputError
from fesctl.detection.timing import FrameTiming
from fesctl.learning import held_out as held_out_module
from fesctl.learning.held_out import held_out
from fesctl.learning.train import train, unlike_levels
from fesctl.recordings.trial import UNKNOWN, GaitEvents, Signal
from fesctl_sim.nerve.synth import synth_trial
from fesctl_sim.scoring import score, summarise
from tests.learning.running import run_detector

TIMING = FrameTiming(24_000)


@pytest.fixture(scope="module")
def walk():
    return synth_trial(seconds=8)


def samples(trial):
    return trial.signal.read(0, trial.signal.n_samples)


def with_samples(trial, values, rate_hz=24_000, unit=""):
    return replace(trial, signal=Signal.from_array(values, rate_hz, unit))


def paper_decisions(trial):
    return run_detector(Detector(train([trial], TIMING, "paper")), trial)


@pytest.mark.parametrize("rat", [1, 2])
def test_the_paper_detector_meets_the_papers_figures_on_unseen_synthetic_trials(rat):
    seen, unseen = ([synth_trial(rat=rat, speed_cm_s=v, trial=n, seed=7) for v in (40, 30, 20)] for n in (1, 2))
    detector = Detector(train(seen, TIMING, "paper"))
    scores = summarise([score(trial, TIMING, run_detector(detector, trial)) for trial in unseen])
    assert scores["accuracy"] >= 0.968
    assert max(delay["mean"] for delay in scores["paper_delay_ms"].values()) <= 27.7


@pytest.mark.parametrize("gain", [10 / 32768 / 39601, 1e7 / 32768 / 39601, 65536.0], ids=["V", "uV", "32-bit"])
def test_decisions_do_not_depend_on_the_unit(walk, gain):
    counts, scaled = paper_decisions(walk), paper_decisions(with_samples(walk, samples(walk) * gain))
    np.testing.assert_array_equal(scaled >= 0.5, counts >= 0.5)
    np.testing.assert_allclose(scaled, counts, atol=1e-3)


def test_a_loud_channel_of_noise_does_not_hide_the_nerve(walk):
    noise = 1e6 * np.random.default_rng(0).standard_normal(walk.signal.n_samples)
    both = with_samples(walk, np.vstack([noise, samples(walk)]))
    assert summarise([score(both, TIMING, paper_decisions(both))])["accuracy"] > 0.96


def test_a_cuff_with_more_features_than_the_exact_pca_takes(walk):
    noise = np.random.default_rng(0).normal(0, 500, (8, walk.signal.n_samples))
    cuff = with_samples(walk, samples(walk) + noise)
    assert summarise([score(cuff, TIMING, paper_decisions(cuff))])["accuracy"] > 0.95


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate_hz": 20_000.0}, "sample rate is 20000 Hz, and that of rat1.* is 24000 Hz"),
        ({"unit": "uV"}, "unit is uV, and that of rat1.* is counts"),
        ({"channels": ("a", "b", "c")}, "number of channels is 3, and that of rat1.* is 2"),
        ({"channels": ("T2.b", "T2.a")}, r"order of channels is b\+a"),
    ],
)
def test_unlike_trials_are_refused(walk, change, message):
    first = replace(walk, signal=replace(walk.signal, channels=("a", "b")))
    with pytest.raises(InputError, match=f"second: its {message}"):
        train([first, replace(first, name="second", signal=replace(first.signal, **change))], TIMING, "paper")


def test_units_that_no_file_states_show_in_the_levels(walk):
    drifted, in_volts = (with_samples(walk, samples(walk) * gain) for gain in (3, 1e-6))
    assert unlike_levels([walk, drifted]) is None
    assert "1e+06 times as strong as volts.npy" in unlike_levels([walk, replace(in_volts, name="volts.npy")])


@pytest.mark.parametrize(
    ("times_s", "message"),
    [([1, 2], "one phase only, stance"), ([20, 21, 22], "none of its"), ([1, 1.4, 1.55], "too few windows")],
)
def test_trials_without_enough_of_each_phase_are_refused(walk, times_s, message):
    events = GaitEvents(np.array(times_s, dtype=float), np.arange(len(times_s)) % 2 == 0)
    with pytest.raises(InputError, match=message):
        train([replace(walk, events=events)], TIMING, "paper")


def test_each_stride_is_held_out_once(walk, monkeypatch):
    seen = []

    def spy(trials, *arguments):
        seen.append(trials[0].window_phases(TIMING) != UNKNOWN)
        return train(trials, *arguments)

    monkeypatch.setattr(held_out_module, "train", spy)
    assert held_out([walk], TIMING, "paper", 0).tells_phases_apart
    np.testing.assert_array_equal(np.sum(seen, axis=0), (len(seen) - 1) * (walk.window_phases(TIMING) != UNKNOWN))


@pytest.mark.parametrize("detector", ["paper", "tracker"])
def test_noise_does_not_tell_the_phases_apart_however_steady_the_gait(detector):
    steady = GaitEvents(np.cumsum([0.01, *[0.4, 0.15] * 10]), np.arange(21) % 2 == 0)
    noise = replace(synth_trial(seconds=6, nerve_to_noise=0), events=steady)
    assert not held_out([noise], TIMING, detector, 0).tells_phases_apart


def test_a_long_trial_is_checked_on_its_opening(walk, monkeypatch):
    monkeypatch.setattr(held_out_module, "_MAX_WINDOWS", 250)
    values = samples(walk).copy()
    values[:, 5 * 24_000 :] = np.nan
    assert held_out([with_samples(walk, values)], TIMING, "paper", 0).balanced_accuracy > 0.9
