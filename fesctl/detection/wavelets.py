"""The wavelet packet tree. A node is named by its path, as in PyWavelets: "" is the window, "ad" the detail of "a"."""

from collections.abc import Sequence
from itertools import pairwise

from fesctl_ext.packets import MAX_LEVELS, WaveletPackets, check_nodes

__all__ = ["MAX_LEVELS", "WaveletPackets", "check_basis", "check_nodes", "level_nodes", "levels_for", "node_samples"]

PAPER_LEVELS = 5


def levels_for(n_samples: int) -> int:
    """The paper's five levels, or as many as leave two coefficients in a node."""
    return min(PAPER_LEVELS, n_samples.bit_length() - 2)


def node_samples(n_samples: int, level: int) -> int:
    """Each level halves a node, rounding up: 300 gives 150, 75, 38, 19 and 10."""
    return -(-n_samples >> level)


def level_nodes(level: int) -> list[str]:
    """A level's nodes from the lowest band to the highest. Each detail mirrors the spectrum, hence the Gray code."""
    codes = [band ^ band >> 1 for band in range(1 << level)]
    return ["".join("ad"[code >> bit & 1] for bit in reversed(range(level))) for code in codes]


def check_basis(nodes: Sequence[str]) -> None:
    """Raise ValueError unless the nodes cover every frequency exactly once."""
    check_nodes(nodes)
    for node, following in pairwise(sorted(nodes)):
        if following.startswith(node):
            raise ValueError(f"is not a basis: node {following!r} lies inside node {node!r}")
    if sum(2.0 ** -len(node) for node in nodes) != 1:
        raise ValueError("is not a basis: its nodes leave a band uncovered")
