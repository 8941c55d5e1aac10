"""What all recorded components share: the account of the file, and reporting its rows as their times come."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from emulators.device import Device
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.formats.table import Flaws, Table
from emulators.recordings.loading import load_table, require_overlap, require_rows
from emulators.recordings.stamps import drop_copies, typical_step
from emulators.world import Emulator
from hil.clock import SECOND, Stage, seconds
from hil.errors import SettingError
from hil.messages import Command, Message

# Rows become Python objects this many at a time: few enough not to hold up a paced run.
_BLOCK_ROWS = 256
# What is kept either side of the run: a faulty clock's stamps fall there, and a cubic needs its neighbours.
_MARGIN = 60 * SECOND
_MARGIN_ROWS = 8


class Recorded(Emulator):
    """A subclass sets `flaws`, usually through `adopt`."""

    emulation_only: ClassVar[tuple[str, ...]] = ()
    """Settings that are accepted, so that an emulated table can be given a recording, and have no effect."""
    flaws: Flaws
    table: Table

    def adopt(self, table: Table, fewest_rows: int = 1, may_miss: bool = False) -> None:
        """Take a table that is ready to play. One that `may_miss` the run, and does so narrowly, is only warned of."""
        require_rows(table, fewest_rows)
        self.table, self.flaws = table, table.flaws
        stamps = table.columns["time"]
        self.covered: tuple[int, int] = stamps.item(0), stamps.item(-1)
        length, run = self.covered[1] - self.covered[0], self.world.end - self.clock.start
        if may_miss and 0 < max(self.covered[0] - self.world.end + 1, self.clock.start - self.covered[1]) < length:
            first_s, last_s = map(seconds, self.covered)
            self.flaws.notes.append(
                f"it runs from {first_s:.13g} to {last_s:.13g} s, outside the run, so none was played"
            )
        else:
            require_overlap(self.settings, self.covered, self.clock.start, self.world.end)
        if table.bare_time and length > max(100 * run, SECOND * (len(table) - 1)):
            self.flaws.notes.append(
                f"taken as seconds, its times span {length / SECOND:,.0f} s, and the run plays few of its rows; "
                "for another unit, name the column as time_ms or time_us in `columns`"
            )

    def trim(self) -> None:
        """Free the rows far outside the run, once all that depends on the whole file has been worked out."""
        columns = self.table.columns
        first, end = columns["time"].searchsorted([self.clock.start - _MARGIN, self.world.end + _MARGIN])
        rows = slice(max(first - _MARGIN_ROWS, 0), end + _MARGIN_ROWS)
        if 2 * len(columns["time"][rows]) < len(self.table):
            for name, column in columns.items():
                columns[name] = column[rows].copy()

    def metrics(self) -> dict[str, float | None]:
        return super().metrics() | self.flaws.metrics()

    def warnings(self) -> list[str]:
        notes = super().warnings() + [f"{self.settings.recording.name}: {note}" for note in self.flaws.warnings()]
        if unused := [key for key in self.emulation_only if key in self.settings.model_fields_set]:
            notes.append(f"a recording takes no notice of {', '.join(unused)}")
        return notes


class RecordedDevice(Recorded, Device):
    """A subclass supplies `messages`. They are reported as they are: no noise is added."""

    emulated = False
    played = 0
    """The number of reports made so far."""
    commands = 0

    def messages(self) -> Iterator[Message]:
        """The reports from the start of the run on, in order of their stamps."""
        raise NotImplementedError

    def start(self) -> None:
        self._messages = self.messages()
        self._schedule()

    def refuse_commands(self, kind: type[Command]) -> None:
        """Count the commands that a recording cannot obey, to warn of them."""

        def count(_: Command) -> None:
            self.commands += 1

        self.bus.subscribe(self.name, kind, count)

    def warnings(self) -> list[str]:
        return super().warnings() + [f"a recording cannot obey the {self.commands:,} commands sent"] * (
            self.commands > 0
        )

    def load_detections(self, wanted: Wanted) -> None:
        """Adopt a sensor's table. It has labels only if the sensor is `labelled`."""
        table = load_table(self.settings, wanted._replace(optional=(*wanted.optional, "label")))
        if self.settings.labelled and "label" not in table.columns:
            raise SettingError("labelled", f"{table.path} has no column named label or target; name one in `columns`")
        drop_copies(table)
        if not self.settings.labelled:
            table.columns.pop("label", None)
        # In a part of a long trial, a sensor may not have seen the target yet.
        self.adopt(table, may_miss=True)

    def period_s(self) -> float | None:
        """The time between reports: from `rate_hz` if the scenario sets it, and otherwise from the table."""
        if "rate_hz" in self.settings.model_fields_set:
            return float(1 / self.settings.rate_hz)
        step = typical_step(self.table.columns["time"])
        return step and step / SECOND

    def blocks(self, names: Sequence[str]) -> Iterator[list[list[Any]]]:
        """The stamps and these columns, from the start of the run on, as lists. What is missing is None."""
        table = self.table
        stamps = table.columns["time"]
        # Scenario files give Unix times as floats, which may miss a stamp by a fraction of a microsecond.
        first = int(np.searchsorted(stamps, self.clock.start - 500))
        while first < len(stamps):
            end = int(np.searchsorted(stamps, stamps[min(first + _BLOCK_ROWS, len(stamps)) - 1], "right"))
            yield [stamps[first:end].tolist(), *(_listed(table, name, first, end) for name in names)]
            first = end

    def grouped(self, kind: Any, names: Sequence[str], needed: int) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Each stamp with its detections, built as `kind(*row)`. A row without its first `needed` values has none."""
        for stamps, *columns in self.blocks(names):
            detections = list(map(kind, *columns))
            if any(None in column for column in columns[:needed]):
                rows = zip(detections, *columns[:needed], strict=True)
                detections = [None if None in values else detection for detection, *values in rows]
            first = 0
            for end, (stamp, following) in enumerate(zip(stamps, [*stamps[1:], None], strict=True), 1):
                if following != stamp:
                    yield stamp, tuple(filter(None, detections[first:end]))
                    first = end

    def _schedule(self) -> None:
        if (message := next(self._messages, None)) is not None:
            self.clock.at(message.stamp, self.play, message, stage=Stage.WORLD)

    def play(self, message: Any) -> None:
        """Report a message, whose time has come."""
        self.played += 1
        self.report(message)
        self._schedule()


def _listed(table: Table, name: str, first: int, end: int) -> list[Any]:
    if name not in table.columns:
        return [None] * (end - first)
    values = table.columns[name][first:end]
    if name == "label":
        return [table.labels[int(value)] or None for value in values.tolist()]
    missing = np.isnan(values)
    return list((np.where(missing, None, values) if missing.any() else values).tolist())  # type: ignore[call-overload]
