import subprocess
import sys

import pytest

HEAVY = {"scipy", "sklearn", "matplotlib", "jinja2", "joblib", "PySide6", "pyqtgraph", "pandas"}


def loaded_by(code):
    report = "import sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", f"{code}\n{report}"], capture_output=True, text=True, check=True)
    return {name.split(".")[0] for name in done.stdout.split()}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from fesctl.cli.main import build_app; build_app()", HEAVY | {"numpy", "pydantic"}),
        ("import fesctl.live.run, fesctl.devices.board", HEAVY),
    ],
    ids=["help", "live loop"],
)
def test_heavy_libraries_stay_unloaded(code, unwanted):
    assert not loaded_by(code) & unwanted
