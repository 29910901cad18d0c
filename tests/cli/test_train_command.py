import json

import pytest

from fesctl import Detector
from fesctl_sim.nerve.synth import write_trials

DETECTORS = ["paper", "tracker"]


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    return write_trials(tmp_path_factory.mktemp("rat"), rats=1, speeds_cm_s=[30], trials=2, seconds=4)


@pytest.mark.parametrize("detector", DETECTORS)
def test_training_twice_writes_the_same_bytes(cli, listing, tmp_path, detector):
    for name in "ab":
        outcome = cli("train", listing, "-o", tmp_path / name, "--detector", detector, "--seed", 3, "--json")
        assert (outcome.code, outcome.json["detector"], outcome.json["data"]) == (0, detector, "synthetic")
        assert outcome.json["tells_phases_apart"]
        assert "warning" not in outcome.err
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_the_model_keeps_its_timing(cli, listing, tmp_path):
    flags = ("--lead-ms", 2, "--blanking-ms", 3, "--frame-rate-hz", 50)
    assert cli("train", listing, "-o", tmp_path / "m.json", *flags).code == 0
    assert Detector.load(tmp_path / "m.json").timing.window_samples == 24 * (20 - 3 - 2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--lead-ms", 13), "shorten the lead"),
        (("--lead-ms", "nan"), "must be 0 to 1000"),
        (("--frame-rate-hz", 0), "frame rate"),
        (("--seed", -1), "--seed"),
        (("--detector", "lda"), "paper"),
    ],
)
def test_bad_flags_exit_2_and_write_nothing(cli, listing, tmp_path, flags, message):
    outcome = cli("train", listing, "-o", tmp_path / "m.json", *flags)
    assert outcome.code == 2
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("flag", "seconds"), [("--lead-ms", 0.002), ("--blanking-ms", 0.00416)])
def test_a_time_given_in_seconds_is_pointed_out(cli, listing, tmp_path, flag, seconds):
    outcome = cli("train", listing, "-o", tmp_path / "m.json", flag, seconds)
    assert outcome.code == 0
    assert f"warning: {flag} {seconds} is too short" in outcome.err


def test_the_model_never_replaces_an_input(cli, listing):
    for path in (listing, listing.with_name("rat1-30cms-01-angle.csv")):
        before = path.read_bytes()
        assert cli("train", listing, "-o", path).code == 2
        assert path.read_bytes() == before


def test_the_paper_detector_on_a_real_cuff(cli, data, tmp_path):
    model = tmp_path / "m.json"
    assert cli("train", data / "rat-cuff/flex-train.csv", "-o", model, "--detector", "paper").code == 0
    assert cli("replay", data / "rat-cuff/flex-test.csv", "--model", model, "--json").json["balanced_accuracy"] >= 0.8
    assert len(json.loads(model.read_text())["detector"]["scale"]) == 3


@pytest.mark.parametrize("detector", DETECTORS)
def test_hum_is_trained_on_with_a_warning(cli, data, tmp_path, detector):
    pytest.importorskip("ezc3d")
    hum = data / "formats/treadmill_events.c3d"
    flags = ("--channel", "Voltage.1+Voltage.2", "--events", hum, "--side", "left", "--detector", detector)
    outcome = cli("train", hum, *flags, "-o", tmp_path / "m.json", "--json")
    assert (outcome.code, outcome.json["tells_phases_apart"]) == (0, False)
    assert "warning: " in outcome.err
    assert "cannot tell stance from swing" in outcome.err
