"""How soon the workbench answers in Chromium, and its picture for the manual. Needs the packages of the tests too."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import Browser, Page, sync_playwright
from playwright.sync_api import TimeoutError as PlaywrightTimeoutError

from benchmarks.common import ROOT, markdown_table, write_report
from sdcaudit import synthetic_survey

KEYS = ["region", "sex", "age", "marital_status", "born_abroad"]
PLAN = f"""\
format_version = 2
title = "Synthetic household survey"
data.file = "survey.parquet"
design = {{weight = "weight", stratum = "stratum", psu = "psu"}}
risk.keys = {KEYS}
"""
Times = tuple[float, float]


class Workbench:
    """The command in a process of its own, and a tab that shows it."""

    def __init__(self, process: subprocess.Popen, page: Page) -> None:
        self.process, self.page = process, page
        self.start = time.perf_counter(), 0.0

    def now(self) -> Times:
        tree = [own := psutil.Process(self.process.pid), *own.children(recursive=True)]
        return time.perf_counter(), sum(sum(each.cpu_times()[:2]) for each in tree)

    def do(self, action: Callable[[], object]) -> "Workbench":
        self.start = self.now()
        action()
        return self

    def until(self, selector: str, text: str = "") -> Times:
        """Return the seconds since the last action, by the clock and of CPU, once the page has this."""
        script = "([selector, text]) => document.querySelector(selector)?.textContent.includes(text)"
        self.page.wait_for_function(script, arg=[selector, text], polling=20)
        (clock, cpu), (start, start_cpu) = self.now(), self.start
        return clock - start, cpu - start_cpu

    def follow(self, step: str) -> "Workbench":
        return self.do(self.page.locator(f'.rail a[href="/{step}"]').click)

    def recode(self, limit: int) -> "Workbench":
        self.page.fill("#recode", f"0, 25, {limit}")
        return self.do(lambda: self.page.keyboard.press("Enter"))


@contextmanager
def started(browser: Browser, data: pd.DataFrame) -> Iterator[Workbench]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_parquet(Path(folder, "survey.parquet"))
        Path(folder, "plan.toml").write_text(PLAN, encoding="utf-8")
        page = browser.new_page(viewport={"width": 1280, "height": 900}, bypass_csp=True, reduced_motion="reduce")
        page.goto("data:text/html,Ready")
        time.sleep(3)  # A new window goes on working for a while, which is no part of the wait.
        page.set_default_timeout(90_000)
        command = [sys.executable, "-m", "sdcaudit", "app", f"{folder}/plan.toml", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                workbench = Workbench(process, page)
                page.goto(process.stdout.readline().split()[-1])
                yield workbench
            except PlaywrightTimeoutError:
                print(f"Waited in vain at {page.url}, which shows:\n{page.inner_text('body')[:2000]}")
                raise
            finally:
                page.close()
                process.terminate()


def middle(times: list[Times]) -> Times:
    return statistics.median(each[0] for each in times), statistics.median(each[1] for each in times)


def ordinary(workbench: Workbench) -> Iterator[tuple[str, Times]]:
    yield "The first page, from the command", workbench.until("h1")
    workbench.follow("people").until("#matches:not(.old)")
    counts, risks = [], []
    for limit in range(40, 65, 5):
        counts.append(workbench.recode(limit).until("#after:not(.old)", f"{limit} or more"))
        risks.append(workbench.until("#matches:not(.old)"))
    yield "Counts and chart after a recoding", middle(counts)
    yield "Estimated risk after a recoding", middle(risks)
    workbench.do(workbench.page.get_by_role("button", name="Bands of 10").click).until("#after", "10 to under 20")
    workbench.until("#matches:not(.old)")
    workbench.until("#last-change")
    workbench.page.screenshot(path=ROOT / "docs" / "workbench.png")


def wide(workbench: Workbench) -> Iterator[tuple[str, Times]]:
    yield "The first 40 charts, from the command", workbench.until(".sketch")
    search = workbench.page.get_by_role("searchbox")
    times = [workbench.do(lambda n=n: search.fill(f"item{n}")).until(f"#row-item{n} .sketch") for n in (77, 88, 99)]
    yield "A search, with its charts", middle(times)
    yield "Another screen", workbench.follow("verdict").until("h1", "Verdict")


def long(workbench: Workbench) -> Iterator[tuple[str, Times]]:
    yield "The first charts, from the command", workbench.until(".sketch")
    workbench.follow("people").until("#recode")
    counts = [workbench.recode(limit).until("#after:not(.old)", f"{limit} or more") for limit in (40, 45, 50)]
    yield "Counts and chart after a recoding", middle(counts)
    yield "Another screen, while the risk is estimated", workbench.follow("verdict").until("h1", "Verdict")


def main() -> None:
    rng = np.random.default_rng(0)
    columns = ["stratum", "psu", "weight", "income", "bmi", *KEYS]
    survey = synthetic_survey(n_strata=160)[columns][:30_000].reset_index(drop=True)
    items = pd.DataFrame(rng.integers(1, 6, (5_000, 1_990), dtype=np.int8)).add_prefix("item")
    cases = {
        "30,000 records": (ordinary, survey),
        "2,000 columns": (wide, survey[:5_000].join(items)),
        "1,000,000 records": (long, survey.sample(1_000_000, replace=True, random_state=rng, ignore_index=True)),
    }
    rows, load = [], os.getloadavg()[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for name, (steps, data) in cases.items():
            with started(browser, data) as workbench:
                rows += [(name, step, *times) for step, times in steps(workbench)]
    write_report(
        "workbench",
        "The workbench",
        "Synthetic files with five keys, in a browser that is open already. "
        "Seconds run from the key press or click until Chromium has the answer; "
        "recodings and searches give the median of several. CPU is that of the server and both workers in that time, "
        f"with whatever they do in the background. The machine's load average was {load:.1f} at the start.",
        markdown_table(pd.DataFrame(rows, columns=["File", "Wait for", "Seconds", "CPU seconds"]), digits=2),
    )


if __name__ == "__main__":
    main()
