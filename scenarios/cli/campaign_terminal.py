"""What a campaign and a margin search show in the terminal."""

import contextlib
import shlex
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from hil.errors import RunError
from scenarios.campaigns import runner
from scenarios.campaigns.journal import JOURNAL
from scenarios.campaigns.report.blocks import pass_table, warnings_of
from scenarios.campaigns.report.campaign_page import comparison_table, consistency_table
from scenarios.campaigns.report.margin_page import findings
from scenarios.campaigns.results import Campaign, Margin
from scenarios.campaigns.sample import Sample, worst_first
from scenarios.cli.options import new_folder
from scenarios.cli.terminal import console, status, table
from scenarios.loading.shipped import find
from scenarios.pages import Table

# With no terminal, as in CI, progress is a line this often.
_LOG_S = 10.0
_FAILURES_SHOWN = 5
# Columns that a terminal has no room for.
_REPORT_ONLY = ("Time in 95% band", "First wins")
_STYLES = {"good": "green", "bad": "bold red", "neutral": ""}


@contextlib.contextmanager
def watched(command: str, scenario: str, out: Path | None) -> Iterator[tuple[Path, runner.Progress]]:
    """The folder and the progress bar. If the work is cut short, it says how to resume."""
    name = find(scenario).stem
    folder = out or new_folder(f"{name}-{command}")
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    # Drawn between runs, because a thread would disturb those that are paced.
    bar = Progress(*columns, console=status, auto_refresh=False, transient=True)
    task = bar.add_task(name, total=None)
    logged, done = time.monotonic() - _LOG_S, 0

    def progress(finished: int, asked: int) -> None:
        nonlocal logged, done
        done = finished
        if status.is_terminal:
            bar.update(task, completed=finished, total=asked, refresh=True)
        elif time.monotonic() - logged >= _LOG_S:
            logged = time.monotonic()
            status.print(f"{name}: {finished} of {asked} runs", soft_wrap=True)

    try:
        with bar if status.is_terminal else contextlib.nullcontext():
            yield folder, progress
    except (KeyboardInterrupt, RunError) as error:
        if done:
            advice = f"To resume, repeat the command with --out {shlex.quote(str(folder))} and without --overwrite."
            status.print(f"Stopped after {done} runs. Those that finished are kept. {advice}", soft_wrap=True)
        if isinstance(error, RunError):
            raise
        raise typer.Exit(130) from None
    finally:
        if out is None and not done:
            (folder / JOURNAL).unlink(missing_ok=True)
            folder.rmdir()


def conclude_campaign(campaign: Campaign) -> NoReturn:
    _print(pass_table(campaign.cases, campaign.level))
    _print(consistency_table(campaign.cases))
    _print(comparison_table(campaign.cases))
    _print_failures(campaign.cases)
    _conclude(campaign, warnings_of(campaign.cases), [])


def conclude_margin(margin: Margin) -> NoReturn:
    _print(pass_table(margin.cases, margin.level))
    crossed = margin.interval[1] if margin.interval else None
    stopped = [case for case in margin.cases if any(result.stopped for result in case.results)]
    _print_failures(stopped or [case for case in margin.cases if case.values[margin.key] == crossed])
    _conclude(margin, margin.notes, findings(margin))


def _print(shown: Table) -> None:
    tones = shown.tones or ["neutral"] * len(shown.rows)
    kept = [
        i for i, title in enumerate(shown.header) if title not in _REPORT_ONLY and any(row[i] for row in shown.rows)
    ]
    rows: list[list[str | Text]] = [
        [*(row[i] for i in kept[:-1]), Text(row[-1], _STYLES[tone])]
        for row, tone in zip(shown.rows, tones, strict=True)
    ]
    if rows:
        console.print(table([shown.header[i] for i in kept], rows), "")


def _print_failures(cases: Sequence[Sample]) -> None:
    failed = [(case, result) for case, result in worst_first(cases) if not result.passed]
    for case, result in failed[:_FAILURES_SHOWN]:
        console.print(
            f"Seed {result.seed}: {'; '.join(result.failures)}\n  {case.command(result.seed)}", soft_wrap=True
        )
    if len(failed) > _FAILURES_SHOWN:
        console.print(f"{len(failed) - _FAILURES_SHOWN:,} more failed. Each is in runs.csv, with its command.")
    if failed:
        console.print()


def _conclude(found: Campaign | Margin, warnings: Sequence[str], lines: Sequence[str]) -> NoReturn:
    for warning in warnings:
        console.print(f"warning: {warning}", style="yellow", soft_wrap=True)
    console.print(found.headline, style="bold green" if found.passed else "bold red", soft_wrap=True)
    assert found.folder is not None
    for line in (*lines, found.facts, f"Report: {found.folder / 'report.html'}"):
        console.print(line, soft_wrap=True)
    raise typer.Exit(3 if found.stopped else 0 if found.passed else 1)
