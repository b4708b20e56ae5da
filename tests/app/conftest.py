"""A running workbench on a small survey, and a browser to use it with."""

import shutil
import threading
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import uvicorn

from sdcaudit.app.guard import Guard
from sdcaudit.app.routes import make_routes
from sdcaudit.app.server import ADDRESS, listen
from sdcaudit.app.session import Session

TOKEN, TICKET = "the-token", "the-ticket"
# Chromium spends most of a short run on drawing its own toolbar and on spare processes.
LEAN_BROWSER = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-smooth-scrolling",
    "--js-flags=--no-opt --no-maglev --single-threaded",
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,WebUIReloadButton,PreloadTopChromeWebUI,"
    "SpareRendererForSitePerProcess,RenderDocument,BackForwardCache,PaintHolding",
]
PLAN = """\
# Written by hand.
format_version = 2
seed = 987654321987654321

[data]
file = "survey.dta"  # The confidential file.

[design]
weight = "weight"
stratum = "stratum"
psu = "psu"

# What a neighbour knows.
[risk]
keys = ["sex", "age", "region"]

[attack]
baseline = false
"""


class Workbench:
    """A server in this process, with requests as its own pages would make them."""

    def __init__(self, session, port):
        self.session, self.port, self.root = session, port, session.folder.root
        self.origin = f"http://{ADDRESS}:{port}"
        self.address = f"{self.origin}/?token={TOKEN}"

    def request(self, path, form=None, **headers):
        usual = {"Cookie": f"sdcaudit-{self.port}={TOKEN}", "Origin": self.origin if form is not None else None}
        headers = {name.replace("_", "-"): value for name, value in (usual | headers).items() if value is not None}
        connection = HTTPConnection(ADDRESS, self.port)
        connection.request("GET" if form is None else "POST", path, form and urlencode(form, doseq=True), headers)
        response = connection.getresponse()
        answer = SimpleNamespace(status=response.status, headers=response.headers, text=response.read().decode())
        connection.close()
        return answer

    def do(self, action, **form):
        return self.request(f"/do/{action}", {"revision": self.session.revision} | form)

    def open_plan(self, text=PLAN):
        (self.root / "plan.toml").write_text(text, encoding="utf-8")
        assert self.do("open", path="plan.toml").status == 200

    def page(self, path):
        """Return a page once all the work that it asks for is done."""
        while True:
            page = self.request(path)
            assert page.status == 200, page.text
            jobs = [*self.session.quick.jobs, *self.session.slow.jobs]
            if not jobs and f'data-changes="{self.session.changes}"' in page.text:
                return page.text
            assert all(job.ended.wait(120) for job in jobs)

    @property
    def plan_text(self):
        return (self.root / "plan.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="session")
def workers(tmp_path_factory):
    """One pair of worker processes for all tests, since starting them is most of the cost."""
    owner = Session(tmp_path_factory.mktemp("workers"))
    yield owner.quick, owner.slow
    owner.close()


@pytest.fixture(scope="session")
def survey(small_survey):
    kept = small_survey[small_survey["stratum"] < small_survey["stratum"].min() + 4]
    columns = ["stratum", "psu", "weight", "sex", "age", "region", "smoker", "person"]
    return kept[columns].assign(region=kept["household"] % 4 + 1)


@pytest.fixture
def start(tmp_path, survey, workers):
    """Return what starts a workbench in a folder with a Stata file."""
    root = tmp_path / "work"
    root.mkdir()
    labels = {"region": {1: "North", 2: "East", 3: "South", 4: "West"}}
    survey.to_stata(
        root / "survey.dta", write_index=False, value_labels=labels, variable_labels={"age": "Age in years"}
    )

    @contextmanager
    def started():
        session = Session(root)
        session.quick, session.slow = workers
        for worker in workers:
            worker.on_change = session.touch
        with listen(0) as listener:
            port = listener.getsockname()[1]
            application = Guard(make_routes(session), port, TOKEN, TICKET)
            server = uvicorn.Server(uvicorn.Config(application, log_level="error", lifespan="off", ws="none"))
            thread = threading.Thread(target=server.run, args=[[listener]])
            thread.start()
            while not server.started and thread.is_alive():
                time.sleep(0.01)
            try:
                yield Workbench(session, port)
            finally:
                server.should_exit = True
                session.touch()
                thread.join()
                for job in (*session.quick.jobs, *session.slow.jobs):
                    session.drop(job)
                    job.ended.wait(60)

    return started


@pytest.fixture
def workbench(start):
    with start() as started:
        yield started


@pytest.fixture(scope="module")
def tab():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=LEAN_BROWSER)
        context = browser.new_context(viewport={"width": 1000, "height": 500}, reduced_motion="reduce")
        context.set_default_timeout(120_000)
        yield context.new_page()
        browser.close()


@pytest.fixture
def page(tab):
    """A browser's tab. No page may ask anything of another host, or meet an error of script or security policy."""
    asked, faults = [], []
    listeners = {
        "request": lambda request: asked.append(request.url),
        "weberror": lambda error: faults.append(error.error),
        "console": lambda message: "Content Security Policy" in message.text and faults.append(message.text),
    }
    for event, listener in listeners.items():
        tab.context.on(event, listener)
    yield tab
    for other in tab.context.pages[1:]:
        other.close()
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.context.remove_listener(event, listener)
    assert asked
    assert [url for url in asked if not url.startswith((f"http://{ADDRESS}:", "data:"))] == []
    assert faults == []
