"""The `cartesian` and `spherical` estimators."""

import math
from typing import Any, ClassVar

import numpy as np

from estimators.base import Estimator, EstimatorSettings
from estimators.filters.filter import Belief
from estimators.filters.measurements import from_sightings
from estimators.sight.mounts import ReportedMount
from estimators.stamps import StampGuard
from estimators.tracking.acquisition import Acquisition
from estimators.tracking.blemishes import Blemishes
from estimators.tracking.clutter import Clutter
from estimators.tracking.coverage import in_view, newest_pose
from estimators.tracking.health import HealthMonitor
from estimators.tracking.recovery import Recovery, Step, Steps
from estimators.tracking.rewind import Rewinder, late_warnings
from estimators.tracking.settings import CartesianSettings, SphericalSettings
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array, Vector, vector
from hil.messages import Health, Sightings, Track
from hil.specs import ImagerSpec, PlotSensorSpec, RangeFinderSpec

# Persistent detections are followed out to this many gates.
_REACH = 3.0
# A lone laser range must lie within this part of the gate. A false one that got in would have seconds to do harm,
# whereas doubting a true one costs a shot.
_LONE_RANGE = 2 / 3
# This many refused ranges in a row, if they agree with one another, outvote the track.
_RANGES_TO_OUTVOTE = 3
# A track whose deviation reaches this part of its range no longer says where the target is.
_VAGUEST = 0.5


