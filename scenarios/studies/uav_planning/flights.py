"""The aircraft, targets and camera of the thesis, flown on a fixed orbit or under a planner. Everything is SI."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.bounds import bearing_information, position_bound, posterior_bound
from estimators.localisation import GroundMotion, Locator
from estimators.localisation.locator import Method
from estimators.observations import Bearings
from estimators.planning import Aircraft, PathPlanner, Target
from hil.component import random_stream
from hil.frames import Array
from scenarios.charts import Chart, Series

FOOT = 0.3048
SIGMA = math.radians(5)
STEP_S = 0.5
HEIGHT = 100 * FOOT
PRIOR_MEAN = np.full(3, 20 * FOOT)
PRIOR_COVARIANCE = 200 * FOOT**2 * np.eye(3)
DIAGONAL = np.array([1.0, -1.0, 0.0]) / math.sqrt(2)
ONE_STEP = PathPlanner(SIGMA, STEP_S)
LOOK_AHEAD = PathPlanner(SIGMA, STEP_S, horizon=12)

# A target's positions at a number of bearings.
Path = Callable[[int, np.random.Generator], Array]


def still(count: int, random: np.random.Generator) -> Array:
    return np.zeros((count, 3))


def walking(count: int, random: np.random.Generator) -> Array:
    steps = random.normal(0, math.sqrt(13) * FOOT, (count, 3)) * (1, 1, 0)
    return np.cumsum(steps, axis=0) - steps[0]


def straight(speed: float) -> Path:
    """To the south-east."""
    return lambda count, _: times(count)[:, None] * speed * DIAGONAL


def half_circle(count: int, random: np.random.Generator) -> Array:
    angles = np.linspace(0, math.pi, count)
    return 20 * FOOT * np.column_stack([1 - np.cos(angles), np.sin(angles), np.zeros(count)])


def drifting(square_feet_a_step: float) -> GroundMotion:
    return GroundMotion(drift=square_feet_a_step * FOOT**2 / STEP_S)


def times(count: int) -> Array:
    return np.arange(count, dtype=np.float64) * STEP_S


def orbit(height: float = HEIGHT) -> Array:
    """100 places on a circle of 100 ft, anticlockwise from the east."""
    angles = np.arange(100) * math.tau / 100
    return np.column_stack([100 * FOOT * np.cos(angles), 100 * FOOT * np.sin(angles), np.full(100, height)])


def raven(turn_limit_dps: float = 36.0) -> Aircraft:
    """The aircraft at its start, one step before its first bearing."""
    return Aircraft(np.array([200 * FOOT, 0.0, HEIGHT]), 0.0, 44 * FOOT, math.radians(turn_limit_dps))


def measure(time_s: Array, origins: Array, targets: Array, noise: Array, elevation: bool = True) -> Bearings:
    """Bearings with `noise` (..., 2) in deviations."""
    east, north, up = np.moveaxis(targets - origins, -1, 0)
    azimuths = np.arctan2(east, north) + SIGMA * noise[..., 0]
    elevations = np.arctan2(up, np.hypot(east, north)) + SIGMA * noise[..., 1]
    return Bearings.of(time_s, origins, azimuths, elevations if elevation else None, SIGMA)


def ground_track(name: str, positions: Array, *, points: bool = False) -> Series:
    return Series(name, positions[:, 0] / FOOT, positions[:, 1] / FOOT, "points" if points else "line")


def plan_view(title: str, series: list[Series]) -> Chart:
    return Chart(title, "East (ft)", "North (ft)", series, equal_axes=True)


class Flights(NamedTuple):
    """Many runs of one case: (runs, bearings, ...). `variances` and `bounds` are summed over the axes."""

    aircraft: Array
    targets: Array
    estimates: Array
    variances: Array
    bounds: Array
    information: Array

    @property
    def square_errors(self) -> Array:
        return np.square(self.estimates - self.targets).sum(axis=-1)

    @property
    def rmse_ft(self) -> Array:
        """After each bearing; NaN until every run has an estimate."""
        return np.sqrt(self.square_errors.mean(axis=0)) / FOOT

    @property
    def bound_ft(self) -> Array:
        bound = np.sqrt(self.bounds.mean(axis=0)) / FOOT
        return np.where(np.isfinite(bound), bound, np.nan)


@dataclass(frozen=True)
class Case:
    """Without a planner the aircraft flies the fixed orbit. A level case has azimuths alone, in two dimensions."""

    method: Method = "ekf"
    path: Path = still
    motion: GroundMotion = GroundMotion()  # noqa: RUF009 - it is frozen
    prior: tuple[Array, Array] | None = (PRIOR_MEAN, PRIOR_COVARIANCE)
    ground: tuple[float, float] | None = None
    level: bool = False
    planner: PathPlanner | None = None
    from_cloud: bool = False
    count: int = 100

    def fly(self, runs: int, seed: int) -> Flights:
        """Every case meets the same noise and, on the same path, the same targets."""
        flights = [self._fly_once(random_stream(seed, f"flight {run}")) for run in range(runs)]
        return Flights(*map(np.array, zip(*flights, strict=True)))

    def _fly_once(self, random: np.random.Generator) -> tuple[Array, ...]:
        noise, targets = random.standard_normal((self.count, 2)), self.path(self.count, random)
        locator = Locator(self.method, prior=self.prior, ground=self.ground, motion=self.motion, random=random)
        aircraft, origins, clock = raven(), orbit(0.0 if self.level else HEIGHT)[: self.count], times(self.count)
        bearings = measure(clock, origins, targets, noise, not self.level)
        estimates, variances = np.full((self.count, 3), np.nan), np.full(self.count, np.nan)
        for k in range(self.count):
            if self.planner is None:
                locator.update(bearings, k)
            else:
                aircraft = aircraft.flown(self.planner.plan(aircraft, [self._belief(locator)]), STEP_S)
                origins[k] = aircraft.position
                locator.update(measure(clock[k], origins[k], targets[k], noise[k]))
            if locator.started:
                state, covariance = locator.estimate()
                estimates[k], variances[k] = state[:3], covariance[:3, :3].trace()
        axes = 2 if self.level else 3
        information = bearing_information((targets - origins)[:, :axes], SIGMA)
        total = information.sum(axis=0).diagonal()
        if self.ground and not self.level:
            information[0, 2, 2] += self.ground[1] ** -2
        return origins, targets, estimates, variances, self._bound(information).trace(axis1=1, axis2=2), total

    def _bound(self, information: Array) -> Array:
        clock, motion = times(self.count), self.motion
        prior = None if self.prior is None else self.prior[1]
        if motion.size == 3 or prior is None:
            return position_bound(clock, information, motion.drifts[: information.shape[1]], prior)
        # The filter knows that the target does not climb.
        prior = np.diag([*prior.diagonal(), motion.speed_sigma_mps**2, motion.speed_sigma_mps**2, 1e-8])
        information = np.pad(information, ((0, 0), (0, 3), (0, 3)))
        return posterior_bound(clock, information, (motion.process_noise, motion.process_noise, 0.0), prior)[:, :3, :3]

    def _belief(self, locator: Locator) -> Target:
        state, covariance = locator.estimate()
        particles = locator.cloud(500) if self.from_cloud else None
        return Target(state[:3], covariance, state[3:], self.motion.drifts, particles)
