"""The few lines that a paced run keeps up to date in a terminal."""

import time
from typing import Self

from rich.cells import set_cell_size
from rich.console import Console

from hil.clock import seconds
from scenarios.console.monitor import Monitor
from scenarios.console.pipes import Outbox
from scenarios.running.result import shown
from scenarios.running.run import Run

_REDRAW_S = 0.45
_MOST_ROWS = 12
_NAME_CELLS = 16


class LiveTable:
    """Plain lines, written from a thread: laying out a rich table, or a stopped terminal, would hold up the clock."""

    def __init__(self, run: Run, terminal: Console) -> None:
        self._run, self._terminal = run, terminal
        self._monitor = Monitor(run)
        self._drawn = 0.0
        self._height = 0

    def __enter__(self) -> Self:
        self._outbox = Outbox(self._terminal.file.write, self._terminal.file.flush)
        self._run.watchers.append(self._redraw)
        return self

    def __exit__(self, *_: object) -> None:
        self._replace([])
        self._outbox.close(patience_s=1)

    def _redraw(self, _: Run) -> None:
        if time.monotonic() - self._drawn > _REDRAW_S and not self._outbox.behind:
            self._drawn = time.monotonic()
            width, height = self._terminal.size
            self._replace([set_cell_size(line, width - 1).rstrip() for line in self._lines()[: height - 1]])

    def _replace(self, lines: list[str]) -> None:
        erase = f"\x1b[{self._height}F\x1b[J" if self._height else ""
        self._outbox.send(erase + "".join("".join(filter(str.isprintable, line)) + "\n" for line in lines))
        self._height = len(lines)

    def _lines(self) -> list[str]:
        assembly, monitor = self._run.assembly, self._monitor
        late = monitor.lateness()
        rows = [
            (row["name"], f"tracks {row['tracks']}", f"error {shown(row['error_m'])} m, NEES {shown(row['nees'])}")
            if row["error_m"] is not None
            else (row["name"], f"tracks {row['tracks']}", "")
            for row in monitor.estimators()
        ]
        rows += [
            (row["name"], "fault", f"{row['kind']} on {', '.join(row['on'])}")
            for row in monitor.faults()
            if row["state"] == "active"
        ]
        rows += [(row["name"], row["state"], row["detail"]) for row in monitor.devices()]
        done_s, whole_s = seconds(assembly.bench.clock.now - assembly.start), seconds(assembly.end - assembly.start)
        return [
            f"{assembly.scenario.name}: {done_s:.1f} of {whole_s:g} s, "
            f"{late['worst_ms'] or 0:.1f} ms late, {late['missed']} deadlines missed",
            *(f"  {set_cell_size(name, _NAME_CELLS)} {state:<13} {more}" for name, state, more in rows[:_MOST_ROWS]),
            *([f"  and {len(rows) - _MOST_ROWS} more"] if len(rows) > _MOST_ROWS else []),
        ]
