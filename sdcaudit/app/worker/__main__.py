"""The worker's loop: a request a line on standard input, and its progress and answer on standard output."""

import json
import os
import queue
import threading
import traceback
from collections.abc import Callable
from typing import Any, TextIO

from sdcaudit.app.worker.tasks import Tasks
from sdcaudit.errors import Cancelled, SdcauditError
from sdcaudit.results import jsonable

Requests = queue.SimpleQueue[tuple[dict[str, Any], threading.Event] | None]


def main() -> None:
    incoming, outgoing = _take_streams()
    requests: Requests = queue.SimpleQueue()
    threading.Thread(target=_read, args=[incoming, requests], daemon=True).start()
    sending = threading.Lock()

    def send(message: dict[str, Any]) -> None:
        with sending:
            print(json.dumps(jsonable(message)), file=outgoing, flush=True)

    tasks = Tasks()
    while request := requests.get():
        send(answer(tasks, *request, send))


def answer(
    tasks: Tasks, request: dict[str, Any], stop: threading.Event, send: Callable[[dict[str, Any]], None]
) -> dict[str, Any]:
    """Do one task, and return its value or what became of it."""

    def report(message: dict[str, Any]) -> None:
        if stop.is_set():
            raise Cancelled
        send(message)

    tasks.progress = lambda stage, share: report({"stage": stage, "share": share})
    tasks.partial = lambda value: report({"partial": value})
    try:
        return {"value": getattr(tasks, request["task"])(**request["arguments"])}
    except Cancelled:
        return {"stopped": True}
    except SdcauditError as error:
        return {"cause": error.cause, "remedy": error.remedy}
    except MemoryError:
        tasks.forget()
        remedy = "Your plan is saved. Close other programs or leave out columns, and try again."
        return {"cause": "There is not enough memory for this work.", "remedy": remedy}
    except Exception as fault:
        traceback.print_exc()
        remedy = "Your plan is saved. Please report what the terminal shows."
        return {"cause": f"sdcaudit met a fault of its own ({type(fault).__name__}: {fault!s:.200}).", "remedy": remedy}


def _take_streams() -> tuple[TextIO, TextIO]:
    """Keep the two pipes for messages alone, out of the reach of libraries that print."""
    incoming, outgoing = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _read(incoming: TextIO, requests: Requests) -> None:
    stop = threading.Event()
    for message in map(json.loads, incoming):
        if "stop" in message:
            stop.set()
        else:
            stop = threading.Event()
            requests.put((message, stop))
    stop.set()  # The workbench has ended.
    requests.put(None)


if __name__ == "__main__":
    main()
