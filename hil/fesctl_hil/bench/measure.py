"""A measured figure beside its baseline, and how things are timed."""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

_MIN_ROUNDS = 3
# On a busy machine a wall clock charges long jobs for the turns of other programs, which would flatter the faster side.
# Windows counts a thread's time in steps of 16 ms.
_CPU_CLOCK = time.perf_counter if sys.platform == "win32" else time.thread_time


@dataclass(frozen=True)
class Figure:
    """A cost, where less is better, and the baseline's cost in the same unit and the same run."""

    name: str
    value: float
    unit: str
    baseline_name: str
    baseline: float
    at_least: float | None = None  # target for baseline / value: so many times as fast
    at_most: float | None = None  # target for value / baseline: so many times the cost
    note: str = ""

    @property
    def ratio(self) -> float:
        """Times as fast where the target is `at_least`, and otherwise times the cost."""
        above, below = (self.value, self.baseline) if self.at_least is None else (self.baseline, self.value)
        return above / below if below else float("inf") if above else 0.0

    @property
    def met(self) -> bool | None:
        """None where there is no target."""
        if self.at_least is not None:
            return self.ratio >= self.at_least
        return None if self.at_most is None else self.ratio <= self.at_most


def best_seconds(
    jobs: Mapping[str, Callable[[], object]], budget_s: float = 0.7, clock: Callable[[], float] = _CPU_CLOCK
) -> dict[str, float]:
    """Each job's shortest time. They take turns, so that a busy spell slows them alike.

    A job that waits, or that works in another process, needs `time.perf_counter` as its clock.
    """
    best = dict.fromkeys(jobs, float("inf"))
    deadline_s, rounds = time.perf_counter() + budget_s, 0
    while rounds < _MIN_ROUNDS or time.perf_counter() < deadline_s:
        for label, job in jobs.items():
            start_s = clock()
            job()
            best[label] = min(best[label], clock() - start_s)
        rounds += 1
    return best
