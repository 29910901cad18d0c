"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RigOption = Annotated[Path, typer.Option("--rig", help="The rig file.")]
PortOption = Annotated[str | None, typer.Option("--port", help="The stimulator's port, in place of the rig's.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="The same data and seed give the same result.")]
