"""Opens the devices that a rig names. Each driver is imported only when a rig asks for it."""

from fesctl.control.rig import Rig
from fesctl.devices.interface import Recorder, Stimulator
from fesctl.devices.link import DEFAULT_BAUD, Link, open_link
from fesctl.support.errors import InputError


def open_devices(rig: Rig, port: str | None = None) -> tuple[Recorder, Stimulator]:
    """`port` stands in for the rig's stimulator.port. Our board alone is returned as both."""
    if rig.stimulator.device != "board" or rig.recorder.device != "board":
        raise InputError("only the board can record so far.")
    from fesctl.devices.board import Board

    board = Board(_stimulator_link(rig, port))
    return board, board


def open_stimulator(rig: Rig, port: str | None = None) -> Stimulator:
    """The stimulator alone, for work that needs no ENG."""
    from fesctl.devices.board import Board

    return Board(_stimulator_link(rig, port))


def _stimulator_link(rig: Rig, port: str | None) -> Link:
    settings = rig.stimulator
    if not (name := port or settings.port):
        raise InputError(
            "no port is given. Pass --port, or set stimulator.port in the rig; `fesctl doctor` lists ports."
        )
    return open_link(name, settings.baud or DEFAULT_BAUD, settings.dtr)
