import io
import sys

import pytest

from fesctl.support.console import print_json, progress, say


class DeadPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


@pytest.mark.parametrize("stderr", [None, DeadPipe()])
def test_json_stays_alone_and_valid_when_standard_error_is_gone(stderr, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stderr)
    say("hello")
    with progress("work", 1) as advance:
        advance()
    print_json({"delay_ms": float("nan")})
    assert "".join(capsys.readouterr().out.split()) == '{"delay_ms":null}'
