"""Runs the tests on the lowest version of each dependency that pyproject.toml allows, on a copy of HEAD."""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_pins() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + [each for extra in project["optional-dependencies"].values() for each in extra]
    return [each.replace(">=", "==") for each in declared if re.fullmatch(r"[\w.-]+>=[\d.]+", each)]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "fesctl")
        subprocess.run(["git", "clone", "--quiet", ROOT, copy], check=True)
        Path(folder, "shared").symlink_to(ROOT.parent / "shared")  # where the tests look for real recordings
        (copy / "constraints.txt").write_text("\n".join(lowest_pins()) + "\n")
        return subprocess.run(
            ["make", "--keep-going", "test", "test-slow", f"PYTHON={sys.executable}"], cwd=copy
        ).returncode


if __name__ == "__main__":
    sys.exit(main())
