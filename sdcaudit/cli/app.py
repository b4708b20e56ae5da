"""The program and its list of commands."""

from collections.abc import Sequence
from typing import Annotated

import typer

from sdcaudit.cli.workbench import workbench
from sdcaudit.version import __version__

SUMMARIES = {
    "demo": "See the whole audit on a synthetic survey. Needs no files.",
    "app": "Prepare a release in your browser, from the file to the report.",
    "attack": "Find out whether a file's replicate weights give its PSUs away.",
    "mask": "Mask the strata and PSUs, and write a release with replicate weights.",
    "precision": "Compare standard errors and degrees of freedom with the true design's.",
    "risk": "Estimate re-identification risk, and what the replicate weights add to it.",
    "protect": "Recode and suppress identifying values.",
    "init": "Write a commented plan.toml with the likely columns filled in.",
    "audit": "Run a plan and judge the release. Exits with 3 unless it meets the policy.",
    "tune": "Find the masking that meets the policy at the least cost. Exits with 3 if none does.",
    "verify": "Check that a folder's public files are those of its report. Exits with 1 if not.",
}


def make_app(needed: Sequence[str]) -> typer.Typer:
    """Build the application. Only the `needed` commands get their options, which take the numeric libraries."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback()(_program)
    for name, summary in SUMMARIES.items():
        if name == "app":
            app.command(name, help=summary)(workbench)
        elif name in needed:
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

    Start with `sdcaudit app` or `sdcaudit demo`.
    """


def _listed_only() -> None:
    raise typer.BadParameter("Put the command first, as in: sdcaudit demo --out DIR")
