"""`fesctl run` and `fesctl record`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fesctl.cli.options import JsonOption, PortOption, RigOption
from fesctl.support.console import print_json, say
from fesctl.support.errors import InputError

if TYPE_CHECKING:
    from fesctl.live.loop import Loop

app = typer.Typer()
SecondsOption = Annotated[float | None, typer.Option(help="Stop after this long. By default, run until stopped.")]
MonitorOption = Annotated[bool, typer.Option("--monitor", help="Open the live view, in a process of its own.")]


@app.command()
def run(
    rig: RigOption,
    model: Annotated[Path, typer.Option(help="A model from `fesctl train`.")],
    port: PortOption = None,
    arm: Annotated[bool, typer.Option("--arm", help="Stimulate. Without it nothing is delivered.")] = False,
    seconds: SecondsOption = None,
    log: Annotated[Path | None, typer.Option(help="Write a run log (MCAP). Never overwrites.")] = None,
    monitor: MonitorOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the live loop. No stimulus without --arm.

    Space, Ctrl-C and SIGTERM disarm and stop. A fault stops stimulation, says why and exits 1.
    """
    from fesctl.control.fit import SignalMismatchError, check_blanking, fit_detector
    from fesctl.control.rig_file import load_rig, naming_rig
    from fesctl.detection.model import Model
    from fesctl.live.run import run_live

    settings = load_rig(rig)
    detector = fit_detector(Model.load(model), settings, model, rig)
    try:
        with naming_rig(rig):
            check_blanking(settings, detector.timing.blanking_ms)
            loop = run_live(settings, detector, port=port, arm=arm, seconds=seconds, log=log, monitor=monitor)
    except SignalMismatchError as error:
        raise InputError(f"{model} does not fit the recorder: {error}") from error
    _conclude(loop, log, as_json)


@app.command()
def record(
    rig: RigOption,
    log: Annotated[Path, typer.Option("--log", "-o", help="The run log (MCAP) to write. Never overwrites.")],
    port: PortOption = None,
    seconds: SecondsOption = None,
    monitor: MonitorOption = False,
    as_json: JsonOption = False,
) -> None:
    """Record the nerve, with no model and no stimulus.

    Blanking runs as in a live run, and the log serves as a trial's signal.
    """
    from fesctl.control.rig_file import load_rig, naming_rig
    from fesctl.live.run import run_live

    with naming_rig(rig):
        loop = run_live(load_rig(rig), None, port=port, seconds=seconds, log=log, monitor=monitor)
    _conclude(loop, log, as_json)


def _conclude(loop: "Loop", log: Path | None, as_json: bool) -> None:
    from dataclasses import asdict

    from fesctl.live.status import describe_outcome

    say(describe_outcome(loop) + (f" Log: {log}" if log else ""))
    if as_json:
        fault = {"cause": loop.fault.cause, "detail": loop.fault.detail} if loop.fault else None
        print_json({"seconds": loop.stream_s, **asdict(loop.counts), "stopped_by": loop.stop_reason, "fault": fault})
    if loop.fault:
        raise loop.fault
