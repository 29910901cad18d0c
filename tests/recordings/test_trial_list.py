import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from fesctl.detection.timing import FrameTiming
from fesctl.recordings.trial import STANCE, SWING, UNKNOWN
from fesctl.recordings.trial_list import load_trials
from fesctl.support.errors import InputError

VALUES = np.random.default_rng(1).normal(0, 500, (6000, 2)).astype(np.int16)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "raw").mkdir()
    wavfile.write(tmp_path / "raw" / "a.wav", 2000, VALUES)
    holed = np.where(np.arange(6000) == 5000, np.nan, VALUES[:, 0])
    savemat(tmp_path / "a.mat", {"rat": {"good": VALUES[:, 0], "holed": holed, "flat": np.ones(6000), "short": [1, 2]}})
    (tmp_path / "a+b.csv").write_text("ENG+ (mV),ENG- (uV)\n" + "".join(f"{a},{b}\n" for a, b in VALUES[:99]))
    (tmp_path / "events.csv").write_text("time_s,event\n0.5,IC\n1,TO\n1.5,IC\n2,TO\n2.5,IC\n")
    (tmp_path / "contacts.csv").write_text("time_s,event\n0.5,IC\n1.5,IC\n")
    (tmp_path / "none.csv").write_text("time_s,event\n")
    return tmp_path


def load(folder, text, **options):
    (folder / "list.csv").write_text(text, encoding="utf-8")
    return load_trials(folder / "list.csv", **options)


def test_a_row_picks_channels_and_a_part_and_keeps_the_file_s_clock(folder):
    first, second = load(
        folder,
        "Rat 3\n\n Signal ;CHANNEL;Events;Start (ms);End s;offset_s;Subject;Speed;Electrode\n"
        "raw\\a.wav;2 + 1;events.csv;750;2,25;0,1;Müller;30,0;=1+1\n;;;\nraw/a.wav;1;events.csv\n",
    )
    assert np.array_equal(first.signal.read(0, first.signal.n_samples), VALUES[1500:4500, ::-1].T)
    assert first.window_ends_s(FrameTiming(2000))[0] == pytest.approx(0.75 + 33 / 2000)
    assert first.events.phase_at(np.array([0.55, 1.05, 1.15])).tolist() == [UNKNOWN, STANCE, SWING]
    assert (first.subject, first.speed, first.labels) == ("Müller", "30", {"Electrode": "=1+1"})
    assert (second.number, second.signal.n_samples) == (2, 6000)
    assert "line 6" in second.name
    assert {path.name for path in first.files} == {"list.csv", "a.wav", "events.csv"}


def test_names_may_hold_a_plus_and_voltages_share_a_unit(folder):
    (trial,) = load(folder, "signal,channel,rate_hz\na+b.csv,ENG++ENG-,1000\n", need_truth=False)
    assert trial.signal.unit == "mV"
    np.testing.assert_allclose(trial.signal.read(0, 99), VALUES[:99].T * [[1], [1e-3]], rtol=1e-6)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b.wav,,,events.csv", "column signal: .*b.wav does not exist"),
        (",1,,events.csv", "column signal: names no file"),
        ("raw/a.wav,,,events.csv", "has 2 channels: 1, 2"),
        ("raw/a.wav,3,,events.csv", "has no channel '3'. It has 1, 2"),
        ("raw/a.wav,1+1,,events.csv", "twice"),
        ("raw/a.wav,1,24000,events.csv", "says 2000 Hz, and rate_hz says 24000 Hz"),
        ("a.mat,good,,events.csv", "does not say its sample rate"),
        ("a.mat,good,-5,events.csv", "rate_hz: is -5"),
        ("a.mat,good,fast,events.csv", "column rate_hz: 'fast' is not a number"),
        ("a.mat,rat.holed,2000,events.csv", "rat.holed holds NaN.* at 2.5 s"),
        ("a.mat,good+flat,2000,events.csv", "rat.flat is flat"),
        ("a.mat,good+short,2000,events.csv", "different lengths"),
        ("raw/a.wav,1,,", "no true gait events"),
        ("raw/a.wav,1,,none.csv", "gives no gait events"),
        ("raw/a.wav,1,,contacts.csv", "one phase only, since every event is initial_contact"),
        ("raw/a.wav,1,,events.csv,0.6,0.9", "one phase only, stance"),
        ("raw/a.wav,1,,events.csv,2.6,", "no known phase"),
        ("raw/a.wav,1,,events.csv,2,1", "not after start_s"),
        ("raw/a.wav,1,,events.csv,500,", "runs from 0 to 3 s"),
    ],
)
def test_a_mistake_names_its_line_and_cause(folder, row, cause):
    with pytest.raises(InputError, match=f"list.csv: line 2.*{cause}"):
        load(folder, f"signal,channel,rate_hz,events,start_s,end_s\n{row}\n")


def test_nan_outside_the_part_does_no_harm(folder):
    (trial,) = load(folder, "signal,channel,rate_hz,events,end_s\na.mat,holed,2000,events.csv,2.5\n")
    assert trial.signal.n_samples == 5000


def test_a_heading_that_is_nearly_known_is_pointed_out(folder, capsys):
    (trial,) = load(folder, "signal,channel,events,start\nraw/a.wav,1,events.csv,1\n")
    assert trial.labels == {"start": "1"}
    assert "If it means start_s" in capsys.readouterr().err


def test_flags_stand_in_for_a_list(cli, folder):
    load(folder, "signal,channel,events\nraw/a.wav,1,events.csv\n")
    wav, flags = folder / "raw" / "a.wav", ("--channel", "1", "--events", folder / "events.csv")
    models = []
    for number, source in enumerate([(folder / "list.csv",), (wav, *flags), ("--signal", wav, *flags)]):
        assert cli("train", *source, "--detector", "paper", "-o", folder / f"{number}.json").code == 0
        models.append((folder / f"{number}.json").read_text())
    assert len(set(models)) == 1
    for source, cause in (((folder / "list.csv", *flags), "is for a single trial"), ((), "no trials were given")):
        outcome = cli("train", *source, "-o", folder / "model.json")
        assert (outcome.code, cause in outcome.err) == (2, True)


def test_memory_does_not_grow_with_a_wav_s_length(folder):
    peaks = []
    for seconds in (60, 360):
        wavfile.write(folder / "long.wav", 24_000, np.resize(VALUES[:, 0], seconds * 24_000))
        tracemalloc.start()
        (trial,) = load_trials(folder / "long.wav", need_truth=False)
        assert sum(map(len, trial.window_blocks(FrameTiming(24_000)))) == seconds * 60
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
