"""The command that starts the workbench. It prints the address before the numeric libraries have loaded."""

from pathlib import Path
from typing import Annotated

import typer

from sdcaudit.app.server import serve
from sdcaudit.errors import SdcauditError


def workbench(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE | PLAN]", help="A survey file or a plan to open.", show_default=False),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="The port to listen on. Default: a free one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Print the address, and open no browser.")] = False,
) -> None:
    try:
        serve(path, port or 0, browser=not no_browser)
    except SdcauditError:
        from sdcaudit.cli.terminal import plain_errors

        with plain_errors(flags=()):
            raise
