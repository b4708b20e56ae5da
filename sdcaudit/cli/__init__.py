"""The command line: options in, one library call, a summary out.

This module imports next to nothing, so that the program can be stopped cleanly from its first moment.
"""

import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    _load(list(sys.argv[1:] if arguments is None else arguments))()


def _load(arguments: list[str]) -> Callable[[], object]:
    """Import what a command needs, and return the call that runs it."""
    from sdcaudit.cli.app import make_app

    # Click would expand a pattern such as repw* against file names on Windows.
    return partial(make_app(arguments[:1]), args=arguments, prog_name="sdcaudit", windows_expand_args=False)


def run_program() -> None:
    """Run as a process of its own, which can spare the garbage collector a tenth of a short run's time."""
    stops = _stop_on_signals()
    gc.set_threshold(0)
    # As `threads.one_matrix_thread`, but also for libraries that are loaded later, and for worker processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own pool holds on to what it has freed.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A code page that lacks a character must not stop the output.
        sys.stdout.reconfigure(errors="replace")
    try:
        command = _load(sys.argv[1:])
        gc.freeze()
        gc.set_threshold(50_000)
        command()
    except BaseException as fault:
        if stops:  # A library may have turned the interrupt into an error of its own.
            print("Stopped.", file=sys.stderr)
            sys.exit(128 + stops[0])
        if not isinstance(fault, Exception) or os.environ.get("SDCAUDIT_TRACEBACK"):
            raise
        print(
            f"Error: sdcaudit met a fault of its own ({type(fault).__name__}: {fault!s:.200}).\n"
            "Run it again with the environment variable SDCAUDIT_TRACEBACK=1, and report what it prints.",
            file=sys.stderr,
        )
        sys.exit(1)
    finally:
        gc.freeze()


def _stop_on_signals() -> list[int]:
    """Make a request to end unwind the run as Ctrl-C does, so that it removes its half-made files. List those met."""
    stops: list[int] = []

    def stop(number: int, frame: object) -> None:
        stops.append(number)
        raise KeyboardInterrupt

    for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
        if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
            signal.signal(number, stop)
    return stops
