"""Closes the loop between real processes: `fesctl hil board` and `fesctl run`."""

import csv
import subprocess
import sys
from contextlib import contextmanager

from scipy.io import wavfile

from fesctl.control.rig import example_rig
from fesctl.control.rig_file import write_rig
from fesctl.recordings.run_log import open_run_log
from fesctl_hil.emulators import STIMULATOR_SETTINGS
from tests.devices.stock_rig import assert_pulses_match
from tests.live.fakes import small_model, walk

FESCTL = (sys.executable, "-m", "fesctl")
# A loaded machine can stall either process for long enough to end a run. Such a run is made again.
STALLS = {"lost_frames", "late_commands", "missing_blanking_line", "missing_reply", "stale_eng", "clock_drift"}


def write_files(folder, name, **recorder):
    """Returns the flags of `fesctl run`."""
    write_rig(folder / "rig.toml", example_rig(stimulator=STIMULATOR_SETTINGS[name], recorder=recorder))
    small_model().save(folder / "model.json")
    wavfile.write(folder / "nerve.wav", 24_000, walk().signal.read(0, 96_000)[0].round().astype("int16"))
    return ["--rig", folder / "rig.toml", "--model", folder / "model.json"]


@contextmanager
def hil_board(folder, name, *flags):
    """Yields the process's standard output."""
    command = [*FESCTL, "hil", "board", "--signal", "nerve.wav", "--device", name, "--pulses", "pulses.csv", *flags]
    with subprocess.Popen([*command, "--seconds", "200"], cwd=folder, stdout=subprocess.PIPE, text=True) as board:
        try:
            yield board.stdout
        finally:
            board.terminate()
    assert board.returncode == 0


def read_pulses(folder):
    with (folder / "pulses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["amplitude_ua"]]
    return [(("peroneal", "tibial").index(row["channel"]), float(row["amplitude_ua"])) for row in rows]


def close_the_loop(folder, run):
    """`run(log)` gives the JSON of an armed run."""
    for attempt in range(6):
        before = len(read_pulses(folder))
        result = run(log := folder / f"run{attempt}.mcap")
        cause = result["fault"] and result["fault"]["cause"]
        assert cause in {None, *STALLS}, result
        tables = open_run_log(log).tables
        commands = tables["commands"]
        played = [frame in tables["pulses"]["frame"] for frame in commands["frame"]]
        delivered = read_pulses(folder)[before:]
        if not cause and len(delivered) > 40:
            assert_pulses_match(
                delivered, zip(commands["peroneal_ua"][played], commands["tibial_ua"][played], strict=True)
            )
            assert {round(ua) for _, ua in delivered} >= {80, 100, 320, 380}
            return
    raise AssertionError(f"no run got through: {result}")
