"""The commands that need a virtual device, attached to `fesctl` through an entry point."""

import typer

from fesctl_hil.cli import bench, board, demo, suite

_hil = typer.Typer(help="Virtual devices and the hardware-in-the-loop suite.", no_args_is_help=True)
_hil.add_typer(board.app)
_hil.add_typer(suite.app)

app = typer.Typer()
app.add_typer(demo.app)
app.add_typer(bench.app)
app.add_typer(_hil, name="hil")
