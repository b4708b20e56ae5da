"""The command line: options in, one library call, a summary out."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from sdcaudit.version import __version__

SUMMARIES = {
    "demo": "See the whole audit on a synthetic survey. Needs no files.",
    "attack": "Find out whether a file's replicate weights give its PSUs away.",
    "mask": "Mask the strata and PSUs, and write a release with replicate weights.",
    "precision": "Compare standard errors and degrees of freedom with the true design's.",
    "risk": "Estimate re-identification risk, and what the replicate weights add to it.",
    "protect": "Recode and suppress identifying values.",
    "init": "Write a commented plan.toml with the likely columns filled in.",
    "audit": "Run a plan and judge the release. Exits with 3 unless it meets the policy.",
    "tune": "Find the masking that meets the policy at the least cost. Exits with 3 if none does.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Click would expand a pattern such as repw* against file names on Windows.
    make_app(arguments[:1])(args=arguments, prog_name="sdcaudit", windows_expand_args=False)


def run_program() -> None:
    """Run as a process of its own, which can spare the garbage collector a tenth of a short run's time."""
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A code page that lacks a character must not stop the output.
        sys.stdout.reconfigure(errors="replace")
    try:
        main()
    except Exception as fault:
        if os.environ.get("SDCAUDIT_TRACEBACK"):
            raise
        typer.echo(
            f"Error: sdcaudit met a fault of its own ({type(fault).__name__}: {fault!s:.200}).\n"
            "Run it again with the environment variable SDCAUDIT_TRACEBACK=1, and report what it prints.",
            err=True,
        )
        sys.exit(1)
    finally:
        gc.freeze()


def make_app(needed: Sequence[str]) -> typer.Typer:
    """Build the application. Only the `needed` commands get their options, which take the numeric libraries."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback()(_program)
    for name, summary in SUMMARIES.items():
        if name in needed:
            from sdcaudit.cli.commands import command

            app.command(name, help=summary, no_args_is_help=name != "demo")(command(name))
        else:
            app.command(name, help=summary)(_listed_only)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"sdcaudit {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Find out what a survey file's replicate weights give away, mask them, and price the masking.

    Start with `sdcaudit demo`.
    """


def _listed_only() -> None:
    raise typer.BadParameter("Put the command first, as in: sdcaudit demo --out DIR")
