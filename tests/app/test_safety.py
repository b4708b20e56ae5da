import re
import subprocess
import sys
from http.client import HTTPConnection

import pytest

from sdcaudit.app.page import SCREENS
from sdcaudit.app.server import listen


def test_only_requests_with_the_token_from_the_workbenchs_own_pages_get_through(workbench):
    workbench.open_plan()
    port, before = workbench.port, workbench.plan_text
    edit = {"key": "title", "value": "Changed", "revision": workbench.session.revision}
    strangers = [
        {"Cookie": None},
        {"Cookie": f"sdcaudit-{port}=wröng"},
        {"Host": f"example.invalid:{port}"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://example.invalid"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ]
    for headers in strangers:
        statuses = [workbench.request(path, **headers).status for path in ("/", "/news", "/report", "/static/icon.svg")]
        assert [*statuses, workbench.request("/do/set", edit, **headers).status] == [403] * 5, headers
    assert workbench.request("/do/set", edit, Origin=None).status == 403
    assert workbench.request("/open?token=the-token", Host=f"example.invalid:{port}").status == 403
    assert workbench.request("/open?token=wrong", Cookie=None).status == 403
    assert workbench.plan_text == before
    assert workbench.request("/do/set", edit).status == 200


def test_the_token_becomes_a_strict_cookie_and_the_browsers_ticket_works_once(workbench):
    page = workbench.request("/?token=the-token", Cookie=None)
    assert page.headers["Set-Cookie"] == f"sdcaudit-{workbench.port}=the-token; Path=/; HttpOnly; SameSite=Strict"
    assert page.headers["Cache-Control"] == "no-store"
    assert "script-src 'self';" in page.headers["Content-Security-Policy"]
    assert "the-token" not in page.text
    assert [workbench.request("/?token=the-ticket", Cookie=None).status for _ in range(2)] == [200, 403]


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege on Windows")
def test_no_path_leads_outside_the_starting_folder(workbench):
    outside = workbench.root.parent / "outside.csv"
    outside.write_text("a,b\n1,2\n")
    (workbench.root / "link.csv").symlink_to(outside)
    (workbench.root / "up").symlink_to(outside.parent)
    workbench.open_plan()
    before = workbench.plan_text
    for path in ("../outside.csv", str(outside), "link.csv", "up/outside.csv"):
        answers = [
            workbench.do("open", path=path),
            workbench.do("open", path="survey.dta", anew="yes", replicate_file=path),
            workbench.do("set", key="data.file", value=path),
            workbench.do("add", section="linked", name="persons", file=path, id="person"),
            workbench.request(f"/open?folder={path}/.."),
        ]
        assert [answer.status for answer in answers] == [403] * 5, path
    assert workbench.do("open", path="a\0b").status == 403
    assert workbench.request("/static/../routes.py").status == 404
    assert "link.csv" not in workbench.request("/open").text
    assert workbench.plan_text == before

    project = workbench.session.project
    project.keep(f"audit-{project.draft.fingerprint()}", {"verdict": "pass"})
    assert [workbench.do("write", out=out).status for out in ("../out", "up/out")] == [403, 403]


def test_no_screen_shows_or_changes_the_seed(workbench):
    workbench.open_plan()
    seed = str(workbench.session.project.value("seed"))
    (workbench.root / "plan.toml").write_text(workbench.plan_text.replace(seed, f"1{seed}"))
    for path in (*SCREENS, "settings?section=text", "versions?a=0&b=1"):
        assert seed not in workbench.page(f"/{path}")
    assert [workbench.do(action, key="seed", value="1").status for action in ("set", "remove")] == [422, 422]
    (workbench.root / "plan.toml").write_text(workbench.plan_text.replace(f"1{seed}", f'"{seed}"'))
    assert seed not in workbench.page("/verdict")


def test_the_command_prints_an_address_on_loopback_that_works_and_ends_when_told(tmp_path):
    command = [sys.executable, "-m", "sdcaudit", "app", str(tmp_path), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            port, path = re.search(r"http://127\.0\.0\.1:(\d+)(/\?token=\S{40,})", process.stdout.readline()).groups()
            connection = HTTPConnection("127.0.0.1", int(port))
            connection.request("GET", path)
            assert "No survey files here" in connection.getresponse().read().decode()
            connection.close()
        finally:
            process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]


def test_a_taken_port_and_a_missing_file_are_explained(run_cli, tmp_path):
    with listen(0) as taken:
        assert taken.getsockname()[0] == "127.0.0.1"
        run = run_cli("app", "--port", taken.getsockname()[1], "--no-browser")
    assert (run.status, "Give another --port" in run.err) == (1, True)
    run = run_cli("app", tmp_path / "none.dta", "--no-browser")
    assert (run.status, "There is no file" in run.err) == (1, True)
