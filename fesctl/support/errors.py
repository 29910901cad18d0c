"""The two ways in which a command fails."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A user's mistake. The message names the file, the place, the cause and the mend. Commands exit 2."""


class Fault(Exception):
    """A failed check, or a failure during a run. Commands exit 1."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(cause, detail)
        self.cause = cause  # a short stable name, such as "stale_eng"
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f'Install it with: pip install ".[{extra}]" in the fesctl checkout, '
            f'or pip install "fesctl[{extra}] @ <the wheel or git URL that you installed>"'
        ) from error
