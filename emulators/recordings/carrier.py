"""What recorded gimbals and platforms share."""

from collections.abc import Iterator
from itertools import count, takewhile

from emulators.recordings.playback import RecordedDevice
from hil.clock import SECOND, seconds


class RecordedCarrier(RecordedDevice):
    """Its recording is both the truth, for the emulated sensors that it carries, and what it reports."""

    def report_times(self) -> Iterator[int]:
        """The stamps of its rows, or a steady series if the scenario sets `rate_hz`."""
        if "rate_hz" not in self.settings.model_fields_set:
            return (stamp for (stamps,) in self.blocks(()) for stamp in stamps)
        first, last = max(self.covered[0], self.clock.start), self.covered[1]
        times = (first + round(index * SECOND / self.settings.rate_hz) for index in count())
        return takewhile(lambda time: time <= last, times)

    def metrics(self) -> dict[str, float | None]:
        return {"reports": self.played} | super().metrics()

    def warnings(self) -> list[str]:
        first, last = self.covered
        notes = super().warnings()
        if max(first - self.clock.start, self.clock.now - last) > 3 * SECOND * (self.spec.period_s or 0.0):
            span = f"{seconds(first):.13g} to {seconds(last):.13g} s"
            notes.append(f"outside its recording, {span}, it stands still and reports nothing")
        return notes
