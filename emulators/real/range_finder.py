"""A real range finder."""

from collections import deque
from functools import partial
from typing import Any, ClassVar

from emulators.range_finder import RangeFinder, RangeFinderSettings
from emulators.real.port import PortSettings, RealDevice
from emulators.world import World
from hil.clock import SECOND
from hil.component import Bench
from hil.drivers.base import RangeReading, Reading
from hil.errors import InputError, SettingError
from hil.messages import Fire, Range
from hil.settings import Positive

_LONGEST_SHOT = 2 * SECOND


class RealRangeFinderSettings(PortSettings, RangeFinderSettings):
    reference_m: Positive | None = None
    """The distance to the wall that it really faces. Its error, delay and misses are laid on the simulated range."""


class RealRangeFinder(RealDevice, RangeFinder):
    """A range finder on a serial port. Each shot gives one reading: its reply, or the next that is streamed."""

    Settings: ClassVar[Any] = RealRangeFinderSettings

    def __init__(self, name: str, settings: RealRangeFinderSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.attach()
        if not self.port.kind.MEASURES_RANGE:
            raise SettingError("protocol", f"{settings.protocol} does not measure range")
        self.port.armed = bench.armed
        self._streams = self.port.kind.STREAMS_RANGE
        self._requests: deque[int] = deque()
        self._unanswered = 0
        self.connection.listeners.append(self._take_reading)
        self.bus.subscribe(name, Fire, self._take_command)

    def check_arming(self) -> None:
        if not (self.bench.armed or self._streams):
            raise InputError(
                f"'{self.name}' is a real laser on {self.settings.port}. Make its beam safe, then add --arm"
            )

    def _take_command(self, _: Fire) -> None:
        if not self.may_fire():
            return
        now, driver = self.clock.now, self.connection.driver
        self._requests.append(now)
        self.clock.at(now + driver.timeout + (0 if self._streams else _LONGEST_SHOT), self._give_up, now)
        driver.fire(now)
        self.connection.pump()

    def _give_up(self, requested: int) -> None:
        """Silence is not a miss, so nothing is reported."""
        if self._requests and self._requests[0] == requested:
            self._requests.popleft()
            self._unanswered += 1
            self.note_shot(requested, None)

    def _take_reading(self, reading: Reading) -> None:
        if not isinstance(reading, RangeReading) or not self._requests or reading.stamp < self._requests[0]:
            return
        self._requests.popleft()
        self.readings += 1
        if self.settings.reference_m is None or reading.range_m is None:
            self._report(reading.stamp, reading.range_m)
        else:
            self.when_known(reading.stamp, partial(self._lay_on, reading.range_m - self.settings.reference_m))

    def _lay_on(self, error_m: float, stamp: int) -> None:
        if hit := self.meets(stamp):
            self._report(stamp, max(hit[0] + error_m, 0.0), hit[1] if self.settings.labelled else None)
        else:
            self._report(stamp, None)

    def _report(self, stamp: int, range_m: float | None, label: str | None = None) -> None:
        self.note_shot(stamp, range_m)
        self.bus.report(Range(source=self.name, stamp=stamp, range_m=range_m, label=label), self.clock.now)

    def metrics(self) -> dict[str, float | None]:
        return {**super().metrics(), "unanswered": self._unanswered}

    def warnings(self) -> list[str]:
        silent = self._unanswered and not self.readings
        return super().warnings() + (["answered none of its shots"] if silent else [])
