"""The program and its list of commands."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sdcaudit.errors import SdcauditError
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


class _PlainSwitches:
    """Typer would print <bool> beside each switch in the help, as if it took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for switch in (each for each in parameters if getattr(each, "is_flag", False)):
            switch.metavar = " "
        return parameters


class _Command(_PlainSwitches, TyperCommand): ...


class _Program(_PlainSwitches, TyperGroup): ...


def make_app(needed: Sequence[str]) -> typer.Typer:
    """Build the application. Only the `needed` commands get their options, which take the numeric libraries."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback(cls=_Program)(_program)
    for name, summary in SUMMARIES.items():
        run: Callable[..., None] = _workbench if name == "app" else _listed_only
        if name in needed and name != "app":
            from sdcaudit.cli.commands import command

            run = command(name)
        app.command(name, cls=_Command, help=summary, no_args_is_help=name not in ("demo", "app"))(run)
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


def _workbench(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="FILE | PLAN", help="A survey file or a plan to open.", show_default=False),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="The port to listen on. Default: a free one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Print the address, and open no browser.")] = False,
) -> None:
    from sdcaudit.app.server import serve

    try:
        serve(path, port or 0, browser=not no_browser)
    except SdcauditError:
        from sdcaudit.cli.terminal import plain_errors  # It loads the numeric libraries, so the address comes first.

        with plain_errors(flags=()):
            raise


def _listed_only() -> None:
    raise typer.BadParameter("Put the command first, as in: sdcaudit demo --out DIR")
