"""`fesctl hil test` and `fesctl hil firmware`."""

from pathlib import Path
from typing import Annotated

import typer

from fesctl.cli.options import JsonOption
from fesctl_hil.cli.board import Device

app = typer.Typer()


@app.command()
def test(
    device: Annotated[Device, typer.Option(help="What to test; qemu is the board's firmware.")] = Device.BOARD,
    port: Annotated[str | None, typer.Option(help="Test a physical board on this port. It will stimulate.")] = None,
    dummy_load: Annotated[
        bool, typer.Option("--dummy-load", help="With --port: confirm that its outputs go to resistors.")
    ] = False,
    only: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run only this one; may be repeated.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write the results as JUnit XML.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the fault scenarios, and judge the pulses that were delivered.

    Exits 1 if any fails.
    """
    from fesctl_hil.scenarios.command import run_suite

    run_suite(device.value, port, dummy_load, only or (), junit, as_json)


@app.command()
def firmware(out: Annotated[Path, typer.Option("--out", "-o", help="The ELF file to write.")]) -> None:
    """Build the board's firmware for a Cortex-M7, and report its flash and RAM."""
    from fesctl.support.files import write_whole
    from fesctl_hil.board.firmware import build_image, source_folder

    with write_whole(out) as scratch:
        size = build_image(scratch, bench=False)
    print(f"{out}: {size.flash_bytes:,} bytes of flash and {size.ram_bytes:,} of RAM, built from {source_folder()}")
