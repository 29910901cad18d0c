"""Compares a separate recorder's sample count with the host's clock."""

import math
from collections import deque

from fesctl.support.errors import Fault

MAX_DRIFT = 0.005  # crystals differ by a fiftieth of this; more means a wrong rate, lost samples or a backlog
_MAX_STEP_S = 0.05
_BLOCK_S = 1.0
_BLOCKS = 30


class ClockWatch:
    """Samples can only arrive late, so the promptest arrival of each second shows the recorder's true clock."""

    def __init__(self) -> None:
        self._blocks: deque[tuple[float, float]] = deque(maxlen=_BLOCKS)
        self._block_s = 0.0
        self._lag_s = math.inf

    def observe(self, host_s: float, stream_s: float, waited_s: float) -> None:
        """Only time spent waiting fills a block, so a stalled host reads its backlog before it is judged."""
        self._lag_s = min(self._lag_s, host_s - stream_s)
        self._block_s += waited_s
        if self._block_s < _BLOCK_S:
            return
        for then_s, lag_s in self._blocks:
            gained_s, span_s = self._lag_s - lag_s, host_s - then_s
            if abs(gained_s) > _MAX_STEP_S + MAX_DRIFT * span_s:
                raise Fault(
                    "clock_drift",
                    f"the recorder {'fell behind' if gained_s > 0 else 'ran ahead of'} this computer's clock by "
                    f"{abs(gained_s) * 1000:.0f} ms in {span_s:.0f} s. It states the wrong sample rate, loses samples "
                    "or cannot keep up: run `fesctl doctor`.",
                )
        self._blocks.append((host_s, self._lag_s))
        self._block_s, self._lag_s = 0.0, math.inf
