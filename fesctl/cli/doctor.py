"""`fesctl doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from fesctl.cli.options import JsonOption, PortOption
from fesctl.support.console import print_json, print_table, say
from fesctl.support.errors import Fault, InputError

app = typer.Typer()


@app.command()
def doctor(
    rig: Annotated[Path | None, typer.Option(help="Check this rig's devices. Without it, only list the ports.")] = None,
    model: Annotated[Path | None, typer.Option(help="Also check that this model fits the rig and the signal.")] = None,
    port: PortOption = None,
    seconds: Annotated[float, typer.Option(help="How long to listen to the nerve: 1 to 60.")] = 3.0,
    as_json: JsonOption = False,
) -> None:
    """Check the set-up, and say how to mend it. Delivers no charge.

    Ports are listed without being opened. Only the rig's own devices are spoken to. A failed check exits 1.
    """
    from fesctl.live.doctor.findings import Finding
    from fesctl.live.doctor.ports import list_serial_ports

    if not rig and (model or port):
        raise InputError("--model and --port need --rig: only a rig file says what may be sent to a port.")
    if not 1 <= seconds <= 60:
        raise InputError(f"--seconds: must be 1 to 60 (found {seconds:g}).")
    ports = list_serial_ports()
    findings: list[Finding] = []
    if not as_json:
        if ports:
            print_table(("port", "description", "USB id", "serial number", ""), ports)
        else:
            print("No serial ports were found.")
    if rig:
        from fesctl.control.rig_file import load_rig
        from fesctl.detection.model import Model
        from fesctl.live.doctor.examine import examine_rig

        for finding in examine_rig(load_rig(rig), Model.load(model) if model else None, port, seconds):
            if not as_json:
                print(("" if findings else "\n") + finding.describe(), flush=True)
            findings.append(finding)
    else:
        say("To check devices, add --rig.")
    failed = [finding.check for finding in findings if finding.status == "failed"]
    if as_json:
        listed = {"ports": [each._asdict() for each in ports], "findings": [each._asdict() for each in findings]}
        print_json({"ok": not failed, **listed})
    if failed:
        raise Fault("doctor", f"failed: {', '.join(dict.fromkeys(failed))}. Mend that before any stimulation.")
