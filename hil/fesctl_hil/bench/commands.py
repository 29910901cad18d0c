"""Whole commands, each in a new process: `--help`, and `replay` of an hour."""

import subprocess
import sys
import tempfile
import time
import wave
from functools import partial
from pathlib import Path

import numpy as np

from fesctl.recordings.trial import Trial
from fesctl.support.files import write_csv
from fesctl_hil.bench.measure import Figure, best_seconds
from fesctl_hil.bench.workload import Workload

_HOUR_S = 3600.0
_STATUS = Path("/proc/self/status")  # Linux only. getrusage would count the memory of the process that started it
_WITH_STATUS = f"""
import atexit
from fesctl.cli.main import main
atexit.register(lambda: print(open("{_STATUS}").read()))
main()
"""


def measure(workload: Workload) -> list[Figure]:
    starts = {"help": partial(_python, "-m", "fesctl", "--help"), "numpy": partial(_python, "-c", "import numpy")}
    start_s = best_seconds(starts, budget_s=3.0, clock=time.perf_counter)
    with tempfile.TemporaryDirectory() as name:
        wav, events, model = (Path(name, file) for file in ("hour.wav", "events.csv", "model.json"))
        _write_hour(workload.trials[0], wav, events)
        workload.tracker.save(model)
        arguments = "replay", str(wav), "--events", str(events), "--model", str(model)
        replay = partial(_python, "-m", "fesctl", *arguments)
        replay_s = best_seconds({"replay": replay}, budget_s=0.0, clock=time.perf_counter)["replay"]
        memory = [_memory(arguments, wav)] if _STATUS.exists() else []
    return [
        Figure("fesctl --help", start_s["help"] * 1000, "ms", "import numpy", start_s["numpy"] * 1000, at_most=2),
        Figure("fesctl replay, an hour", replay_s, "s", "real time", _HOUR_S, at_least=1000),
        *memory,
    ]


def _memory(arguments: tuple[str, ...], wav: Path) -> Figure:
    peak_kib = int(_python("-c", _WITH_STATUS, *arguments).partition(b"VmHWM:")[2].split()[0])
    return Figure("its peak memory", peak_kib * 1024 / 1e6, "MB", "the WAV file", wav.stat().st_size / 1e6)


def _python(*arguments: str) -> bytes:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True).stdout


def _write_hour(trial: Trial, wav: Path, events: Path) -> None:
    """One walk's whole strides, over and over."""
    signal, times_s = trial.signal, trial.events.times_s[: (len(trial.events.times_s) - 1) // 2 * 2 + 1]
    first, stop = (round(time_s * signal.rate_hz) for time_s in times_s[[0, -1]])
    lap, n_samples = signal.read(first, stop)[0].astype("<i2"), round(_HOUR_S * signal.rate_hz)
    with wave.open(str(wav), "wb") as file:
        file.setparams((1, 2, round(signal.rate_hz), n_samples, "NONE", ""))
        for at in range(0, n_samples, len(lap)):
            file.writeframesraw(lap[: n_samples - at].tobytes())
    laps_s = np.arange(0, n_samples, len(lap)) / signal.rate_hz
    all_s = (laps_s[:, None] + times_s[:-1] - times_s[0]).ravel()
    kinds = np.resize(np.where(trial.events.is_contact[:2], "initial_contact", "toe_off"), len(all_s))
    write_csv(events, ("time_s", "event"), zip(all_s[all_s < _HOUR_S].tolist(), kinds.tolist(), strict=False))
