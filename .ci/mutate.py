"""Mutation testing of the safety gate, on a copy. Fails on a surviving mutant that is not explained here."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
MUTATED = ["fesctl/control/gate.py", "fesctl/control/limits.py"]
COPIED = [*MUTATED, "fesctl/__init__.py", "fesctl/control/__init__.py", "tests/control/test_gate.py"]
CONFTEST = """
from hypothesis import HealthCheck, settings
settings.register_profile("m", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.load_profile("m")
"""
# A pattern for the mutated line, and why no test can tell it from the original.
EXPLAINED = {
    r"^self\._asked_ua = (self\._pulse_ua = )?None$": "only checks a repeated pulse again",
    r'^self\._(resting = None|latched: .* = "")$': "one false value for another",
    r"^if pulse_ua (>=|<) .* \+ _SLACK:$": "differs only for a pulse exactly 1e-9 uA past a limit",
}


def mutmut(folder: str, *arguments: str) -> str:
    command = [str(Path(sys.executable).with_name("mutmut")), *arguments]
    done = subprocess.run(command, cwd=folder, check=False, text=True, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"mutmut {arguments[0]} failed:\n{done.stdout[-4000:]}")
    return done.stdout


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        for name in COPIED:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, Path(folder, name))
        shutil.copytree(ROOT / "fesctl/support", Path(folder, "fesctl/support"))
        Path(folder, "tests/conftest.py").write_text(CONFTEST)
        Path(folder, "pyproject.toml").write_text(
            f"[tool.mutmut]\nsource_paths = {MUTATED}\nalso_copy = ['fesctl/support', 'fesctl/__init__.py']\n"
        )
        mutmut(folder, "run")
        results = dict(re.findall(r"(\S+): (.+)", mutmut(folder, "results", "--all", "true")))
        survivors = [name for name, result in results.items() if result not in ("killed", "timeout")]
        unexplained = 0
        for name in survivors:
            lines = re.findall(r"^\+\s+(?!\+)(.*)", mutmut(folder, "show", name), re.MULTILINE)
            why = next((why for pattern, why in EXPLAINED.items() if re.search(pattern, " ".join(lines))), None)
            print(f"{why or 'UNEXPLAINED'}: {' '.join(lines)}")
            unexplained += why is None
    print(f"{len(results)} mutants, {len(results) - len(survivors)} killed, {unexplained} unexplained survivors")
    return int(unexplained > 0 or not results)


if __name__ == "__main__":
    sys.exit(main())
