"""Starting the workbench: a web server that only this machine can reach."""

import os
import secrets
import socket
import threading
import webbrowser
from pathlib import Path

from sdcaudit.errors import DataError

ADDRESS = "127.0.0.1"


def serve(path: Path | None = None, port: int = 0, browser: bool = True) -> None:
    """Run the workbench until it is interrupted. `path` is a survey file, a plan or a folder to start from."""
    if path is not None and not (path := Path(os.path.expanduser(path))).exists():  # noqa: PTH111
        raise DataError(f"There is no file {path}.", "Check the path, or leave it out and choose a file on the page.")
    with listen(port) as listener:
        port = listener.getsockname()[1]
        token, ticket = secrets.token_urlsafe(32), secrets.token_urlsafe(32) if browser else None
        print(f"The workbench is at http://{ADDRESS}:{port}/?token={token}", flush=True)
        print("Keep this address to yourself. Every change is saved at once; press Ctrl-C to end.", flush=True)
        if ticket:  # Other users can read a browser's command line, so the address given there works only once.
            address = f"http://{ADDRESS}:{port}/?token={ticket}"
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        _run(listener, path, token, ticket)


def listen(port: int) -> socket.socket:
    """Take a port on the loopback address. With 0, the system chooses a free one."""
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        # On Windows, reuse would let another program take the same port.
        listener.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
        listener.bind((ADDRESS, port))
        listener.listen()
    except (OSError, OverflowError) as error:
        listener.close()
        reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else "there is no such port"
        raise DataError(f"Port {port} cannot be used: {reason}.", "Give another --port, or leave it out.") from None
    return listener


def _run(listener: socket.socket, path: Path | None, token: str, ticket: str | None) -> None:
    # These load while the browser starts.
    import uvicorn

    from sdcaudit.app.guard import Guard
    from sdcaudit.app.routes import make_routes
    from sdcaudit.app.screens.opening import start_session

    session = start_session(path)
    application = Guard(make_routes(session), listener.getsockname()[1], token, ticket)
    config = uvicorn.Config(
        application, log_level="error", lifespan="off", ws="none", server_header=False, proxy_headers=False
    )
    try:
        uvicorn.Server(config).run(sockets=[listener])
    finally:
        session.close()
