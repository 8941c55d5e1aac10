"""Faults that add noise, outliers and false detections to reports, or leave them stuck."""

import math
from collections.abc import Iterable
from typing import Annotated, Any

from msgspec.structs import replace
from pydantic import Field

from emulators.device import Device
from emulators.faults.base import FaultSettings, ReportFault
from emulators.faults.channels import UNITS, changed, channels, in_si
from emulators.imager.component import Imager
from emulators.radar import PlotSensor
from emulators.world import World
from hil.bus import InFlight
from hil.clock import nanoseconds
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Centroid, Centroids, Message, Plots, Range
from hil.settings import NonNegative, Probability

# For a user's own range finder that has no max_range_m.
_REACH_M = 1000.0


class _SizedByUnit(ReportFault):
    """A fault with one size for each unit, such as `sigma_px` and `sigma_deg`, which acts on every channel in it."""

    prefix: str

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        self._sizes: dict[str, dict[str, float]] = {}
        super().__init__(name, settings, bench, world)

    def attach(self, device: Device) -> None:
        keys = {channel: f"{self.prefix}_{UNITS[channel]}" for channel in channels(device)}
        self.require(device, keys, "a device that reports measurements")
        choice = " or ".join(dict.fromkeys(keys.values()))
        given = {key for key in self.settings.model_fields_set if key.startswith(self.prefix)}
        if not given:
            raise SettingError("on", f"say how large the fault is on '{device.name}', with {choice}")
        for key in sorted(given):
            self.require(device, key in keys.values(), f"a size given as {choice}", key)
        sizes = {channel: in_si(channel, getattr(self.settings, key)) for channel, key in keys.items()}
        self._sizes[device.name] = {channel: size for channel, size in sizes.items() if size}
        super().attach(device)


class NoiseSettings(FaultSettings):
    sigma_px: NonNegative = 0.0
    sigma_deg: NonNegative = 0.0
    sigma_m: NonNegative = 0.0
    sigma_mps: NonNegative = 0.0


class Noise(_SizedByUnit):
    """White noise on top of the device's own, of which the estimators are not told."""

    Settings = NoiseSettings
    prefix = "sigma"

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if level := abs(self.profile.level(report.stamp)):
            sizes = self._sizes[device.name]
            noisy = changed(device, report, sizes, lambda key, value: value + self.random.normal(0, level * sizes[key]))
            self.affected += noisy != report
            report = noisy
        return ((report, arrival),)


class OutlierSettings(FaultSettings):
    probability: Probability = 0.05
    """For each report."""
    size_px: NonNegative = 0.0
    size_deg: NonNegative = 0.0
    size_m: NonNegative = 0.0
    size_mps: NonNegative = 0.0


class Outlier(_SizedByUnit):
    """Now and then, a report's values are out by the size, one way or the other."""

    Settings = OutlierSettings
    prefix = "size"

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if self.happens(report.stamp, self.settings.probability):
            sizes = self._sizes[device.name]
            wild = changed(device, report, sizes, lambda key, value: value + sizes[key] * self._either_sign())
            self.affected += wild != report
            report = wild
        return ((report, arrival),)

    def _either_sign(self) -> int:
        return 1 if self.random.random() < 0.5 else -1


class Stuck(ReportFault):
    """The device repeats its last values under fresh stamps."""

    order = 1

    def __init__(self, name: str, settings: FaultSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._held: dict[str, Message] = {}

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if self.is_on(report.stamp) and device.name in self._held:
            self.affected += 1
            return ((replace(self._held[device.name], stamp=report.stamp), arrival),)
        self._held[device.name] = report
        return ((report, arrival),)


class ClutterSettings(FaultSettings):
    per_report: Annotated[NonNegative, Field(le=10_000)] = 1.0
    """The mean number of false detections added to each frame or scan."""


class Clutter(ReportFault):
    """False detections, Poisson in number, spread evenly over the frame or the coverage."""

    Settings = ClutterSettings

    def attach(self, device: Device) -> None:
        self.require(device, isinstance(device, Imager | PlotSensor), "a built-in imager, radar or bearing sensor")
        super().attach(device)

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if isinstance(device, PlotSensor) and device.settings.rotating and device.emulated:
            return [(report, arrival), *self._next_turn(device, report, arrival)]
        count = self.random.poisson(abs(self.profile.level(report.stamp)) * self.settings.per_report)
        self.affected += count > 0
        if count and isinstance(report, Plots) and isinstance(device, PlotSensor):
            plots = sorted((*report.plots, *device.false_plots(count, self.random)), key=lambda plot: plot.azimuth)
            report = replace(report, plots=tuple(plots))
        elif count and isinstance(report, Centroids) and isinstance(device, Imager):
            pixels = self.random.random((count, 2)) * device.lens.size_px - 0.5
            centroids = [*report.centroids, *(Centroid(u, v) for u, v in pixels.tolist())]
            report = replace(report, centroids=tuple(centroids[i] for i in self.random.permutation(len(centroids))))
        return ((report, arrival),)

    def _next_turn(self, sensor: PlotSensor, report: Message, arrival: int) -> list[InFlight]:
        """A scan ends with one empty report. The next scan's false plots are each sent as the beam passes them."""
        if not isinstance(report, Plots) or report.plots:
            return []
        turn_s = sensor.spec.period_s or 0.0
        peak = max(abs(self.profile.level(report.stamp)), 1.0)
        swept: list[InFlight] = []
        for plot in sensor.false_plots(self.random.poisson(peak * self.settings.per_report), self.random):
            wait = nanoseconds(turn_s * plot.azimuth / math.tau)
            if peak * self.random.random() < abs(self.profile.level(report.stamp + wait)):
                swept.append((replace(report, stamp=report.stamp + wait, plots=(plot,)), arrival + wait))
        self.affected += bool(swept)
        return swept


class FalseReturnsSettings(FaultSettings):
    probability: Probability = 0.1
    """For each shot."""


class FalseReturns(ReportFault):
    """Dust, rain or a bird answers first: a range anywhere short of the target's, or of the limit after a miss."""

    Settings = FalseReturnsSettings

    def attach(self, device: Device) -> None:
        self.require(device, device.reports is Range, "a range finder")
        super().attach(device)

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        if isinstance(report, Range) and self.happens(report.stamp, self.settings.probability):
            self.affected += 1
            range_m = (1 - self.random.random()) * (report.range_m or getattr(device.settings, "max_range_m", _REACH_M))
            report = replace(report, range_m=range_m, label=None)
        return ((report, arrival),)
