"""The `planner` controller."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, Strict

from estimators.localisation.messages import Spread
from estimators.planning.criteria import Criterion
from estimators.planning.paths import Aircraft, PathPlanner, Target
from hil.clock import nanoseconds, seconds
from hil.component import Bench, Component
from hil.frames import GRAVITY_MPS2, Array, bearing, direction, wrap
from hil.messages import Cue, Navigation, Sightings, Steer, Tracks
from hil.settings import Flag, Names, NonNegative, Positive, Settings
from hil.specs import PlatformSpec, PlotSensorSpec

# The noise of a step's bearings is taken to be this until a sensor on the aircraft has seen something.
_FIRST_SIGMA = math.radians(1)
_LEAST_VARIANCE = 1e-12
# With a direction and no range, holding the target this far off the nose both closes on it and gains parallax.
_CUE_ANGLE = math.radians(60)
_CUE_GAIN_PER_S = 1.0
# A target that its estimator has dropped is assumed to keep its course for this long.
_LONGEST_LEAD_S = 5.0
# Without a navigation report for this long, or three periods if longer, it circles.
_BLIND_S = 2.0


def _listed(names: object) -> object:
    return [names] if isinstance(names, str) else names


class PlannerSettings(Settings):
    follow: Annotated[
        list[str],
        Names(("estimators",)),
        Field(min_length=1),
        BeforeValidator(_listed, json_schema_input_type=str | list[str]),
    ]
    """One estimator, or a list. It plans for every track that they hold."""
    drives: Annotated[str, Names(("platforms",))]
    step_s: Annotated[Positive, Field(ge=0.01, le=60)] = 0.5
    """The time between plans, and the length of each step of a plan."""
    horizon: Annotated[int, Strict(), Field(ge=1, le=200)] = 12
    """How many steps it looks ahead."""
    criterion: Criterion = "A"
    """What it makes small: the summed variance (A), the volume of doubt (D), the worst variance (E), or the negative
    of the summed information (sensitivity)."""
    keep_out_m: NonNegative = 0.0
    """A horizontal distance to stay from every target. It is widened for the doubt in the track and the navigation."""
    use_particles: Flag = True
    """Average over a localiser's particles, where it has them, rather than plan on its estimate."""
    drift_m2ps: NonNegative | None = None
    """How fast old information on horizontal position is forgotten, besides by the doubt in a track's velocity.
    By default a localiser's own `drift_m2ps`."""
    lag_s: Annotated[NonNegative, Field(le=10)] = 0.4
    """How long the aircraft takes to answer a command. A plan starts from where it will be by then."""


