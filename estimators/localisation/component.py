"""The `localiser` estimator."""

import math

import numpy as np
from msgspec.structs import replace

from estimators.base import Estimator, make_track
from estimators.fix import Unobservable
from estimators.localisation.locator import Locator
from estimators.localisation.messages import Spread
from estimators.localisation.settings import LocaliserSettings
from estimators.observations import Bearings, gather
from estimators.stamps import StampGuard
from estimators.tracking.acquisition import Acquisition
from estimators.tracking.rewind import Rewinder
from hil.clock import SECOND, nanoseconds, seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array, vector
from hil.messages import Cue, Sighting, Sightings
from hil.specs import ImagerSpec, PlotSensorSpec

# The fastest that a line of sight is expected to turn, for linking detections before there is a track.
_MOST_RATE = math.radians(90)
_SPREAD_PERIOD = SECOND // 2
# This many refusals in a row show that a still target is not merely out of sight.
_REFUSALS_TO_RESTART = 5
# Variances that stand for no knowledge and for full knowledge.
_UNKNOWN_M2, _KNOWN = 1e14, 1e-12


class Localiser(Estimator):
    """Locates one ground target from a moving sensor's bearings (Ponda, 2008). It uses no ranges."""

    Settings = LocaliserSettings

    def __init__(self, name: str, settings: LocaliserSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self._inputs = {sensor: self.specs[sensor] for sensor in settings.inputs}
        specs = self._inputs.values()
        for sensor, spec in self._inputs.items():
            if not isinstance(spec, ImagerSpec | PlotSensorSpec):
                raise SettingError("inputs", f"'{sensor}' gives no line of sight")
        flat = all(isinstance(spec, PlotSensorSpec) and spec.sigma_elevation is None for spec in specs)
        self.dimensions = settings.dimensions or (2 if flat else 3)
        self._motion = settings.motion(self.dimensions)
        self._isotropic = any(isinstance(spec, ImagerSpec) for spec in specs)
        period_s = min(spec.period_s or 0.1 for spec in specs)
        self._coast = nanoseconds(settings.coast_s or max(3.0, 6 * period_s))
        self._quiet = nanoseconds(max(0.1, 1.5 * period_s))
        self._published = self._next_spread = self.clock.now
        self._holds_track = False
        self._detected: int | None = None
        self._refusals = 0
        self._stamps = StampGuard.rewinding(self.clock, settings.rewind_s)
        self._counts = dict.fromkeys(("starts", "updates", "refused", "too_late", "unobservable"), 0)
        self._restart(with_prior=True)

    def start(self) -> None:
        self._report(*self._history.newest)
        self.clock.every(seconds(self._quiet) / 2, self._tick)

    def metrics(self) -> dict[str, float | None]:
        """`unobservable` counts the bearings after which the target was still not fixed."""
        return self._stamps.metrics() | self._counts

    def warnings(self) -> list[str]:
        notes = []
        try:
            self._history.newest[1].estimate()
        except Unobservable as why:
            notes.append(f"ended without a track: unobservable: {why}")
        if self.settings.prior and not self._counts["updates"]:
            notes.append("its track is the prior alone: no detection agreed with it")
        if self.settings.label and not (self._counts["updates"] or self._counts["refused"]):
            notes.append(f"no detection was labelled '{self.settings.label}'; the sensor needs labelled = true")
        if late := self._counts["too_late"]:
            notes.append(f"{late} reports were stamped more than rewind_s behind the newest and were not used")
        return notes + self._stamps.warnings()

    def bound_assumptions(self) -> tuple[int, Array | None]:
        settings = self.settings
        dimensions = self.dimensions if settings.height_m is None else 2
        place = settings.prior.sigma_m**2 if settings.prior else _UNKNOWN_M2
        speeds = [max(settings.sigma_mps**2, _KNOWN)] * 2 + [_KNOWN] * (dimensions - 2)
        return dimensions, np.diag([place] * dimensions + speeds)

    def receive(self, seen: Sightings) -> None:
        candidates = [one for one in seen.sightings if self.settings.label in (None, one.label)]
        if not candidates:
            return
        if self._stamps.refuses(seen.stamp):
            return
        earlier = self._history.before(seen.stamp)
        if earlier is None:
            self._counts["too_late"] += 1
            return
        bearings = gather([(seen, one) for one in candidates], self.clock.start)[0]
        assert bearings is not None  # every input measures azimuth
        locator, cue = earlier[1].copy(), None
        locator.advance(float(bearings.time_s[0]))
        if locator.started:
            surprises = locator.surprise(bearings)
            index = int(surprises.argmin())
            if not surprises[index] <= self.settings.gate_sigma**2:
                self._counts["refused"] += 1
                self._refusals += 1
                return
        elif cue := self._linked(seen, candidates):
            index = int((bearings.axes[:, 0] @ cue.direction).argmax())
        else:
            return
        locator.update(bearings, index)
        self._history.insert(seen.stamp, (bearings, index), locator)
        self._counts["updates"] += 1
        self._counts["unobservable"] += not locator.started
        self._detected, self._refusals = self.clock.now, 0
        self._report(*self._history.newest, cue)

    def _restart(self, with_prior: bool) -> None:
        settings = self.settings
        prior, ground = None, None if settings.height_m is None else (settings.height_m, settings.sigma_height_m)
        if self.dimensions == 2:
            ground = ground[0] if ground else settings.prior.position_m[2] if settings.prior else 0.0, 0.0
        if with_prior and settings.prior:
            axes = 2 if ground else 3
            prior = settings.prior.position_m[:axes], settings.prior.sigma_m**2 * np.eye(axes)
        locator = Locator(
            settings.method,
            prior=prior,
            ground=ground,
            motion=self._motion,
            isotropic=self._isotropic,
            particles=settings.particles,
            window=settings.window,
            random=self.random,
        )
        rewind = nanoseconds(settings.rewind_s)
        # With no prior to date, the history opens early enough to take what is already on its way.
        stamp = self.clock.now if prior else self.clock.now - max(rewind, self._coast)
        locator.advance(seconds(stamp - self.clock.start))
        self._history: Rewinder[Locator, tuple[Bearings, int]] = Rewinder(stamp, locator, rewind, _redo)
        self._chains = {name: Acquisition({name: spec}, 0.0, _MOST_RATE, None) for name, spec in self._inputs.items()}
        self._detected, self._refusals = None, 0

    def _linked(self, seen: Sightings, candidates: list[Sighting]) -> Cue | None:
        """The direction of a detection that continues earlier ones. One false bearing would spoil the first fit."""
        chains = self._chains[seen.sensor]
        chains.add(replace(seen, sightings=tuple(replace(one, range_m=None) for one in candidates)))
        stamp, cue = chains.cue(seen.stamp) or (None, None)
        return cue if stamp == seen.stamp else None

    def _report(self, stamp: int, locator: Locator, cue: Cue | None = None) -> None:
        now = self._published = self.clock.now
        self._counts["starts"] += locator.started and not self._holds_track
        self._holds_track = locator.started
        if not locator.started:
            self.publish(stamp if cue else now, (), cue)
            return
        state, covariance = locator.estimate()
        if now >= self._next_spread:
            cloud = locator.cloud(self.settings.shared_particles) if self.settings.shared_particles else None
            self._next_spread = now + _SPREAD_PERIOD
            if cloud is not None or any(self._motion.drifts):
                offsets = () if cloud is None else tuple(map(vector, (cloud - state[:3]).round(3)))
                self.bus.publish(
                    Spread(source=self.name, stamp=stamp, drift_m2ps=self._motion.drifts, particles_m=offsets)
                )
        coasting_s = seconds(now - (self.clock.start if self._detected is None else self._detected))
        self.publish(stamp, [make_track(self._counts["starts"], state, covariance)], None, coasting_s)

    def _tick(self) -> None:
        """Coast, and give up a target that has gone."""
        now, (stamp, locator) = self.clock.now, self._history.newest
        may_move = self._motion.size > 3 or any(self._motion.drifts)
        is_overdue = self._detected is not None and now - self._detected > self._coast
        if is_overdue and (may_move or self._refusals >= _REFUSALS_TO_RESTART):
            self._restart(with_prior=False)
            self._report(*self._history.newest)
        elif now - self._published >= self._quiet:
            locator, stamp = locator.copy(), max(stamp, now)
            locator.advance(seconds(stamp - self.clock.start))
            self._report(stamp, locator)


def _redo(locator: Locator, _: float, bearing: tuple[Bearings, int]) -> Locator:
    locator = locator.copy()
    locator.update(*bearing)
    return locator
