"""The `single_range` estimator."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimators.base import Estimator, EstimatorSettings, make_track
from estimators.single_range.fusion import ParallelFilters, Quality, RangeRequests
from estimators.single_range.linking import Linker
from estimators.single_range.passive import triangulate
from estimators.single_range.refinement import Refinement
from estimators.single_range.smoother import Reference
from estimators.stamps import StampGuard
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array, direction, vector
from hil.messages import Cue, Fire, Sightings
from hil.settings import Count, Names, NonNegative, Positive
from hil.specs import ImagerSpec, PlatformSpec, RangeFinderSpec, Spec

_SITE_M = 5.0  # devices this close together are at one site
_TRIANGULATE_EVERY_S = 1.0


class SingleRangeSettings(EstimatorSettings):
    method: Literal["refined", "miv", "generated", "pseudolinear"] = "refined"
    """The maximum-likelihood fit, or the parallel Kalman filters with one of three kinds of instrument."""
    drives: Annotated[str | None, Names(("sensors",))] = None
    """The range finder among `inputs` that it fires. Without one it uses whatever ranges come."""
    range_after_s: NonNegative = 10.0
    """How long it follows the target's bearing before it takes the first range."""
    range_interval_s: Positive = 2.0
    """The least time between shots."""
    quality_deg: Positive | None = None
    """A mean bearing residual above this asks for another range. By default five deviations of that mean."""
    quality_frames: Annotated[Count, Field(le=1000)] = 15
    """How many of an imager's frames the residual is averaged over."""
    bearing_noise_deg2ps3: Positive = 0.003
    """Spectral density of the bearing's acceleration, for following the target before its range is known."""
    window_s: Annotated[Positive, Field(ge=2, le=600)] = 60.0
    """How far back the `refined` fit reaches. It takes a new range before the last one is that old."""
    coast_s: Positive = 3.0
    """How long a track lasts with no detection."""


