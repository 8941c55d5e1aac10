"""The `multi_target` estimator: the tracker on the bus."""

from typing import Annotated, ClassVar

from pydantic import Field, Strict

from estimators.base import Estimator, EstimatorSettings, make_track
from estimators.filters.measurements import from_sightings
from estimators.multi_target.inputs import describe, held_height, measures_elevation
from estimators.multi_target.tracker import Tracker, compile_tracker
from estimators.stamps import StampGuard
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Sightings
from hil.settings import Count, NonNegative, Number, Positive, Rate
from hil.specs import PlotSensorSpec, RangeFinderSpec


class MultiTargetSettings(EstimatorSettings):
    process_noise_m2ps3: NonNegative = 4.0
    """Spectral density of acceleration."""
    height_m: Number | None = None
    """The targets' height, if known. It is zero by default when no input measures elevation. Tracks are then 2-D."""
    max_speed_mps: Positive = 400.0
    """The fastest target expected. A new track's unknown velocity has half of this as its deviation."""
    detection_probability: Annotated[float, Strict(), Field(ge=0.1, le=1)] = 0.9
    """How often a sensor is expected to detect a target in its view. It sets what a miss counts against a track."""
    confirm_hits: Count = 3
    """The fewest detections that confirm a track. In clutter it takes more."""
    min_sites: Annotated[int, Strict(), Field(ge=2, le=100)] | None = None
    """How many sensors' bearings must meet to make a track. By default 3 at a held height, and otherwise 2."""
    coast_s: Positive | None = None
    """How long a track lasts with no detection. By default 2 s, or longer if so many misses could be chance."""
    rewind_s: Annotated[NonNegative, Field(le=60)] = 1.0
    """How far behind the newest scan a late one is still used."""
    rate_hz: Rate = 10.0
    """The most often that tracks are published."""


class MultiTarget(Estimator):
    """Tracks any number of targets from radar plots and from bearings of several sites, in clutter."""

    Settings: ClassVar[type[EstimatorSettings]] = MultiTargetSettings
    many_targets = True

    def __init__(self, name: str, settings: MultiTargetSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self._index = {sensor: index for index, sensor in enumerate(dict.fromkeys(settings.inputs))}
        specs = [self.specs[sensor] for sensor in self._index]
        height_m = held_height(specs, settings.height_m)
        self.dimensions = 3 if height_m is None else 2
        self._tracker = Tracker(
            describe(specs),
            process_noise=settings.process_noise_m2ps3,
            height_m=height_m,
            max_speed_mps=settings.max_speed_mps,
            detection_probability=settings.detection_probability,
            confirm_hits=settings.confirm_hits,
            min_sites=settings.min_sites,
            coast_s=settings.coast_s,
            rewind_s=settings.rewind_s,
        )
        ranged = any(isinstance(spec, PlotSensorSpec) and spec.sigma_m is not None for spec in specs)
        self._by_crossing = not ranged and (height_m is None or not any(map(measures_elevation, specs)))
        self._sites = sum(not isinstance(spec, RangeFinderSpec) for spec in specs)
        if self._by_crossing and self._sites == 1:
            raise SettingError(
                "inputs", "one sensor's bearings cannot place many targets; add a site, or give an imager's height_m"
            )
        if self._by_crossing and (settings.min_sites or 0) > self._sites:
            raise SettingError("min_sites", f"only {self._sites} inputs give bearings")
        self._interval = nanoseconds(1 / settings.rate_hz)
        self._quiet = nanoseconds(max(0.1, 1.5 * min(spec.period_s or 0.1 for spec in specs)))
        self._heard = self._due = self.clock.now
        self._scheduled = False
        self._stamps = StampGuard.rewinding(self.clock, settings.rewind_s)

    def prepare(self) -> None:
        compile_tracker()

    def start(self) -> None:
        self.clock.every(seconds(self._quiet), self._coast)

    def metrics(self) -> dict[str, float | None]:
        return self._stamps.metrics() | {"starts": self._tracker.started, "too_late": self._tracker.too_late}

    def warnings(self) -> list[str]:
        notes = [] if self._tracker.started else ["never confirmed a track"]
        if self._by_crossing and self.dimensions == 2 and self._sites == 2:
            notes.append(
                "the azimuths of two sites always cross, so a track may be a ghost; a third site rejects those"
            )
        if late := self._tracker.too_late:
            notes.append(f"{late} scans came more than rewind_s behind the newest and were not used")
        return notes + self._stamps.warnings()

    def receive(self, seen: Sightings) -> None:
        if self._stamps.refuses(seen.stamp):
            return
        labels = [sighting.label for sighting in seen.sightings]
        time_s = seconds(seen.stamp - self.clock.start)
        self._tracker.add(time_s, self._index[seen.sensor], from_sightings(seen), labels)
        self._heard = self.clock.now
        if not self._scheduled:
            # Scans that arrive together are published together.
            self._scheduled = True
            self.clock.at(self._due, self._report)

    def _coast(self) -> None:
        if self.clock.now - self._heard >= self._quiet and self.clock.now >= self._due:
            self._report(seconds(self.clock.now - self.clock.start))

    def _report(self, time_s: float | None = None) -> None:
        now, tracks = self.clock.now, self._tracker.estimates(time_s)
        self._scheduled, self._due = False, now + self._interval
        stamp = self.clock.start + nanoseconds(tracks.time_s)
        made = map(make_track, tracks.ids, tracks.states, tracks.covariances)
        self.publish(stamp, made, coasting_s=max(tracks.time_s - max(self._tracker.detected_s, 0.0), 0.0))
