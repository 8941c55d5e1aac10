"""A real gimbal, whose reported angles aim the emulated sensors that it carries."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

from emulators.motion.gimbal import Gimbal, GimbalSettings
from emulators.real.port import PortSettings, RealDevice
from emulators.world import World
from hil.clock import SECOND, Stage, seconds
from hil.component import Bench
from hil.drivers.base import AngleReading, Reading
from hil.drivers.gimbal import GimbalDriver, Limits
from hil.errors import SettingError
from hil.frames import wrap
from hil.messages import Angles, Point

_MEMORY = 10 * SECOND
_SHORTEST_PATIENCE = SECOND // 2
_FAR_FROM_START = math.radians(1)


class RealGimbalSettings(PortSettings, GimbalSettings):
    pass


class RealGimbal(RealDevice, Gimbal):
    """A gimbal on a serial port. It is driven to `start_deg` before time zero."""

    Settings: ClassVar[Any] = RealGimbalSettings

    def __init__(self, name: str, settings: RealGimbalSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.attach()
        if not issubclass(self.port.kind, GimbalDriver):
            raise SettingError("protocol", f"{settings.protocol} does not drive a gimbal")
        self.port.limits = Limits(self.pan.max_rate, self.pan.limits, self.tilt.limits or (-math.pi, math.pi))
        period = self._driver.longest_period
        self.spec = bench.specs[name] = replace(self.spec, period_s=seconds(period))
        self._patience = max(_SHORTEST_PATIENCE, 4 * period)
        self._start = self._early = (self.pan.angle, self.tilt.angle)
        self._reports: list[AngleReading] = []
        self._waiting: list[tuple[int, Callable[[int], object]]] = []
        self._running = False
        self._start_error = 0.0
        self.connection.listeners.append(self._take_reading)
        self.bus.subscribe(name, Point, self._take_command)

    @property
    def _driver(self) -> GimbalDriver:
        assert isinstance(self.connection.driver, GimbalDriver)
        return self.connection.driver

    def take_up_position(self) -> None:
        self.connection.slew(*self._start)
        self._start_error = max(abs(wrap(a - b)) for a, b in zip(self._early, self._start, strict=True))

    def start(self) -> None:
        super().start()
        self._running = True

    def _take_command(self, command: Point) -> None:
        command = self.as_obeyed(command)
        self._driver.point(command.stamp, command.pan, command.tilt, command.pan_rate, command.tilt_rate)

    def _take_reading(self, reading: Reading) -> None:
        reports = self._reports
        if not isinstance(reading, AngleReading) or (reports and reading.stamp <= reports[-1].stamp):
            return
        if not self._running:
            self._early = reading.pan, reading.tilt
            return
        reports.append(reading)
        if reading.stamp - reports[0].stamp > 2 * _MEMORY:
            del reports[: max(bisect_left(reports, (reading.stamp - _MEMORY,)) - 1, 0)]
        self.readings += 1
        self.bus.report(
            Angles(source=self.name, stamp=reading.stamp, pan=reading.pan, tilt=reading.tilt), self.clock.now
        )
        self._release(reading.stamp)

    def angles(self, time: int) -> tuple[float, float]:
        """Interpolated between reports, and held before the first and after the last."""
        reports = self._reports
        after = bisect_left(reports, (time,))
        if not 0 < after < len(reports):
            return reports[min(after, len(reports) - 1)][1:] if reports else self._early
        a, b = reports[after - 1], reports[after]
        fraction = (time - a.stamp) / (b.stamp - a.stamp)
        return a.pan + fraction * wrap(b.pan - a.pan), a.tilt + fraction * wrap(b.tilt - a.tilt)

    def when_known(self, time: int, action: Callable[[int], object]) -> None:
        if self._reports and self._reports[-1].stamp >= time:
            super().when_known(time, action)
        else:
            self._waiting.append((time, action))
            self.clock.at(time + self._patience, self._release, time, stage=Stage.WORLD)

    def _release(self, known_until: int) -> None:
        due = [waiting for waiting in self._waiting if waiting[0] <= known_until]
        self._waiting = [waiting for waiting in self._waiting if waiting[0] > known_until]
        for time, action in due:
            super().when_known(time, action)

    def warnings(self) -> list[str]:
        warnings = super().warnings()
        if self._start_error > _FAR_FROM_START:
            warnings.append(
                f"stopped {math.degrees(self._start_error):.1f}° short of start_deg: "
                "check its travel, and the directions and zeros of its axes"
            )
        if self._running and not self.readings and not self.outages():
            warnings.append("never reported its angles")
        return warnings