class Planner(Component):
    """Steers a fixed-wing aircraft so that its bearings tell most about the targets (Ponda, 2008).

    It learns the noise of those bearings from the sightings of the sensors that the aircraft carries.
    """

    Settings = PlannerSettings

    def __init__(self, name: str, settings: PlannerSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self._platform = bench.spec(settings.drives, PlatformSpec, "drives", "a platform")
        self._blind = nanoseconds(max(_BLIND_S, 3 * (self._platform.period_s or 0.0)))
        keep_out_m = settings.keep_out_m
        if keep_out_m:
            # Room for the aircraft's own position error, and for the gradual roll that a plan treats as a delay.
            platform = self._platform
            keep_out_m += 3 * platform.sigma_m + platform.speed_mps * platform.max_turn_rate * settings.lag_s**2
        self._planner = PathPlanner(_FIRST_SIGMA, settings.step_s, settings.horizon, settings.criterion, keep_out_m)
        self._navigation: Navigation | None = None
        self._held: dict[str, Tracks] = {}
        self._spreads: dict[str, Spread] = {}
        self._cue: Cue | None = None
        self._sightings: dict[str, Sightings] = {}
        self._plans = 0
        self._nearest_m = math.inf
        self.bus.subscribe(settings.drives, Navigation, self._take_navigation)
        for estimator in dict.fromkeys(settings.follow):
            self.bus.subscribe(estimator, Tracks, self._take_tracks)
            self.bus.subscribe(estimator, Spread, lambda spread: self._spreads.update({spread.source: spread}))
        for device, spec in bench.specs.items():
            while spec.mount not in (None, settings.drives):
                spec = bench.specs[spec.mount]
            if spec.mount:
                self.bus.subscribe(device, Sightings, self._take_sightings)

    def prepare(self) -> None:
        PathPlanner(1.0, keep_out_m=1.0).plan(Aircraft(np.ones(3), 0.0, 1.0, 1.0), [Target(np.zeros(3), np.eye(3))])

    def start(self) -> None:
        self.clock.every(self.settings.step_s, self._command)

    def metrics(self) -> dict[str, float | None]:
        """`nearest_m` is the least horizontal distance to a track, going by reported values."""
        return {"plans": self._plans, "nearest_m": self._nearest_m if self._nearest_m < math.inf else None}

    def warnings(self) -> list[str]:
        return [] if self._plans else ["never planned: it had no track, or no report from its platform"]

    def _take_navigation(self, report: Navigation) -> None:
        newest = self._navigation
        if newest is None or report.stamp > newest.stamp or report.arrival - newest.arrival > self._blind / 2:
            self._navigation = report
        for estimate in self._held.values():
            lead_s = min(seconds(report.stamp - estimate.stamp), _LONGEST_LEAD_S)
            for track in estimate.tracks:
                place = [track.position_m[axis] + lead_s * track.velocity_mps[axis] for axis in (0, 1)]
                self._nearest_m = min(self._nearest_m, math.dist(place, report.position_m[:2]))

    def _take_tracks(self, estimate: Tracks) -> None:
        self._cue = estimate.cue or self._cue
        # Where a target was lost is the best place to look for it, so its last track is kept.
        if estimate.tracks:
            self._held[estimate.source] = estimate

    def _take_sightings(self, seen: Sightings) -> None:
        if seen.sightings and seen.sightings[0].azimuth is not None:
            self._sightings[seen.sensor] = seen

    def _command(self) -> None:
        report, most = self._navigation, self._platform.max_turn_rate
        if report is None or not (self._held or self._cue):
            return
        if self.clock.now - report.arrival > self._blind:
            turn_rate = most
        elif self._held:
            turn_rate = self._plan(report)
        elif self._cue:
            off_nose = wrap(bearing(self._cue.direction)[0] - report.attitude[0])
            turn_rate = _CUE_GAIN_PER_S * (off_nose - math.copysign(_CUE_ANGLE, off_nose))
        turn_rate = min(max(turn_rate, -most), most)
        self.bus.publish(Steer(source=self.name, to=self.settings.drives, stamp=self.clock.now, turn_rate=turn_rate))

    def _plan(self, report: Navigation) -> float:
        now, lag_s, speed = self.clock.now, self.settings.lag_s, self._platform.speed_mps
        heading, _, roll = report.attitude
        wind = (np.array(report.velocity_mps) - speed * direction(heading, 0.0)) * (1, 1, 0)
        ahead_s = min(max(seconds(now - report.stamp), 0.0), _LONGEST_LEAD_S) + lag_s
        aircraft = Aircraft(report.position_m + ahead_s * wind, heading, speed, self._platform.max_turn_rate)
        aircraft = aircraft.flown(GRAVITY_MPS2 * math.tan(roll) / speed, ahead_s)
        targets = [target for estimate in self._held.values() for target in self._targets(estimate)]
        self._plans += 1
        distance_m = min(math.dist(np.asarray(target.position), aircraft.position) for target in targets)
        return self._tuned(distance_m).plan(aircraft, targets, wind)

    def _targets(self, estimate: Tracks) -> list[Target]:
        """The tracks, moved on to when the plan starts."""
        settings, spread = self.settings, self._spreads.get(estimate.source) or Spread(source="", stamp=0)
        drift = np.array(spread.drift_m2ps)
        if settings.drift_m2ps is not None:
            drift[:2] = settings.drift_m2ps
        age_s = max(seconds(self.clock.now - estimate.stamp), 0.0)
        targets = []
        for track in estimate.tracks:
            velocity = np.array(track.velocity_mps) * (age_s < _LONGEST_LEAD_S)
            position: Array = track.position_m + min(age_s + settings.lag_s, _LONGEST_LEAD_S) * np.array(
                track.velocity_mps
            )
            particles = position + spread.particles_m if settings.use_particles and spread.particles_m else None
            targets.append(Target(position, np.reshape(track.covariance, (6, 6)), velocity, drift, particles))
        return targets

    def _tuned(self, distance_m: float) -> PathPlanner:
        """The planner, with the noise of all the bearings that the aircraft takes in a step."""
        if not self._sightings:
            return self._planner
        information, isotropic, measures_elevation = 0.0, False, False
        for sensor, seen in self._sightings.items():
            spec, sighting = self.bench.specs[sensor], seen.sightings[0]
            variance = max(sighting.angle_covariance[0], sighting.angle_covariance[2], _LEAST_VARIANCE)
            variance += seen.origin_variance / max(distance_m, 1.0) ** 2
            information += self.settings.step_s / (spec.period_s or self.settings.step_s) / variance
            isotropic |= not isinstance(spec, PlotSensorSpec)
            measures_elevation |= sighting.elevation is not None
        return replace(
            self._planner, sigma=information**-0.5, isotropic=isotropic, measures_elevation=measures_elevation
        )
