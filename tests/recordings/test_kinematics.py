import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fesctl.recordings.angle_events import find_events
from fesctl.recordings.events import read_events
from fesctl.recordings.trial import UNKNOWN, Angle
from fesctl.recordings.trial_list import load_trials
from tests.recordings import writers

RAT = (105, 80, 125, 50)  # degrees at contact, in the yield of stance, at toe-off, and in the flexion of swing


def walk(rate_hz=60, stance_s=0.4, shape=RAT, noise_deg=0.3, stand_s=0.0, seconds=8):
    """Half cosines between the turning points. Returns the angle, and the true events from a contact on."""
    rng, knots, now_s = np.random.default_rng(3), [], -0.2
    while now_s < seconds + 1:
        stance, swing = stance_s * rng.uniform(0.85, 1.15), rng.uniform(0.135, 0.165)
        stand = stand_s * (len(knots) == 20)
        knots += [now_s, now_s + 0.4 * stance, now_s + 0.4 * stance + stand + 1e-9, now_s + stance + stand]
        knots += [knots[-1] + 0.45 * swing]
        now_s += stance + stand + swing
    levels = np.resize(np.array(shape)[[0, 1, 1, 2, 3]], len(knots))
    times_s = np.arange(seconds * rate_hz) / rate_hz
    part, at = np.modf(np.interp(times_s, knots, np.arange(len(knots))))
    degrees = np.interp(at + (1 - np.cos(np.pi * part)) / 2, np.arange(len(knots)), levels)
    return Angle(times_s, degrees + rng.normal(0, noise_deg, len(times_s))), np.reshape(knots, (-1, 5))[
        :, [0, 3]
    ].ravel()


def errors_s(events, true_s):
    """Each found event's distance from the nearest true one of its kind."""
    kinds = np.arange(len(true_s)) % 2 == 0
    return np.where(events.is_contact[:, None] == kinds, abs(events.times_s[:, None] - true_s), np.inf).min(axis=1)


def check(events, true_s, seconds=8):
    assert len(events.times_s) >= np.sum((true_s > 0.2) & (true_s < seconds - 0.2))
    assert errors_s(events, true_s).max() < 0.025
    assert errors_s(events, true_s).mean() < 1 / 120  # half of a frame at the paper's 60 Hz


@pytest.mark.parametrize("shape", [RAT, (120, 95, 115, 60), (110, 85, 110, 75), (100, 90, 130, 80)])
@pytest.mark.parametrize("way", [{}, {"stance_s": 0.2}, {"stand_s": 3}, {"rate_hz": 500, "noise_deg": 1}])
def test_events_lie_at_the_two_extension_peaks(shape, way):
    angle, true_s = walk(shape=shape, **way)
    check(find_events(angle), true_s)


