"""`fesctl bench`."""

from typing import Annotated

import typer

from fesctl.cli.options import JsonOption
from fesctl_hil.bench import BENCHMARKS, USUAL

app = typer.Typer()


@app.command()
def bench(
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Run only this one; may be repeated: {', '.join(BENCHMARKS)}."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Run them all, which takes a few minutes.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Time fesctl on this machine, beside baselines.

    Trains detectors on a synthetic rat, then times each figure and its baseline in turns on one thread. By default it
    times the control loop, in about a minute. Close other programs first. A missed target is marked, and is no error.
    """
    for name in only or ():
        if name not in BENCHMARKS:
            raise typer.BadParameter(f"{name!r} is not one of {', '.join(BENCHMARKS)}.", param_hint="--only")

    from fesctl_hil.bench.suite import run_benchmarks, show_json, show_table

    chosen = BENCHMARKS if everything else only or USUAL
    figures = run_benchmarks([name for name in BENCHMARKS if name in chosen])
    (show_json if as_json else show_table)(figures)
