"""How late the clock runs while Chromium, on the same machine, shows the console."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import Figure
from scenarios.assembly import assemble
from scenarios.console.session import Session
from scenarios.loading.loader import load
from scenarios.running.result import Result
from scenarios.running.run import Run

_SETTINGS = {"duration_s": 20, "requirements": "none"}
# In a process of its own, as a user's browser is. It resumes the run once the page is up.
_VIEWER = """
import sys
from playwright.sync_api import sync_playwright

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=sys.argv[1], args=["--disable-gpu"])
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(input())
    page.wait_for_selector("#pause:enabled", timeout=120_000)
    page.wait_for_timeout(2000)
    page.click("#pause")
    page.wait_for_timeout(1000 * float(sys.argv[2]))
    page.wait_for_selector("header.good", timeout=60_000)
"""


def _as_a_user() -> list[str]:
    """Run by root, Chromium raises its own priority above the bench's, which a user's browser cannot."""
    rooted = shutil.which("setpriv") and os.geteuid() == 0
    return ["setpriv", "--bounding-set", "-sys_nice"] if rooted else []


def _lateness(result: Result) -> str:
    median, p99, worst = (result.metrics[f"clock.lateness_{key}_ms"] for key in ("median", "p99", "worst"))
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, worst {worst:.1f} ms"


def measure() -> list[Figure]:
    chromium = shutil.which("chromium")
    if chromium is None:
        raise RuntimeError("this benchmark needs chromium on the PATH")
    with tempfile.TemporaryDirectory() as folder:
        alone = Run(assemble(load("optical", _SETTINGS)), 1.0).execute(Path(folder))
        run = Run(assemble(load("optical", _SETTINGS)), 1.0)
        command = [*_as_a_user(), sys.executable, "-c", _VIEWER, chromium, str(_SETTINGS["duration_s"])]
        with Session(run, paused=True) as session, subprocess.Popen(command, stdin=subprocess.PIPE) as viewer:
            assert viewer.stdin
            viewer.stdin.write(f"{session.address}\n".encode())
            viewer.stdin.flush()
            # A viewer that fails must not leave the run paused for ever.
            run.watchers.append(lambda run: viewer.poll() and run.set_pace(1.0))
            watched = session.conclude(run.execute(Path(folder), overwrite=True))
    if viewer.returncode or watched.digest != alone.digest:
        raise AssertionError("the browser did not see the run to its end, or watching it changed its digest")
    return [
        Figure(
            "Paced optical scenario with the console open, p99 lateness",
            watched.metrics["clock.lateness_p99_ms"],
            "ms",
            at_most=5,
            detail=f"{_lateness(watched)}; with no console, {_lateness(alone)}",
        )
    ]