@pytest.mark.parametrize("rate_hz", [60, 200])
@pytest.mark.parametrize("event", [10, 11, 13], ids=["at contact", "at toe-off", "at another toe-off"])
@pytest.mark.parametrize("sag_deg", [0, 4])
def test_a_stand_at_an_extension_peak_loses_no_swing(rate_hz, event, sag_deg):
    angle, true_s = walk(rate_hz, noise_deg=0, seconds=6)
    at, held = round(true_s[event] * rate_hz), 2 * rate_hz
    degrees = np.insert(angle.angle_deg, at, np.full(held, angle.angle_deg[at]))
    frames = np.arange(len(degrees))
    degrees += np.random.default_rng(0).normal(0, 0.3, len(frames)) - np.interp(frames, [at, at + held], [0, sag_deg])
    true_s[event // 2 * 2 + 1 :] += 2
    check(find_events(Angle(frames / rate_hz, degrees)), true_s)


def test_a_contact_that_is_only_a_shoulder_is_still_found():
    angle, true_s = walk(rate_hz=120, shape=(80, 82, 125, 50), noise_deg=0.05)
    events = find_events(angle)
    assert events.is_contact.sum() >= 13
    assert errors_s(events, true_s).max() < 0.04


@pytest.mark.parametrize("noise_deg", [0, 0.5, 8])
def test_standing_still_has_no_events(noise_deg):
    degrees = np.random.default_rng(0).normal(90, noise_deg, 600)
    assert not len(find_events(Angle(np.arange(600) / 60, degrees)).times_s)


@settings(max_examples=settings().max_examples // 2)
@given(st.lists(st.tuples(st.integers(0, 479), st.integers(1, 60)), max_size=4))
def test_gaps_hold_no_events_and_are_not_scored(gaps):
    angle, true_s = walk()
    for first, length in gaps:
        angle.angle_deg[first : first + length] = np.nan
    missing = np.isnan(angle.angle_deg)
    events = find_events(angle)
    assert not missing[np.rint(events.times_s * 60).astype(int)].any()
    assert errors_s(events, true_s).max() < 0.035
    phases = events.phase_at(angle.times_s)
    assert (phases[missing] == UNKNOWN).all()
    scored = (phases != UNKNOWN) & (abs(angle.times_s[:, None] - true_s).min(axis=1) > 0.035)
    assert np.array_equal(phases[scored], np.searchsorted(true_s, angle.times_s[scored]) % 2)


def test_a_dropped_frame_or_a_spike_costs_only_itself():
    angle, true_s = walk()
    frames = np.rint((true_s[[4, 8]] + 0.2) * 60).astype(int)
    angle.angle_deg[frames] = np.nan, 170
    events = find_events(angle)
    check(events, true_s)
    assert (events.phase_at(angle.times_s[frames]) == UNKNOWN).all()
    assert (events.phase_at(angle.times_s[frames + 1]) != UNKNOWN).all()


def test_a_peak_beside_one_lost_frame_is_kept():
    angle, true_s = walk(rate_hz=120)
    angle.angle_deg[np.rint(true_s[1:-6:2] * 120).astype(int) + 1] = np.nan
    events = find_events(angle)
    check(events, true_s)
    assert np.isfinite(np.interp(events.times_s.round(9), angle.times_s.round(9), angle.angle_deg)).all()


def write_angle(path, angle, heading="time_s,angle_deg", scales=(1, 1)):
    rows = zip(angle.times_s * scales[0], angle.angle_deg * scales[1], strict=True)
    path.write_text(heading + "\n" + "".join(f"{t:.4f},{a:.4f}\n" for t, a in rows if np.isfinite(a)))
    return path


@pytest.mark.parametrize(
    ("heading", "scales"), [("time_s,angle_deg", (1, 1)), ("Time (ms),Ankle angle (rad)", (1000, np.pi / 180))]
)
def test_the_command_writes_and_draws_events(cli, tmp_path, heading, scales):
    angle, true_s = walk()
    source = write_angle(tmp_path / "angle.csv", angle, heading, scales)
    assert cli("events", source, "-o", tmp_path / "events.csv", "--plot", tmp_path / "events.svg").code == 0
    assert (tmp_path / "events.csv").read_text().startswith("time_s,event\n")
    check(read_events(tmp_path / "events.csv"), true_s)
    assert "toe-off" in (tmp_path / "events.svg").read_text()


@pytest.mark.parametrize(
    ("heading", "scale", "zero_deg", "sign"),
    [
        ("angle_deg", 1, 0, None),
        ("angle_deg", -1, 90, "from neutral"),
        ("Dorsiflexion (deg)", -1, 180, "named for flexion"),
        ("Plantarflexion (deg)", 1, -90, None),
        ("Flexion/Extension (deg)", -1, 90, "named for flexion"),
    ],
)
def test_an_angle_that_may_run_the_other_way_is_pointed_out(cli, tmp_path, heading, scale, zero_deg, sign):
    angle, _ = walk()
    rows = np.column_stack([angle.times_s, zero_deg + scale * angle.angle_deg])
    np.savetxt(tmp_path / "angle.csv", rows, delimiter=",", header=f"time_s,{heading}", comments="")
    outcome = cli("events", tmp_path / "angle.csv", "-o", tmp_path / "events.csv")
    assert outcome.code == 0
    assert sign in outcome.err if sign else "dorsiflexion" not in outcome.err


def test_an_events_file_remembers_a_gap_between_opposite_events(cli, tmp_path):
    angle, true_s = walk()
    hidden = (angle.times_s > true_s[6] + 0.15) & (angle.times_s < true_s[8] + 0.15)
    angle.angle_deg[hidden] = np.nan  # these rows are left out of the file
    assert cli("events", write_angle(tmp_path / "angle.csv", angle), "-o", tmp_path / "events.csv").code == 0
    events = read_events(tmp_path / "events.csv")
    assert (np.diff(events.is_contact)).all()
    assert (events.phase_at(angle.times_s[hidden]) == UNKNOWN).all()
    assert (events.phase_at(true_s[[5, 9]] + 0.05) != UNKNOWN).all()


def leg(angle):
    """Positions shaped (3, frames): an upright shank, and a foot at the given angle to it."""
    radians = np.radians(angle.angle_deg)
    ankle = np.stack([200 * angle.times_s, np.full(len(radians), 5.0), np.full(len(radians), 20.0)])
    foot = np.stack([np.sin(radians), 0 * radians, np.cos(radians)])
    return {"knee": ankle + np.array([[0], [0], [30]]), "ankle": ankle, "toe": ankle + 20 * foot}


def test_deeplabcut_points_of_low_likelihood_are_gaps(cli, tmp_path):
    angle, true_s = walk(rate_hz=100)
    lost = (angle.times_s > 3) & (angle.times_s < 4)
    columns = [np.arange(800)]
    for x, _, z in leg(angle).values():
        columns += [np.where(lost, np.random.default_rng(0).uniform(0, 99, 800), x), -z, np.where(lost, 0.01, 0.99)]
    header = "scorer" + ",net" * 9 + "\nbodyparts" + ",Knee" * 3 + ",Ankle" * 3 + ",Hind paw" * 3
    header += "\ncoords" + ",x,y,likelihood" * 3
    np.savetxt(tmp_path / "dlc.csv", np.transpose(columns), "%g", ",", header=header, comments="")
    command = ("events", tmp_path / "dlc.csv", "-o", tmp_path / "events.csv")
    assert "Knee, Ankle, Hind paw" in cli(*command, "--rate-hz", 100).err
    assert "Give --rate-hz" in cli(*command, "--joints", "knee+ankle+hind paw").err
    assert cli(*command, "--joints", "knee+ankle+hind paw", "--rate-hz", 100).code == 0
    events = read_events(tmp_path / "events.csv")
    assert len(events.times_s) >= 23
    assert errors_s(events, true_s).max() < 0.02
    assert not ((events.times_s > 3) & (events.times_s < 4)).any()


def test_one_c3d_file_gives_the_signal_and_either_truth(tmp_path):
    angle, true_s = walk(rate_hz=125)
    stored = [(1, "Left", "Foot Strike"), (1.5, "Left", "Foot Off"), (2, "Left", "Foot Strike")]
    writers.c3d(tmp_path / "a.c3d", leg(angle), [*stored, (1.2, "Right", "Foot Off"), (0.1, "General", "Event")])
    (tmp_path / "list.csv").write_text(
        "signal,channel,angle,joints,events,side\na.c3d,a,a.c3d,knee+ankle+toe\na.c3d,a,,,a.c3d,left\n"
    )
    from_markers, from_lab = load_trials(tmp_path / "list.csv")
    np.testing.assert_allclose(from_markers.angle.angle_deg, angle.angle_deg, atol=0.01)
    check(from_markers.events, true_s)
    assert from_lab.events.times_s.tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("time_s,angle_deg\n0,90\n0.01,90\n0.02,90\n0.03,90\n", (), "no strides were found"),
        ("time_s,angle_deg\n0,90\n0.02,91\n0.01,92\n0.03,93\n", (), "do not increase"),
        ("time_s,angle_deg\n0,90\n17,91\n33,92\n50,93\n", (), "Check the unit of its times"),
        ("time_s,angle_deg\n0,nan\n0.01,nan\n0.02,nan\n", (), "missing throughout"),
        ("time_s,hip,knee\n0,1,2\n0.01,1,2\n", (), "no one column named angle_deg"),
        ("angle_deg\n90\n91\n92\n", ("--plot", "a.gif"), "ends in .png"),
    ],
)
def test_the_command_refuses_and_writes_nothing(cli, tmp_path, content, flags, cause):
    (tmp_path / "angle.csv").write_text(content)
    outcome = cli("events", tmp_path / "angle.csv", "-o", tmp_path / "events.csv", *flags)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert "would be lost" in cli("events", tmp_path / "angle.csv", "-o", tmp_path / "angle.csv").err
    assert [path.name for path in tmp_path.iterdir()] == ["angle.csv"]


