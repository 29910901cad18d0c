"""What a check found, and how to mend it."""

from typing import Literal, NamedTuple

from fesctl.support.errors import Fault, InputError

Status = Literal["ok", "warning", "failed"]


class Finding(NamedTuple):
    check: str
    status: Status
    detail: str
    mend: str = ""

    def describe(self) -> str:
        return f"{self.status:8} {self.check:14} {self.detail}" + (f"\n{'':24}Mend: {self.mend}" if self.mend else "")


def judge(check: str, detail: str, mend: str, *, failed: bool = False, warning: bool = False) -> Finding:
    if failed or warning:
        return Finding(check, "failed" if failed else "warning", detail, mend)
    return Finding(check, "ok", detail)


def failure(check: str, error: Fault | InputError) -> Finding:
    """Every error's message gives its cause in the first sentence, and its mend in the rest."""
    detail, _, mend = (error.detail if isinstance(error, Fault) else str(error)).partition(". ")
    return Finding(check, "failed", detail.rstrip("."), mend or "Mend that, and run `fesctl doctor` again.")
