"""A scenario is a function of a `Stand`. Its name is the function's, and its docstring says what must hold."""

from collections.abc import Callable
from typing import NamedTuple

from fesctl_hil.scenarios.stand import Stand

Steps = Callable[[Stand], None]


class Scenario(NamedTuple):
    name: str
    claim: str
    steps: Steps
    board_only: bool


def scenario(steps: Steps) -> Scenario:
    return Scenario(steps.__name__, steps.__doc__ or "", steps, board_only=False)


def board_scenario(steps: Steps) -> Scenario:
    """It tests the board's protocol or firmware, which stock stimulators lack."""
    return scenario(steps)._replace(board_only=True)
