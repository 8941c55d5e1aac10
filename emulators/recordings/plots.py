"""Radars and bearing sensors that play back recorded plots."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from emulators.radar import BearingSensorSettings, PlotSensor, RadarSettings
from emulators.recordings.formats.quantities import Wanted, usual_key
from emulators.recordings.playback import RecordedDevice
from emulators.recordings.settings import RecordingSettings
from emulators.world import World
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Plot, Plots


class RecordedBearingSensorSettings(RecordingSettings, BearingSensorSettings):
    pass


class RecordedRadarSettings(RecordingSettings, RadarSettings):
    pass


class RecordedBearingSensor(RecordedDevice, PlotSensor):
    """Reports recorded bearings. Rows with one time are one scan, and a row with a time alone is an empty scan."""

    Settings: ClassVar[type[BearingSensorSettings]] = RecordedBearingSensorSettings
    emulation_only = ("phase_s", "detection_probability", "reference_range_m", "clutter_per_scan", "horizon")

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        if settings.rotating and "rate_hz" not in settings.model_fields_set:
            raise SettingError("rate_hz", "a rotating sensor needs its turns a second, which its plots do not show")
        needed = ["azimuth", *["range"] * (self.sigma_m is not None)]
        self.load_detections(
            Wanted((tuple(needed),), ("elevation",) * (settings.dimensions == 3) + ("range_rate",) * (len(needed) > 1))
        )
        self._settle_quantities()
        columns = self.table.columns
        columns["azimuth"] %= math.tau
        blank = np.isnan(columns["azimuth"]) & self.table.lacks(needed[-1])
        if "range" in columns:
            columns["range"][columns["range"] <= 0] = np.nan
        # A plot that lacks a part is emptied rather than removed, since its scan still took place.
        partial = self.table.lacks(*needed, "elevation") & ~blank
        columns["azimuth"][partial] = np.nan
        self.flaws.count("unusable_rows", partial.sum(), "plots that lack an angle or a positive range")
        self.spec = replace(self.spec, period_s=self.period_s(), sigma_elevation=self.sigma_elevation)  # type: ignore[call-arg]
        bench.specs[name] = self.spec
        self.trim()
        self._plots = 0

    def _settle_quantities(self) -> None:
        """Make the data sheet and the table agree on what is measured."""
        settings, columns = self.settings, self.table.columns
        for key, quantity, promised in (
            ("dimensions", "elevation", settings.dimensions == 3 and "dimensions" in settings.model_fields_set),
            ("sigma_mps", "range_rate", self.sigma_mps is not None),
        ):
            if promised and quantity not in columns:
                raise SettingError(key, f"{self.table.path} has no column {usual_key(quantity)}; name it in `columns`")
        if self.sigma_elevation is not None and "elevation" not in columns:
            self.sigma_elevation = None
            self.flaws.notes.append("has no elevation, so the sensor is 2-D; dimensions = 2 says so")
        if self.sigma_mps is None and not np.isnan(columns.pop("range_rate", np.nan)).all():
            self.flaws.notes.append("its range rates are not played until sigma_mps gives their noise")

    def messages(self) -> Iterator[Plots]:
        for stamp, plots in self.grouped(Plot, ("azimuth", "elevation", "range", "range_rate", "label"), 1):
            yield Plots(source=self.name, stamp=stamp, plots=plots)

    def play(self, message: Plots) -> None:
        self._plots += len(message.plots)
        super().play(message)

    def metrics(self) -> dict[str, float | None]:
        return {"scans": None if self.settings.rotating else self.played, "plots": self._plots} | super().metrics()


class RecordedRadar(RecordedBearingSensor):
    """Reports recorded plots with their ranges, such as a radar's or a total station's."""

    Settings = RecordedRadarSettings
