import csv
import logging
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fesctl import Detector
from fesctl.detection.timing import FrameTiming
from fesctl.learning.train import train
from fesctl.recordings.trial import Signal
from fesctl.recordings.trial_list import load_trials
from fesctl.support.errors import Fault, InputError
from fesctl_sim.nerve.synth import write_trials
from fesctl_sim.scoring import score, summarise
from fesctl_sim.study import run
from fesctl_sim.study.fold import FoldTask
from fesctl_sim.study.methods import ALL
from fesctl_sim.study.runners import open_runner
from tests.learning.running import run_detector

HOSTILE = "=1+1<script>$x_"


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    """A rat at two speeds, and a second with one trial: two folds of each design. Noisy, so that methods differ."""
    path = write_trials(tmp_path_factory.mktemp("rats"), speeds_cm_s=[40, 20], trials=1, seconds=4, nerve_to_noise=0.7)
    path.write_text("\n".join(path.read_text().replace(",rat2,", f",{HOSTILE},").splitlines()[:-1]))
    return path


@pytest.fixture(scope="module")
def finished(listing):
    run.run_study(load_trials(listing), listing, listing.parent / "study")
    return listing.parent / "study"


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def tables(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.csv")}


def test_every_table_is_written_with_the_papers_figures_marked(finished):
    written = tables(finished)
    for number in range(1, 8):
        assert any(name.startswith(f"table{number}") and "(other data)" in text for name, text in written.items())
    assert {"figure6_cycles.csv", "figure9_delays.csv", "anova_methods.csv", "anova_amplitude.csv"} <= set(written)
    page = (finished / "report.html").read_text(encoding="utf-8")
    assert "do not reproduce the paper" in page
    assert page.count("<img") == 5
    assert not (finished / "features").exists()


def test_a_subjects_name_stays_text(finished):
    assert "<script>" not in (finished / "report.html").read_text(encoding="utf-8")
    cells = [cell for text in tables(finished).values() for row in csv.reader(text.splitlines()) for cell in row]
    assert f"'{HOSTILE}" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(("detector", "heading"), [("paper", "GMM"), ("tracker", "tracker")])
def test_a_fold_scores_what_training_without_the_test_trial_scores(listing, finished, detector, heading):
    fast, slow, _ = load_trials(listing)
    timing = FrameTiming(24_000)
    p_stance = run_detector(Detector(train([fast], timing, detector)), slow)
    expected = pytest.approx(100 * summarise([score(slow, timing, p_stance)])["accuracy"], abs=0.006)
    assert float(rows(finished / "table5_classifiers_by_speed.csv")[1][heading]) == expected
    across = {(row["detector"], row["tested on"]): row for row in rows(finished / "table7_across_speeds.csv")}
    assert float(across[heading, "20"]["trained on 40"]) == expected


def test_no_method_learns_from_the_test_trial(listing, tmp_path):
    """Neither its labels nor its later samples change a decision."""
    fast, slow, _ = load_trials(listing)
    stored = [run.StoredTrial(tmp_path / name) for name in ("train", "test", "changed")]
    values = slow.signal.read(0, slow.signal.n_samples) * np.repeat([1, 9], 48_000)
    changed = replace(slow, signal=Signal.from_array(values, 24_000), events=fast.events)
    for each, trial in zip(stored, (fast, slow, changed), strict=True):
        each.write_recording(trial, FrameTiming(24_000))
        each.write_features()
    one, other = (FoldTask((stored[0],), (test,), ALL, 0)() for test in stored[1:])
    for name in one:
        np.testing.assert_array_equal(one[name][:120], other[name][:120])


def test_an_interrupted_study_redoes_only_unfinished_and_damaged_folds(cli, listing, finished, tmp_path, monkeypatch):
    (tmp_path / "folds").mkdir()
    for costly in sorted((finished / "folds").iterdir(), key=lambda path: path.stat().st_size)[-2:]:
        shutil.copy(costly, tmp_path / "folds")
    real, done = FoldTask.__call__, []

    def interrupt_the_third(task):
        done.append(task)
        if len(done) == 3:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(FoldTask, "__call__", interrupt_the_third)
    outcome = cli("study", listing, "--out", tmp_path)
    assert outcome.code
    assert "Finished folds are kept" in outcome.err
    assert not tables(tmp_path)
    damaged = min((tmp_path / "folds").iterdir(), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:100])
    outcome = cli("study", listing, "--out", tmp_path, "--json")
    assert (outcome.json["folds"], outcome.json["folds_reused"], len(done)) == (6, 3, 6)
    assert "Computing features" not in outcome.err
    assert tables(tmp_path) == tables(finished)


