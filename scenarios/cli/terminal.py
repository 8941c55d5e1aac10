"""What a run shows in the terminal: its progress, and its closing table."""

import codecs
import contextlib
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NoReturn

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from hil.clock import seconds
from hil.compiled import COMPILING, announcing_compilation
from hil.errors import InputError, RunError
from scenarios.cli.options import new_folder
from scenarios.cli.watching import Watching
from scenarios.console.live_table import LiveTable
from scenarios.running.result import Result, junit_xml, shown
from scenarios.running.run import Run

# Markup is off, so that users' names stay text.
console = Console(markup=False, highlight=False, emoji=False)
status = Console(markup=False, highlight=False, emoji=False, stderr=True)

_REDRAW_S = 0.5
_HEADLINE_METRICS = (
    "position_rmse_m",
    "position_median_m",
    "nees",
    "tracked_fraction",
    "gospa_m",
    "shots",
    "affected",
    "recovery_s",
    "lateness_median_ms",
    "lateness_p99_ms",
    "lateness_worst_ms",
    "missed_deadlines",
)


def table(header: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        made.add_column(Text(title), overflow="fold")
    for row in rows:
        made.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return made


def warn(warning: str) -> None:
    console.print(f"warning: {warning}", style="yellow", soft_wrap=True)


def say_compiling() -> None:
    status.print(COMPILING, soft_wrap=True)


def check_junit(junit: Path | None) -> None:
    """Refuse to replace a file that is not an earlier verdict."""
    if junit and junit.is_dir():
        raise InputError(f"--junit {junit}: this is a folder; name a file, such as {junit / 'junit.xml'}")
    if junit is None or not junit.is_file():
        return
    with contextlib.suppress(OSError), junit.open("rb") as file:
        head = file.read(200).removeprefix(codecs.BOM_UTF8).lstrip()
        if head and not head.startswith((b"<?xml", b"<testsuite")):
            raise InputError(f"--junit {junit}: this file exists and is not XML, so it is not replaced")


def execute(run: Run, out: Path | None, overwrite: bool, watched: Watching | None = None, suffix: str = "") -> Result:
    """Carry out a run and show its progress. With no `out`, it gets a new folder, named for it and `suffix`."""
    folder = out or new_folder(run.assembly.scenario.name + suffix)
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(announcing_compilation(say_compiling))
            session = None
            if watched:
                from scenarios.console.session import Session

                session = stack.enter_context(Session(run, watched.port, watched.paused))
                console.print(f"Console: {session.address}", soft_wrap=True)
            elif status.is_terminal:
                tabled = run.assembly.bench.paced and not (status.is_dumb_terminal or status.legacy_windows)
                stack.enter_context(LiveTable(run, status) if tabled else _progress_bar(run))
            result = run.execute(folder, overwrite)
            if session:
                result = session.conclude(result)
        if session and session.saved:
            console.print(f"Scenario, with the console's faults: {session.saved}", soft_wrap=True)
        return result
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()


def _progress_bar(run: Run) -> Progress:
    clock = run.assembly.bench.clock
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:.0f} of {task.total:.0f} s"),
    )
    # Drawn from the loop, because a thread would hold the interpreter at moments of its own choosing.
    progress = Progress(*columns, TimeRemainingColumn(), console=status, auto_refresh=False, transient=True)
    task = progress.add_task(run.assembly.scenario.name, total=seconds(run.assembly.end - clock.start))
    drawn = 0.0

    def redraw(_: Run) -> None:
        nonlocal drawn
        if time.monotonic() - drawn > _REDRAW_S:
            drawn = time.monotonic()
            progress.update(task, completed=seconds(clock.now - clock.start), refresh=True)

    run.watchers.append(redraw)
    return progress


def conclude(run: Run, result: Result, junit: Path | None = None) -> NoReturn:
    """Print the verdict, and exit with the status that goes with it."""
    required = {verdict.subject for verdict in result.requirements}
    marks = {True: Text("met", "green"), False: Text("FAILED", "bold red")}
    rows: list[Sequence[str | Text]] = [
        (v.subject, shown(v.value), v.limits, marks[v.passed]) for v in result.requirements
    ]
    for name, value in result.metrics.items():
        if name not in required and name.partition(".")[2] in _HEADLINE_METRICS:
            rows.append((name, shown(value), "", ""))
    if rows:
        console.print(table(("Metric", "Value", "Required", ""), rows), "")
    for warning in result.warnings:
        warn(warning)
    if result.stopped:
        status.print(result.headline, style="bold red", soft_wrap=True)
    else:
        console.print(result.headline, style="bold green" if result.passed else "bold red", soft_wrap=True)
    speed = result.sim_s / max(result.wall_s, 1e-9)
    facts = f"{result.sim_s:.6g} s in {result.wall_s:.3g} s ({speed:.3g} times real time), digest {result.digest[:12]}"
    console.print(f"{result.scenario}, seed {result.seed}: {facts}", soft_wrap=True)
    if result.folder and (result.folder / "report.html").is_file():
        console.print(f"Report: {result.folder / 'report.html'}", soft_wrap=True)
    if junit:
        try:
            junit.parent.mkdir(parents=True, exist_ok=True)
            junit.write_bytes(junit_xml(result))
        except OSError as error:
            raise RunError(f"{junit}: cannot be written: {error.strerror}") from error
    if isinstance(run.cause, KeyboardInterrupt):
        raise typer.Exit(130)
    if run.cause and os.environ.get("HIL_TRACEBACK"):
        raise run.cause
    # A verification asks whether the outputs are the same, and those of a run that failed can be.
    good = result.difference is None if result.verification else result.passed
    raise typer.Exit(3 if run.cause else 0 if good else 1)
