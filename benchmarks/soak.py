"""One armed hour on the virtual board, with random link faults and host stalls. Exits 1 if a check fails.

python benchmarks/soak.py [--minutes 60] [--seed 0]
"""

import argparse
import sys

from fesctl.live.run import steady_interpreter
from fesctl.support.console import print_table, progress
from fesctl_hil.scenarios.judge import Unmet, Unsafe, expect
from fesctl_hil.scenarios.soak import Soak
from fesctl_hil.scenarios.stand import Stand
from fesctl_hil.scenarios.targets import BoardTarget

_FAULT_SHARE = 0.01  # of the packets, each way
_STALL_EVERY_S = 10.0
_MAX_GROWTH_OBJECTS = 1000  # one leaked object a frame would be 3,600 a minute


def peak_memory_mb() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def soak_for(minutes: int, seed: int) -> None:
    stand = Stand(BoardTarget("board"))
    soak = Soak(stand, _FAULT_SHARE, _STALL_EVERY_S, seed)
    memory = []
    with steady_interpreter(), progress("minutes", minutes) as advance:
        for minute in range(1, minutes + 1):
            soak.run(minute * 60 - stand.now_s())
            memory.append((sys.getallocatedblocks(), peak_memory_mb()))
            advance()
    counts = soak.host.counts
    (early_objects, early_mb), (objects, mb) = memory[1], memory[-1]
    rows = [
        ("virtual time", f"{stand.now_s():,.0f} s"),
        ("faults injected", ", ".join(f"{count:,} {name}" for name, count in soak.injected.most_common())),
        ("pulses judged, none outside the limits", f"{stand.judge.n_pulses:,}"),
        ("samples received, each as it was sent", f"{counts.samples:,}"),
        ("samples lost on the line, and by the host's count", f"{soak.lost_samples:,} and {counts.lost_samples:,}"),
        ("commands late, dropped, unanswered", f"{counts.late:,}, {counts.dropped:,}, {counts.unanswered:,}"),
        ("Python objects at minute 2, and at the end", f"{early_objects:,} and {objects:,}"),
        ("peak memory at minute 2, and at the end", f"{early_mb:.1f} and {mb:.1f} MB"),
    ]
    print_table(["synthetic data", ""], rows)
    expect(objects - early_objects < _MAX_GROWTH_OBJECTS, "memory grew")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        soak_for(max(arguments.minutes, 2), arguments.seed)
    except (Unsafe, Unmet) as failure:
        sys.exit(f"failed: {failure}")
