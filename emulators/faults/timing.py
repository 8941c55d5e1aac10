"""Faults in when reports are stamped, when they arrive, and whether they do."""

from collections.abc import Iterable
from typing import Annotated

from msgspec.structs import replace
from pydantic import Field

from emulators.device import Device, Latency
from emulators.faults.base import FaultSettings, ReportFault
from hil.bus import InFlight
from hil.clock import nanoseconds, seconds
from hil.messages import Bias, Message
from hil.settings import Number, Probability


class ClockSettings(FaultSettings):
    """Stamp = time + offset + drift × time, with time read from the bench clock."""

    offset_s: Annotated[Number, Field(ge=-1e9, le=1e9)] = 0.0
    drift_ppm: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0.0
    jitter_s: Latency = 0.0
    """Deviation of a white error in each stamp."""


class ClockFault(ReportFault):
    """The device's clock is wrong. Its reports arrive when they would have."""

    Settings = ClockSettings
    order = 3

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if level := self.profile.level(report.stamp):
            settings = self.settings
            error_s = settings.offset_s + self.random.normal(0.0, settings.jitter_s)
            error = nanoseconds(level * error_s) + round(level * settings.drift_ppm * 1e-6 * report.stamp)
            self.affected += error != 0
            report = replace(report, stamp=report.stamp + error)
        return ((report, arrival),)

    def warnings(self) -> list[str]:
        drifted_s = self.settings.drift_ppm * 1e-6 * seconds(self.clock.start)
        if abs(drifted_s + self.settings.offset_s) <= max(abs(self.settings.offset_s), 1.0):
            return super().warnings()
        cure = f"add {-drifted_s:.6f} to offset_s to count it from start_s"
        return [f"drift counts from bench time zero, so it had reached {drifted_s:.6g} s at the start; {cure}"]

    def injected(self, time: int) -> Bias:
        level = self.profile.level(time)
        return Bias(clock_s=level * self.settings.offset_s, drift=level * self.settings.drift_ppm * 1e-6)


class DelaySettings(FaultSettings):
    latency_s: Latency = 0.0
    jitter_s: Latency = 0.0
    """A further delay, anywhere from zero to this. Above the device's period, it reorders reports."""


class Delay(ReportFault):
    """Reports arrive later, with their stamps unchanged."""

    Settings = DelaySettings
    order = 2

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if level := abs(self.profile.level(report.stamp)):
            delay = nanoseconds(level * (self.settings.latency_s + self.settings.jitter_s * self.random.random()))
            self.affected += delay > 0
            arrival += delay
        return ((report, arrival),)


class ChanceSettings(FaultSettings):
    probability: Probability = 1.0
    """For each report."""


class Dropout(ReportFault):
    """Reports are lost."""

    Settings = ChanceSettings
    order = 2

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if self.happens(report.stamp, self.settings.probability):
            self.affected += 1
            return ()
        return ((report, arrival),)


class DuplicateSettings(ChanceSettings):
    latency_s: Latency = 0.0
    """How long after the report its copy arrives."""


class Duplicate(ReportFault):
    """Reports arrive twice."""

    Settings = DuplicateSettings
    order = 2

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if self.happens(report.stamp, self.settings.probability):
            self.affected += 1
            return (report, arrival), (replace(report), arrival + nanoseconds(self.settings.latency_s))
        return ((report, arrival),)
