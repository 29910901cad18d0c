"""Opens the devices that a rig names. Each driver is imported only when a rig asks for it."""

import os

from fesctl.control.rig import RecorderSettings, Rig, StimulatorSettings
from fesctl.devices.interface import Recorder, Stimulator
from fesctl.devices.link import Link, open_link
from fesctl.support.errors import InputError

RECORDER_SUFFIX = ".recorder"  # a recorder with no port of its own is looked for under the stimulator's, plus this
_ERASING_BAUD = 1200


def open_devices(rig: Rig, port: str | None = None) -> tuple[Recorder, Stimulator]:
    """`port` stands in for the rig's stimulator.port. Our board alone is returned as both."""
    name = _stimulator_port(rig, port)
    if rig.stimulator.device == rig.recorder.device == "board" and rig.recorder.port is None:
        from fesctl.devices.board import BAUD, Board

        _refuse_unused(rig.recorder, set(RecorderSettings.model_fields), "where one board records and stimulates")
        _check_stimulator(rig.stimulator)
        board = Board(open_link(name, rig.stimulator.baud or BAUD, rig.stimulator.dtr))
        return board, board
    stimulator = open_stimulator(rig, name)
    try:
        return _open_recorder(rig, name), stimulator
    except BaseException:
        stimulator.close()
        raise


def open_stimulator(rig: Rig, port: str | None = None) -> Stimulator:
    """The stimulator alone, for work that needs no ENG."""
    settings = rig.stimulator
    if settings.device == "board":
        from fesctl.devices.board import BAUD
    else:
        from fesctl.devices.stock import BAUD
    _check_stimulator(settings)
    link = open_link(_stimulator_port(rig, port), settings.baud or BAUD, settings.dtr)
    try:
        return stimulator_on(link, rig)
    except BaseException:
        link.close()
        raise


def stimulator_on(link: Link, rig: Rig) -> Stimulator:
    """The rig's driver, on a link that is open already. Nothing is sent yet."""
    settings = rig.stimulator
    if settings.device == "board":
        from fesctl.devices.board import Board

        return Board(link)
    if settings.device == "stimjim":
        from fesctl.devices.stimjim import StimJim

        return StimJim(link)
    from fesctl.devices.pulsepal import PulsePal

    if settings.isolator_gain_ua_per_v is None:
        raise InputError(
            "stimulator.isolator_gain_ua_per_v: is required, because a Pulse Pal gives volts. Give the gain that is "
            "set on both current isolators (100 on the emulator)."
        )
    return PulsePal(link, settings.isolator_gain_ua_per_v, settings.blanking_v)


def _check_stimulator(settings: StimulatorSettings) -> None:
    if settings.device != "pulsepal":
        _refuse_unused(settings, {"isolator_gain_ua_per_v", "blanking_v"}, 'without device = "pulsepal"')
    elif settings.baud == _ERASING_BAUD:
        raise InputError(f"stimulator.baud: {_ERASING_BAUD} tells an Arduino Due to erase its firmware. Leave it out.")


def _stimulator_port(rig: Rig, port: str | None) -> str:
    if name := port or rig.stimulator.port:
        return name
    raise InputError("no port is given. Pass --port, or set stimulator.port in the rig. `fesctl doctor` lists ports.")


def _open_recorder(rig: Rig, stimulator_port: str) -> Recorder:
    from fesctl.devices.separate_recorder import SeparateRecorder

    settings = rig.recorder
    if settings.device == "lsl":
        from fesctl.devices.lsl import LslRecorder

        _refuse_unused(settings, {"port"}, 'with device = "lsl"')
        return SeparateRecorder(LslRecorder(settings), settings)
    from fesctl.devices.board import BAUD, Board

    _refuse_unused(settings, {"stream"}, 'without device = "lsl"')
    if not (settings.port or os.path.exists(stimulator_port + RECORDER_SUFFIX)):
        raise InputError(
            f"the rig has no recorder, and a {rig.stimulator.device} only stimulates. Under [recorder], set device = "
            '"lsl" and the stream, or the port of a board (the second line that `fesctl hil board` prints).'
        )
    return SeparateRecorder(Board(open_link(settings.port or stimulator_port + RECORDER_SUFFIX, BAUD)), settings)


def _refuse_unused(settings: RecorderSettings | StimulatorSettings, keys: set[str], where: str) -> None:
    """A setting that would be ignored is a mistake about the wiring."""
    section = "recorder" if isinstance(settings, RecorderSettings) else "stimulator"
    for key in settings.model_dump(include=keys, exclude_defaults=True):
        raise InputError(f"{section}.{key}: has no effect {where}. Remove it, or correct the rig's devices.")
