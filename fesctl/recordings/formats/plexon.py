"""Plexon's continuous channels, read from neo's index of the file's blocks.

neo 0.14 itself joins the fragments of a paused recording, returns zeros for the last block, and misplaces samples
where blocks differ in length.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fesctl.recordings.recording import Channel, in_parts

_CONTINUOUS = 5  # the type of block


def fragments(raw: Any, number: int, gain: float, whole: Channel) -> list[Channel]:
    blocks = raw._data_blocks[_CONTINUOUS][number]
    edges = np.concatenate([[0], np.cumsum(blocks["size"] // 2)])
    times_s = blocks["timestamp"] / raw._global_ssampling_rate
    slips = np.diff(times_s * (whole.rate_hz or 0) - edges[:-1], prepend=np.inf)

    def samples(offset: int, first: int, stop: int) -> NDArray[np.float64]:
        low, high = np.searchsorted(edges, offset + first, "right") - 1, np.searchsorted(edges, offset + stop)
        data = np.concatenate([raw._memmap[at : at + size] for at, size in blocks[low:high][["pos", "size"]].tolist()])
        return data.view("<i2")[offset + first - edges[low] :][: stop - first] * gain

    parts = [
        [replace(whole, n_samples=int(edges[b] - edges[a]), start_s=times_s[a], read=partial(samples, edges[a]))]
        for a, b in pairwise([*np.flatnonzero(np.abs(slips) > 1), len(blocks)])
    ]
    return in_parts("block", parts)