class Cartesian(Estimator):
    """An EKF, UKF or IMM on position and velocity, for one target and any mix of bearings and ranges."""

    Settings: ClassVar[type[EstimatorSettings]] = CartesianSettings
    spherical = False

    def __init__(self, name: str, settings: CartesianSettings | SphericalSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self._inputs = inputs = {sensor: self.specs[sensor] for sensor in settings.inputs}
        aiming = [spec for spec in inputs.values() if not isinstance(spec, RangeFinderSpec)]
        if not aiming:
            raise SettingError(
                "inputs", "ranges alone cannot place a target; add an imager, a radar or a bearing sensor"
            )
        flat = all(isinstance(spec, PlotSensorSpec) and spec.sigma_elevation is None for spec in aiming)
        self.dimensions = settings.dimensions or (2 if flat else 3)
        self.mode_names = tuple(settings.models) if len(settings.models) > 1 else ()
        self._height = None if settings.height_m is None else (settings.height_m, max(settings.sigma_height_m, 1e-3))
        if self.dimensions == 2:
            self._height = settings.height_m or 0.0, 1e-3
        self._filter = settings.make_filter(
            spherical=self.spherical, unscented=settings.filter == "ukf", level=self._height is not None
        )
        self._gate = settings.gate_sigma**2
        period_s = min(spec.period_s or 0.1 for spec in aiming)
        self._coast = nanoseconds(settings.coast_s or max(3.0, 6 * period_s))
        self._quiet = nanoseconds(max(0.1, 1.5 * period_s))
        self._far = self._gate * _REACH**2
        self._clutter = {sensor: Clutter(spec) for sensor, spec in inputs.items()}
        self._acquisition = self._new_acquisition()
        self._health = HealthMonitor(inputs, self.clock.now, self._announce) if settings.health else None
        self._mounts = {sensor: ReportedMount(sensor, self.specs, self.bus) for sensor in inputs}
        self._blemishes = {
            sensor: Blemishes(spec, self.specs, self._mounts[sensor])
            for sensor, spec in inputs.items()
            if isinstance(spec, ImagerSpec)
        }
        self._recoveries: dict[str, Recovery] = {}
        self._history: Rewinder[Belief, Step] | None = None
        self._centre = ""  # the sensor that spherical coordinates follow
        self._detected = self._published = self.clock.now
        self._latest: dict[str, Sightings] = {}
        self._outside: set[str] = set()
        self._refused_ranges: list[tuple[int, float]] = []
        self._counts = dict.fromkeys(("starts", "updates", "refused", "reordered", "too_late"), 0)
        self._stamps = StampGuard.rewinding(self.clock, settings.rewind_s)

    def prepare(self) -> None:
        self._filter.compile()

    def start(self) -> None:
        first = self._inputs[self.settings.inputs[0]]
        if self.settings.prior and first.mount is None:
            self._begin_from_prior(self.settings.inputs[0], vector(first.placement.position))
        self.clock.every(seconds(self._quiet) / 2, self._tick)

    def metrics(self) -> dict[str, float | None]:
        return {**self._counts, **self._stamps.metrics()}

    def warnings(self) -> list[str]:
        notes = [] if self._counts["starts"] else [f"never started a track: {self._acquisition.obstacle}"]
        return notes + late_warnings(self._counts["too_late"]) + self._stamps.warnings()

    def bound_assumptions(self) -> tuple[int, Array | None]:
        dimensions, prior = 2 if self._height else 3, self.settings.prior
        if prior is None:
            return dimensions, None
        return dimensions, np.diag(np.repeat([prior.sigma_m**2, max(prior.sigma_mps**2, 1e-12)], dimensions))

    def receive(self, seen: Sightings) -> None:
        self._latest[seen.sensor] = seen
        if self.settings.prior and not self._counts["starts"]:
            # Spherical coordinates need a centre, and only a report says where a moving sensor is.
            self._begin_from_prior(seen.sensor, seen.origin_m)
        if self._stamps.refuses(seen.stamp):
            return
        recovery, blemishes = self._recoveries.get(seen.sensor), self._blemishes.get(seen.sensor)
        healthy = recovery is not None and seen.stamp <= recovery.due
        if blemishes and (blemishes.spots or len(seen.sightings) > healthy):
            seen = blemishes.sift(seen, healthy=healthy, coasting=recovery is not None and not healthy)
        if self._history is None:
            self._acquire(seen)
        elif seen.sightings:
            self._update(self._history, seen, recovery)
        elif self._health:
            self._health.missed(seen.sensor)

    def _new_acquisition(self) -> Acquisition:
        settings = self.settings
        limits = settings.max_speed_mps, math.radians(settings.max_rate_dps)
        return Acquisition(self._inputs, *limits, self._height, settings.agility(), self._clutter)

    def _acquire(self, seen: Sightings) -> None:
        self._acquisition.add(seen)
        if start := self._acquisition.start(seen.stamp):
            self._centre = start.seen.sensor
            self._begin(start.stamp, start.state, start.covariance, start.seen.origin_m, start.turn_rate)
        elif cue := self._acquisition.cue(seen.stamp):
            self._published = self.clock.now
            self.publish(cue[0], (), cue[1])

    def _begin_from_prior(self, sensor: str, origin_m: Vector) -> None:
        prior = self.settings.prior
        state = np.array([*prior.position_m, *prior.velocity_mps])
        variances = np.repeat([prior.sigma_m**2, prior.sigma_mps**2], 3)
        if self._height:
            state[2], variances[2], state[5], variances[5] = self._height[0], self._height[1] ** 2, 0.0, 0.0
        self._centre = sensor
        self._begin(self.clock.start, state, np.diag(variances), origin_m)

    def _begin(self, stamp: int, state: Array, covariance: Array, origin_m: Vector, turn_rate: float = 0.0) -> None:
        belief = self._filter.start(state, covariance, origin_m, turn_rate)
        self._history = Rewinder(stamp, belief, nanoseconds(self.settings.rewind_s), self._redo)
        self._counts["starts"] += 1
        self._detected = self.clock.now
        self._recoveries = {
            sensor: Recovery(spec, self._clutter[sensor], self._filter, (self._gate, self._far), stamp)
            for sensor, spec in self._inputs.items()
            if not isinstance(spec, RangeFinderSpec)
        }
        self._outside.clear()
        self._refused_ranges.clear()
        if self._health:
            self._health.restart(self.clock.now)
        self._report(stamp, belief)

    def _redo(self, belief: Belief, dt_s: float, step: Step) -> Belief:
        return self._filter.step(belief, dt_s, step[0], self._gate, math.inf, step[1]).belief

    def _update(self, history: Rewinder[Belief, Step], seen: Sightings, recovery: Recovery | None) -> None:
        earlier = history.before(seen.stamp)
        if earlier is None:
            self._counts["too_late"] += history.too_late(seen.stamp)
            return
        sensor, health, first, far = seen.sensor, self._health, seen.sightings[0], self._far
        lone = self._gate * (_LONE_RANGE**2 if first.azimuth is None else 1.0)
        reach = -1.0 if health and not health.usable(sensor) else far if sensor in self._outside else lone
        rows = from_sightings(seen)
        origin_m = seen.origin_m if sensor == self._centre else None
        dt_s = seconds(seen.stamp - earlier[0])
        belief, nearest, surprise, _ = self._filter.step(earlier[1], dt_s, rows, self._gate, reach, origin_m)
        if lone < surprise <= far:
            self._outside.add(sensor)
        else:
            self._outside.discard(sensor)
        near = heard = surprise <= far
        taken = surprise <= reach
        steps: Steps = ()
        if recovery and seen.stamp > recovery.due and reach > 0:
            steps = recovery.confirmed(seen, (rows, origin_m), self._filter.predict(earlier[1], dt_s, origin_m))
            near = taken = bool(steps)
            heard = heard and (taken or recovery.promising(seen.stamp))
        if recovery and len(rows) > near:
            self._clutter[sensor].add(seen.stamp, len(rows) - near)
        if health and heard:
            values = 4 - (first.azimuth, first.elevation, first.range_m, first.range_rate_mps).count(None)
            health.heard(sensor, self.clock.now, surprise / values)
        elif health:
            health.missed(sensor)
        if not taken:
            self._counts["refused"] += 1
            if first.azimuth is None and first.range_m is not None:
                self._refuse_range(history, seen, first.range_m, first.range_variance)
            return
        self._counts["updates"] += 1
        self._counts["reordered"] += seen.stamp < history.newest[0]
        if recovery:
            self._detected = self.clock.now
            recovery.held(seen.stamp)
        if first.range_m is not None:
            self._refused_ranges.clear()
        if steps:
            for stamp, step in steps:
                history.add(stamp, step)
        elif len(rows) == 1:
            history.insert(seen.stamp, (rows, origin_m), belief)
        else:
            history.insert(seen.stamp, (rows[nearest : nearest + 1], origin_m), belief)
            if sensor in self._blemishes:
                self._blemishes[sensor].blame_all_but(nearest)
        self._report(*history.newest)

    def _refuse_range(self, history: Rewinder[Belief, Step], seen: Sightings, range_m: float, variance: float) -> None:
        """A track begun on a false return has the right direction and the wrong scale. Rescale it if outvoted."""
        refused = self._refused_ranges
        if refused:
            limit = self.settings.max_speed_mps * abs(seconds(seen.stamp - refused[-1][0])) + 6 * math.sqrt(variance)
            if abs(range_m - refused[-1][1]) > limit:
                refused.clear()
        refused.append((seen.stamp, range_m))
        stamp, belief = history.newest
        state, covariance, _ = self._filter.estimate(belief)
        offset = state[:3] - seen.origin_m
        distance = float(np.linalg.norm(offset))
        elsewhere = (other for other in self._latest.values() if other.sightings)
        triangulated = any(math.dist(other.origin_m, seen.origin_m) > 0.01 * distance for other in elsewhere)
        if len(refused) < _RANGES_TO_OUTVOTE or triangulated or self._height or min(range_m, distance) <= 0:
            return
        scale, along = range_m / distance, np.outer(offset, offset) / distance**2
        drift = np.array(seen.origin_velocity_mps)
        state = np.concatenate([seen.origin_m + scale * offset, drift + scale * (state[3:] - drift)])
        across = np.kron(np.eye(2), np.eye(3) - along)
        speed_sigma = self.settings.max_speed_mps / 2
        doubt = np.diag([variance + (speed_sigma * seconds(stamp - seen.stamp)) ** 2, speed_sigma**2])
        self._begin(stamp, state, scale**2 * across @ covariance @ across + np.kron(doubt, along), seen.origin_m)

    def _report(self, stamp: int, belief: Belief) -> None:
        values: Any = tuple(self._filter.moments(belief).tolist())
        if not math.isfinite(sum(values)):
            self._drop()
            return
        modes = values[42:] if self.mode_names else ()
        track = Track(self._counts["starts"], values[:3], values[3:6], values[6:42], modes)
        self._published = self.clock.now
        self.publish(stamp, (track,), None, seconds(self.clock.now - self._detected))

    def _drop(self) -> None:
        self._history, self._recoveries = None, {}
        for blemishes in self._blemishes.values():
            blemishes.track_lost()
        self._acquisition = self._new_acquisition()
        self.publish(self.clock.now, ())

    def _tick(self) -> None:
        """Coast, watch for silences, and give up a track that has gone."""
        now = self.clock.now
        quiet = now - self._published >= self._quiet
        if self._history is None:
            if quiet:
                self._published = now
                self.publish(now, ())
            return
        stamp, belief = self._history.newest
        if quiet and now > stamp:
            stamp, belief = now, self._filter.predict(belief, seconds(now - stamp))
        values = self._filter.moments(belief).tolist()
        position = values[:3]
        distance = max((math.dist(position, seen.origin_m) for seen in self._latest.values()), default=math.inf)
        # A prior may be as vague as its author likes.
        from_prior = self.settings.prior is not None and self._counts["starts"] == 1
        vague = not from_prior and values[6] + values[13] + values[20] > (_VAGUEST * distance) ** 2
        if vague or (now - self._detected > self._coast and not self._reprieved(now)):
            self._drop()
            return
        if self._health:
            self._health.check_silences(now, lambda sensor: self._should_see(sensor, stamp, values))
        if quiet:
            self._report(stamp, belief)

    def _reprieved(self, now: int) -> bool:
        """A target that comes back as the coast ends is given the time to be confirmed."""
        return now - self._detected < 2 * self._coast and any(one.promising(now) for one in self._recoveries.values())

    def _should_see(self, sensor: str, stamp: int, state: list[float]) -> bool:
        newest = newest_pose(self._mounts[sensor], self.clock.now)
        if newest is None:
            return False
        lead_s = seconds(newest[0] - stamp)
        return in_view(self._inputs[sensor], newest[1], [state[i] + lead_s * state[3 + i] for i in range(3)])

    def _announce(self, sensor: str, reason: str) -> None:
        self.bus.publish(
            Health(source=self.name, stamp=self.clock.now, sensor=sensor, suspect=bool(reason), reason=reason)
        )


class Spherical(Cartesian):
    """Ferdowsi and Sabzikar's IMM of unscented filters in modified spherical coordinates, for one sensor head.

    Its angles stay accurate while its range grows uncertain, so its range deviation can schedule a laser.
    """

    Settings: ClassVar[type[EstimatorSettings]] = SphericalSettings
    spherical = True
