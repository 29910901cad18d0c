from pathlib import Path

import pytest

from fesctl.support.errors import InputError
from fesctl_hil.demo.folder import staged


def test_the_demo_leaves_files_that_the_other_commands_take(cli, tmp_path):
    outcome = cli("demo", "--out", tmp_path)
    assert outcome.code == 0
    assert "synthetic" in Path(outcome.out.splitlines()[-1].removeprefix("Report: ")).read_text()
    assert cli("replay", tmp_path / "run-1.mcap", "--json").json["identical"]
    files = "--model", tmp_path / "model.json", "--rig", tmp_path / "rig.toml"
    assert cli("replay", tmp_path / "trials.csv", *files, "--json").json["accuracy"] > 0.95


def stage(folder, text):
    with staged(folder, ["rig.toml"]) as scratch:
        (scratch / "rig.toml").write_text(text)
        (scratch / "rat.wav").write_text(text)


def test_a_repeat_replaces_the_demos_own_files(tmp_path):
    stage(tmp_path, "first")
    stage(tmp_path, "second")
    assert (tmp_path / "rig.toml").read_text() == "second"


@pytest.mark.parametrize("name", ["rig.toml", "rat.wav"])
def test_a_users_file_is_never_replaced(tmp_path, name):
    stage(tmp_path, "first")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        stage(tmp_path, "second")
    assert {path.read_text() for path in tmp_path.glob("[!.]*")} == {"first", "mine"}
    assert not list(tmp_path.glob(".partial*"))