def distances_s(cli, tmp_path, path, side, *flags):
    """From each event that the lab stored to the nearest found one of its kind."""
    assert cli("events", path, "-o", tmp_path / "lab.csv", "--side", side).code == 0
    assert cli("events", path, "-o", tmp_path / "found.csv", *flags).code == 0
    lab, found = read_events(tmp_path / "lab.csv"), read_events(tmp_path / "found.csv")
    apart_s = abs(found.times_s[:, None] - lab.times_s)
    return np.where(found.is_contact[:, None] == lab.is_contact, apart_s, np.inf).min(axis=0)


@pytest.mark.parametrize("side", "RL")
def test_a_real_rat_s_events_are_within_20_ms_of_the_lab_s(cli, tmp_path, data, side):
    joints = f"{side}KNE+{side}ANK+{side}TOE"
    assert distances_s(cli, tmp_path, data / "kinematics" / "Walk05.c3d", side, "--joints", joints).max() < 0.02


@pytest.mark.parametrize("joints", ["RKNE+RANK+RTOE", "RAnkleAngles"])
def test_markers_and_stored_events_share_a_clock_that_does_not_start_at_0(cli, tmp_path, data, joints):
    assert distances_s(cli, tmp_path, data / "formats" / "HC002D06.c3d", "right", "--joints", joints).max() < 0.1
