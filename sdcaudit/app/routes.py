"""The workbench's addresses: a page for each screen, an action for each form, and the news that pages wait for."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from sdcaudit.app.folder import OutsideFolderError
from sdcaudit.app.page import SCREENS, render_page
from sdcaudit.app.screens import opening, release, runs
from sdcaudit.app.session import Session
from sdcaudit.errors import SdcauditError

Action = Callable[[Session, QueryParams], str | None]
"""What a form does. It may return the address to go to next."""

EDITS: dict[str, Action] = {name: edit for screen in SCREENS.values() for name, edit in screen.EDITS.items()}
"""The actions that must have been chosen with the current plan in view."""
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
# In seconds: how long a page waits for its counts, and a request for news with and without a job running.
_QUICK_WAIT, _BUSY_WAIT, _IDLE_WAIT = 0.3, 0.4, 1.5


def make_routes(session: Session) -> Starlette:
    def page(request: Request) -> Response:
        name = request.path_params.get("screen")
        if name is not None and name not in SCREENS:
            return PlainTextResponse("The workbench has no such page.", 404)
        try:
            html = render_page(session, name, request.query_params)
            # Counts usually come at once, and a page that waits for them is drawn one time and not two.
            if session.quick.has_answered and (jobs := session.quick.jobs) and jobs[-1].ended.wait(_QUICK_WAIT):
                html = render_page(session, name, request.query_params)
        except OutsideFolderError as error:
            return PlainTextResponse(str(error), 403)
        return HTMLResponse(html.encode(errors="replace"))

    async def act(request: Request) -> Response:
        form = QueryParams(await request.body())
        return await run_in_threadpool(_act, session, request.path_params["action"], form)

    async def news(request: Request) -> Response:
        """Answer as soon as there is something new to show, and often enough to move the progress bar."""
        start = time.monotonic()
        while request.query_params.get("since") == str(session.changes):
            if time.monotonic() - start > (_BUSY_WAIT if session.running else _IDLE_WAIT):
                await run_in_threadpool(_follow_file, session)
                break
            await asyncio.sleep(0.04)
        job = session.running
        return JSONResponse({"changes": session.changes, "stage": job and job.stage, "share": job and job.share})

    def report(request: Request) -> Response:
        with session.lock:
            html = release.report_page(session, written="written" in request.query_params)
        if html is None:
            return PlainTextResponse("There is no report for the plan as it stands. Go back, and make one.", 404)
        return HTMLResponse(html.encode(errors="replace"), headers={"Content-Security-Policy": _REPORT_POLICY})

    return Starlette(
        routes=[
            Route("/", page),
            Route("/news", news),
            Route("/report", report),
            Route("/do/{action}", act, methods=["POST"]),
            Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
            Route("/{screen}", page),
        ],
        exception_handlers={Exception: _own_fault},
    )


def _follow_file(session: Session) -> None:
    with session.lock:
        was = str(session.problem)
        session.follow_file()
        if str(session.problem) != was:
            session.touch()


def _act(session: Session, name: str, form: QueryParams) -> Response:
    action = EDITS.get(name) or (runs.ACTIONS | opening.ACTIONS).get(name)
    if action is None:
        return PlainTextResponse("The workbench has no such action.", 404)
    with session.lock:
        session.follow_file()
        if name in EDITS and form.get("revision") != session.revision:
            cause = "The plan has changed since this page was drawn, in another tab or program."
            return _refusal(SdcauditError(cause, "This page now shows it. Make your change again."), 409)
        try:
            if name in EDITS and session.problem:
                raise session.problem
            address = action(session, form)
        except SdcauditError as error:
            return _refusal(error, 403 if isinstance(error, OutsideFolderError) else 422)
        return JSONResponse({"go": address, "revision": session.revision})


def _own_fault(request: Request, fault: Exception) -> Response:
    cause = f"The workbench met a fault of its own ({type(fault).__name__})."
    error = SdcauditError(cause, "Your plan is saved. Please report what the terminal shows.")
    return _refusal(error, 500) if request.method == "POST" else PlainTextResponse(str(error), 500)


def _refusal(error: SdcauditError, status: int) -> Response:
    return JSONResponse({"cause": error.cause, "remedy": error.remedy}, status)