def test_changed_data_or_settings_change_a_trials_digest(listing):
    trial, other, _ = load_trials(listing)
    timing = FrameTiming(24_000)
    trials = [trial, replace(trial, events=other.events), replace(trial, signal=other.signal)]
    digests = [run.trial_digest(each, timing) for each in trials] + [run.trial_digest(trial, FrameTiming(24_000, 50))]
    assert len(set(digests)) == 4
    assert run.trial_digest(replace(trial, number=9, name="moved"), timing) == digests[0]


def test_what_a_list_cannot_support_is_left_out_with_the_reason(cli, listing, finished, tmp_path):
    single = listing.with_name("single.csv")
    single.write_text("\n".join(listing.read_text().splitlines()[:2]))
    out = shutil.copytree(finished, tmp_path / "out")
    outcome = cli("study", single, "--out", out, "--json")
    assert outcome.code == 0
    assert "two trials" in outcome.json["left_out"]["table1_features"]
    assert "two speeds" in outcome.json["left_out"]["table7_across_speeds"]
    assert set(tables(out)) == {"figure6_cycles.csv", "anova_amplitude.csv"}


def test_bad_arguments_exit_2(cli, listing, tmp_path):
    named_as_a_table = shutil.copy(listing, listing.with_name("scores.csv"))
    for arguments, message in [
        ((listing, "--out", listing), "is a file"),
        ((named_as_a_table, "--out", listing.parent), "is an input"),
        ((listing, "--out", tmp_path, "--jobs", 0), "--jobs"),
        ((listing, "--out", tmp_path, "--jobs", 2, "--scheduler", "nonsense://"), "one of the two"),
        ((listing, "--out", tmp_path, "--scheduler", "nonsense://"), "cannot reach"),
    ]:
        outcome = cli("study", *arguments)
        assert (outcome.code, message in outcome.err) == (2, True)


@pytest.mark.slow
def test_real_walking_emg(cli, data, tmp_path):
    summary = cli("study", data / "walking-emg/S4.csv", "--out", tmp_path, "--json").json
    assert summary["data"] == "real"
    assert summary["accuracy"]["tracker"] > summary["accuracy"]["gmm"] > 0.75
    assert {name[:6] for name in summary["left_out"]} == {"table5", "table6", "table7"}


@pytest.mark.slow
def test_dask_gives_the_same_tables_though_a_worker_is_killed(cli, listing, finished, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
        )
        workers = {}
        for name in "ab":
            flags = f"--name {name} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --death-timeout 60".split()
            flags += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path / name]
            command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *flags]
            workers[name] = stack.enter_context(subprocess.Popen(command, **quiet))
            stack.callback(workers[name].kill)
        cluster.wait_for_workers(2, timeout=120)
        killed, write = [], run.write_arrays

        def kill_a_busy_worker_after_the_first_fold(path, arrays):
            write(path, arrays)
            if not killed:
                busiest = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
                killed.append(len(busiest.processing))
                workers[busiest.name].kill()

        monkeypatch.setattr(run, "write_arrays", kill_a_busy_worker_after_the_first_fold)
        assert cli("study", listing, "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address).code == 0
        assert killed[0] > 0
        assert len(cluster.scheduler.workers) == 1
        with open_runner(1, cluster.scheduler_address) as run_tasks:
            with pytest.raises(InputError, match="Every worker must see"):
                list(run_tasks({"unseen": run.StoredTrial(tmp_path / "elsewhere").write_features}))
            with pytest.raises(Fault, match="ZeroDivisionError"):
                list(run_tasks({"broken": partial(divmod, 1, 0)}))
        assert not logging.getLogger("distributed.client").isEnabledFor(logging.ERROR)
    assert tables(tmp_path / "out") == tables(finished)


def test_local_jobs_run_in_other_processes_and_a_dead_one_is_a_fault():
    with open_runner(2, None) as run_tasks:
        process_ids = dict(run_tasks({"a": os.getpid, "b": os.getpid}))
        assert set(process_ids) == {"a", "b"}
        assert os.getpid() not in process_ids.values()
        with pytest.raises(Fault, match="run the same command"):
            list(run_tasks({"a": os.getpid, "b": partial(os._exit, 1)}))