class SingleRange(Estimator):
    """Tracks a steady target from a fixed site with two imagers and as few laser shots as it can (Rea, 2000).

    A third imager elsewhere can stand in for the laser.
    """

    Settings = SingleRangeSettings

    def __init__(self, name: str, settings: SingleRangeSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self._imagers, self._site = _arrange(settings, self.specs)
        threshold = None if settings.quality_deg is None else math.radians(settings.quality_deg)
        self._quality = Quality(threshold, settings.quality_frames)
        self._laser = RangeRequests(settings.range_interval_s)
        self._stamps = StampGuard(self.clock)
        self._counts = dict.fromkeys(("starts", "requests", "ranges", "unobservable"), 0)
        self._obstacle: str | None = "no imager followed a target for five frames"
        self._reset()

    def _reset(self) -> None:
        settings = self.settings
        noise = math.radians(1) ** 2 * settings.bearing_noise_deg2ps3
        self._here, self._there = Linker(noise, settings.coast_s), Linker(noise, settings.coast_s)
        self._method: Refinement | ParallelFilters
        if settings.method == "refined":
            self._method = Refinement(self._quality, window_s=settings.window_s)
        else:
            self._method = ParallelFilters(self.random, instrument=settings.method, quality=self._quality)
        self._found: int | None = None
        self._detected = self._newest = 0
        self._triangulated_s = -math.inf
        self._ranged = self._tracked = False

    def start(self) -> None:
        self.clock.every(min(self.settings.coast_s / 4, 0.25), self._check_silence)

    def metrics(self) -> dict[str, float | None]:
        """`unobservable` counts the frames that had a range and yet gave no track."""
        return self._stamps.metrics() | self._counts

    def warnings(self) -> list[str]:
        notes = [] if self._obstacle is None else [f"ended without a track: {self._obstacle}"]
        return notes + self._stamps.warnings()

    def receive(self, seen: Sightings) -> None:
        if not seen.sightings or self._stamps.refuses(seen.stamp):
            return
        time_s = seconds(seen.stamp - self.clock.start)
        offset = seen.origin_m - self._site
        if seen.sensor not in self._imagers:
            self._take_range(time_s, seen, offset)
        elif (imager := self._imagers.index(seen.sensor)) == 2:
            self._take_third(time_s, seen, offset)
        elif picked := self._here.pick(time_s, seen):
            if isinstance(self._method, Refinement):
                self._method.add_bearing(imager, time_s, *picked, vector(offset))
            else:
                self._method.add_bearing(imager, time_s, *picked)
            self._found = self._found if self._found is not None else self.clock.now
            self._detected, self._newest = self.clock.now, max(self._newest, seen.stamp)
            self._report()
            self._ask_for_range()
        elif self._found is not None and not self._here.confirmed:
            self._lose()

    def _due(self) -> bool:
        return self._found is not None and self.clock.now - self._found >= nanoseconds(self.settings.range_after_s)

    def _take_range(self, time_s: float, seen: Sightings, offset: Array) -> None:
        range_m, sigma_m = seen.sightings[0].range_m, math.sqrt(seen.sightings[0].range_variance)
        if self._found is None or not range_m:
            return
        self._ranged = True
        self._counts["ranges"] += 1
        if isinstance(self._method, Refinement):
            self._method.add_range(time_s, range_m, sigma_m, vector(offset))
            return
        ray, doubt = self._here.filter.at(time_s)
        beam = ray if seen.boresight is None else direction(*seen.boresight)
        # A return shows only that the beam touched the target. How far off centre is judged from the imagers.
        pointing = math.hypot(math.sqrt(seen.boresight_variance), doubt, math.dist(beam, ray))
        reference = Reference.ranged(time_s, beam, range_m, max(sigma_m, 1e-3), pointing)
        self._method.add_position(reference._replace(position_m=reference.position_m + offset))

    def _take_third(self, time_s: float, seen: Sightings, offset: Array) -> None:
        picked = self._there.pick(time_s, seen)
        if picked is None or self._found is None:
            return
        if isinstance(self._method, Refinement):
            self._ranged = True
            self._method.add_bearing(2, time_s, *picked, vector(offset))
        elif self._due() and time_s >= self._triangulated_s + _TRIANGULATE_EVERY_S:
            self._triangulated_s = time_s
            reference = triangulate(time_s, self._here.filter, self._there.filter, offset)
            if np.isfinite(reference.position_m).all():
                self._ranged = True
                self._method.add_position(reference)

    def _ask_for_range(self) -> None:
        method = self._method
        again = method.wants_range if isinstance(method, Refinement) else method.poor
        wanted = self.settings.drives and (again if self._ranged else self._due())
        if wanted and self._laser.grant(seconds(self.clock.now - self.clock.start), True):
            self._counts["requests"] += 1
            self.bus.publish(Fire(source=self.name, to=self.settings.drives, stamp=self.clock.now))

    def _report(self) -> None:
        time_s = seconds(self._newest - self.clock.start)
        motion = self._method.estimate(time_s)
        if motion is not None and motion.observable:
            self._counts["starts"] += not self._tracked
            self._tracked, self._obstacle = True, None
            state = motion.state + np.concatenate((self._site, np.zeros(3)))
            self.publish(self._newest, [make_track(self._counts["starts"], state, motion.covariance)])
            return
        if not self._ranged:
            self._obstacle = "it had no range"
        elif motion is None and isinstance(self._method, ParallelFilters):
            self._obstacle = "one of the two imagers saw nothing after the range"
        else:
            self._counts["unobservable"] += 1
            self._obstacle = "unobservable: the bearings do not show the speed along them, as with a radial target"
        ray = self._here.filter.at(time_s)[0]
        self.publish(self._newest, (), Cue(vector(self._site), vector(ray), vector(self._here.filter.rate)))

    def _check_silence(self) -> None:
        if self._found is not None and seconds(self.clock.now - self._detected) > self.settings.coast_s:
            self._lose()

    def _lose(self) -> None:
        self.publish(self._newest + self.clock.now - self._detected, ())
        self._obstacle = "the imagers lost the target"
        self._reset()


def _arrange(settings: SingleRangeSettings, specs: Mapping[str, Spec]) -> tuple[list[str], Array]:
    """The imagers among the inputs, with the site's two first, and where the site is."""
    places = {}
    for name in settings.inputs:
        spec = specs[name]
        if not isinstance(spec, ImagerSpec | RangeFinderSpec):
            raise SettingError("inputs", f"'{name}' is neither an imager nor a range finder")
        while spec.mount is not None:
            spec = specs[spec.mount]
        if isinstance(spec, PlatformSpec):
            raise SettingError("inputs", f"'{name}' is on a platform, and this method needs a fixed site")
        places[name] = spec.placement.position
    imagers = [name for name in places if isinstance(specs[name], ImagerSpec)]
    if len(imagers) not in (2, 3) or math.dist(places[imagers[0]], places[imagers[1]]) > _SITE_M:
        raise SettingError("inputs", f"name two imagers within {_SITE_M:g} m of each other, then at most one more")
    apart = {name for name, place in places.items() if math.dist(place, places[imagers[0]]) > _SITE_M}
    if apart != set(imagers[2:]):
        raise SettingError("inputs", "a range finder must be at the first two imagers' site, and a third imager away")
    if len(places) == 2:
        raise SettingError("inputs", "bearings from one fixed site give no range; add a range finder or a third imager")
    if settings.drives is not None and (settings.drives in imagers or settings.drives not in places):
        raise SettingError("drives", f"'{settings.drives}' is not a range finder among the inputs")
    return imagers, places[imagers[0]]
