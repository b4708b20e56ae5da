"""What the terminal shows: progress and errors on standard error, the answer on standard output."""

import re
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import typer

from sdcaudit.errors import DataError, SdcauditError
from sdcaudit.report.result import Result
from sdcaudit.report.summary import TABLE_INDENT, summary_lines
from sdcaudit.results import Progress
from sdcaudit.settings import SettingError

_STATUS_COLOURS = {"PASS   ": "green", "REVIEW ": "yellow", "FAIL   ": "red"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# Without a terminal: how often to look for a new step, and how often to repeat one that goes on.
_QUIET_SECONDS, _REPEAT_SECONDS = 3.0, 15.0


def show_result(result: Result, *, as_json: bool, details: bool) -> None:
    """Print the summary and the files written, or the JSON alone."""
    if as_json:
        stored = next(path for path in result.files if path.name.endswith("result.json"))
        typer.echo(stored.read_text(encoding="utf-8"), nl=False)
        return
    lines = [*summary_lines(result, details=details), ""]
    for folder in dict.fromkeys(path.parent for path in result.files):
        names = ", ".join(path.name for path in result.files if path.parent == folder)
        lines.append(f"{_folder_label(folder.name, result)}, in {folder}: {names}")
    report = next(path for path in result.files if path.name == "report.html")
    show_lines([*lines, f"Next: {_next_step(result)} {report}"])


def _folder_label(folder: str, result: Result) -> str:
    if folder == "confidential":
        return "Keep confidential"
    return {"pass": "For release", None: "Not yet audited"}.get(result.verdict, "Did not pass, NOT for publication")


def _next_step(result: Result) -> str:
    if result.command == "tune":
        plan = next(path for path in result.files if path.suffix == ".toml")
        return f"{'run sdcaudit audit on' if result.verdict == 'pass' else 'mend the checks above in'} {plan}, and read"
    if result.verdict is None:
        return "have sdcaudit audit judge a release before you publish it; read" if result.release else "read"
    if result.verdict == "pass":
        return "have the release committee read and sign"
    return f"do not publish. Mend the checks above{'' if result.plan.existing else ' or run sdcaudit tune'}; see"


def show_lines(lines: list[str]) -> None:
    """Print the first line in bold, and wrap prose to a terminal's width."""
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else None
    for number, line in enumerate(map(_printable, lines)):
        colour = _STATUS_COLOURS.get(line[:7])
        if width and not line.startswith(TABLE_INDENT):
            indent = " " * 7 if colour else ""
            line = textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        typer.secho(typer.style(line[:7], fg=colour) + line[7:] if colour else line, bold=number == 0 or None)


@contextmanager
def plain_errors(*, flags: Collection[str]) -> Iterator[None]:
    """Turn an error into its message and exit status. A setting that is among the `flags` is spelled as one."""
    try:
        try:
            yield
        except MemoryError:
            raise DataError("The memory ran out.", "Use fewer columns or replicates, or a larger machine.") from None
    except SdcauditError as error:
        cause = error.cause
        if isinstance(error, SettingError) and error.key in flags:
            cause = f"Option --{error.key.replace('_', '-')} {error.problem}"
        typer.echo(_printable(f"Error: {cause}\n{error.remedy}"), err=True)
        raise typer.Exit(error.exit_status) from None


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Give a progress bar on a terminal. Elsewhere, give a line now and then once the work proves long."""
    if not sys.stderr.isatty():
        with _log_lines() as log:
            yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(progress.SpinnerColumn(), *columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage, done: bar.update(task, description=_printable(stage), completed=min(done, 0.99))


@contextmanager
def _log_lines() -> Iterator[Progress]:
    """Say what is being done by the clock, so that a long stage shows even if it reports nothing on its way."""
    now, ended = [("Starting", 0.0)], threading.Event()

    def watch() -> None:
        said, said_at = "", time.monotonic()
        while not ended.wait(_QUIET_SECONDS):
            stage, done = now[0]
            if stage != said or time.monotonic() - said_at >= _REPEAT_SECONDS:
                said, said_at = stage, time.monotonic()
                typer.echo(_printable(f"{stage}{f': {done:.0%}' if 0.01 <= done <= 0.99 else ''} ..."), err=True)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield lambda stage, done: now.__setitem__(0, (stage, done))
    finally:
        ended.set()
        watcher.join()


def _printable(text: str) -> str:
    """Keep a column's name from steering the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)
