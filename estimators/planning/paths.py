"""Choose a fixed-wing aircraft's next turn so that its bearings tell most about the targets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.planning import rollout
from estimators.planning.criteria import Criterion, cost
from hil.frames import Array

# Turn rates, as fractions of the limit. Straight ahead is first, and so wins a tie.
_ONE_STEP_TURNS = np.array(sorted(np.linspace(-1, 1, 41), key=abs))
_LEG_TURNS = (0.0, -0.5, 0.5, -1.0, 1.0)
# A look-ahead plan starts as legs that end at these shares of the horizon. Finer legs are then nudged by each size.
_LEG_ENDS = (0.2, 0.5, 1.0)
_FINE_LEG_ENDS = (0.0, 0.2, 0.35, 0.5, 0.75, 1.0)
_NUDGES = (0.5, 0.25, 0.1)
# The look-ahead search sees this many points of a cloud. The whole cloud then judges the finalists.
_SEARCH_POINTS = 16
_FINALISTS = 4
# The keep-out radius is widened by this many standard deviations of where the target will be after a quarter turn.
_KEEP_OUT_SIGMAS = 3.0
# An axis that is known exactly, as height is in two dimensions, is given this share of the total variance.
_LEAST_VARIANCE = 1e-7


class Aircraft(NamedTuple):
    """A fixed-wing aircraft in level flight. `heading` is clockwise from north and `speed` is through the air."""

    position: Array
    heading: float
    speed: float
    max_turn_rate: float

    def flown(self, turn_rate: float, duration: float) -> "Aircraft":
        """The aircraft after a steady turn in still air."""
        east, north, heading = _fly(self, np.array([[turn_rate * duration]]), duration)[0, 1]
        return self._replace(position=np.array([east, north, self.position[2]]), heading=heading % math.tau)


class Target(NamedTuple):
    """What is believed of one target.

    `covariance` is of position, or of position and velocity. Old information is forgotten as the doubt in velocity
    spreads the position, and by `drift`, in m²/s on each axis. With `particles` (n, 3), and `weights` if they are
    unequal, a bearing's information is averaged over them.
    """

    position: ArrayLike
    covariance: ArrayLike
    velocity: ArrayLike = 0.0
    drift: ArrayLike = 0.0
    particles: ArrayLike | None = None
    weights: ArrayLike | None = None


class _Prepared(NamedTuple):
    """A target as `rollout` takes it."""

    cloud: Array
    move: Array
    growth: Array
    information: Array
    circle: Array


@dataclass(frozen=True)
class PathPlanner:
    """Plans for one bearing of every target each `step_s`, with error `sigma`, `horizon` steps ahead.

    `sigma` is the error of azimuth and of elevation or, if `isotropic`, the error all round the line of sight.
    `keep_out_m` is a horizontal distance to stay from every target. A horizon of 1 is the planner of Ponda (2008).
    """

    sigma: float
    step_s: float = 0.5
    horizon: int = 1
    criterion: Criterion = "A"
    keep_out_m: float = 0.0
    isotropic: bool = False
    measures_elevation: bool = True

    def __post_init__(self) -> None:
        if not (self.sigma > 0 and self.step_s > 0 and self.horizon >= 1 and self.keep_out_m >= 0):
            raise ValueError("sigma, step_s and horizon must be positive, and keep_out_m cannot be negative")

    def plan(self, aircraft: Aircraft, targets: Sequence[Target], wind: ArrayLike = 0.0) -> float:
        """The turn rate for the next step, positive to the right."""
        if not (targets and aircraft.speed > 0 and aircraft.max_turn_rate > 0):
            raise ValueError("planning needs a target, and an aircraft that moves and can turn")
        prepared = [self._prepare(aircraft, target, wind) for target in targets]
        plans = _ONE_STEP_TURNS[:, None] if self.horizon == 1 else self._search(aircraft, prepared)
        return float(plans[np.lexsort(self._judge(aircraft, prepared, plans))[0], 0] * aircraft.max_turn_rate)

    def _search(self, aircraft: Aircraft, targets: list[_Prepared]) -> Array:
        """The best few plans of a coarse tree and of nudges to its winner."""
        targets = [target._replace(cloud=_thinned(target.cloud)) for target in targets]
        plans, nudges = _candidates(self.horizon)
        scores = self._judge(aircraft, targets, plans)
        for size in _NUDGES:
            nudged = np.clip(plans[np.lexsort(scores)[0]] + size * nudges, -1, 1)
            plans, scores = np.vstack([plans, nudged]), np.hstack([scores, self._judge(aircraft, targets, nudged)])
        return plans[np.lexsort(scores)[:_FINALISTS]]

    def _judge(self, aircraft: Aircraft, targets: list[_Prepared], plans: Array) -> Array:
        """Two rows: each plan's cost, and its intrusion on the keep-out circles, which `lexsort` puts first."""
        most_turn = aircraft.max_turn_rate * self.step_s
        paths = _fly(aircraft, plans * most_turn, self.step_s)
        noise = np.array([not self.isotropic, self.isotropic, self.measures_elevation]) / self.sigma**2
        # Judged at its end alone, a plan would always put off the close pass that it is counting on.
        checkpoints = sorted({math.ceil(self.horizon / 2), self.horizon})
        scores = np.zeros((2, len(plans)))
        information = np.empty((len(plans), self.horizon + 1, 3, 3))
        height = float(aircraft.position[2])
        for target in targets:
            information[:, 0] = target.information
            rollout.gather(paths, height, target.cloud, target.move, target.growth, target.circle, noise, information)
            scores[0] += cost(information[:, checkpoints], self.criterion).mean(axis=1)
        if self.keep_out_m:
            circles = np.array([target.circle for target in targets])
            rollout.intrude(paths, float(aircraft.speed * self.step_s), float(most_turn), circles, scores[1])
        return scores

    def _prepare(self, aircraft: Aircraft, target: Target, wind: ArrayLike) -> _Prepared:
        position, covariance = np.asarray(target.position, dtype=float), np.asarray(target.covariance, dtype=float)
        if position.shape != (3,) or covariance.shape not in ((3, 3), (6, 6)) or not np.isfinite(covariance).all():
            raise ValueError("a target needs a position of three numbers and a finite covariance of size 3 or 6")
        whole = np.zeros((6, 6))
        whole[: len(covariance), : len(covariance)] = covariance
        covariance = whole[:3, :3]

        def drift(lead_s: float) -> Array:
            """The mean rate at which each variance grows over this time."""
            from_velocity = np.maximum(2 * whole.diagonal(3) + lead_s * whole.diagonal()[3:], 0)
            return from_velocity + np.asarray(target.drift, dtype=float)

        points = np.reshape(position if target.particles is None else target.particles, (-1, 3))
        weights = np.ones(len(points)) if target.weights is None else np.asarray(target.weights, dtype=float)
        # Planning is done in the moving air, where the targets are the ones that drift with the wind.
        move = (np.full(3, target.velocity, dtype=float) - np.asarray(wind, dtype=float)) * self.step_s
        radius = self.keep_out_m
        if radius:
            turning_away_s = math.pi / 2 / aircraft.max_turn_rate
            doubt = np.linalg.eigvalsh((covariance + np.diag(drift(turning_away_s)) * turning_away_s)[:2, :2])[1]
            radius += _KEEP_OUT_SIGMAS * math.sqrt(max(doubt, 0))
        return _Prepared(
            cloud=np.ascontiguousarray(np.column_stack([points, weights / weights.sum()])),
            move=move,
            growth=drift(self.horizon * self.step_s / 2) * self.step_s,
            information=np.linalg.inv(covariance + (_LEAST_VARIANCE * covariance.trace() + 1e-12) * np.eye(3)),
            circle=np.array([*position[:2], *move[:2], radius]),
        )


def _fly(aircraft: Aircraft, turns: Array, step_s: float) -> Array:
    paths = np.empty((len(turns), turns.shape[1] + 1, 3))
    paths[:, 0] = aircraft.position[0], aircraft.position[1], aircraft.heading
    rollout.fly(np.ascontiguousarray(turns, dtype=float), float(aircraft.speed * step_s), paths)
    return paths


def _thinned(cloud: Array) -> Array:
    """A few equally weighted points of a cloud, with its mean."""
    if len(cloud) <= _SEARCH_POINTS:
        return cloud
    few = cloud[np.searchsorted(np.cumsum(cloud[:, 3]), (np.arange(_SEARCH_POINTS) + 0.5) / _SEARCH_POINTS)]
    few[:, :3] += cloud[:, 3] @ cloud[:, :3] - few[:, :3].mean(axis=0)
    few[:, 3] = 1 / _SEARCH_POINTS
    return few


@cache
def _candidates(horizon: int) -> tuple[Array, Array]:
    """Every combination of coarse legs, and the nudges: one fine leg, or one against the next, either way."""

    def legs(ends: tuple[float, ...]) -> Array:
        leg_of_step = np.searchsorted(ends, np.arange(horizon) / horizon - 1e-9)
        return (np.unique(leg_of_step)[:, None] == leg_of_step).astype(float)

    coarse, fine = legs(_LEG_ENDS), legs(_FINE_LEG_ENDS)
    nudges = np.vstack([fine, fine[:-1] - fine[1:]])
    return np.array(list(product(_LEG_TURNS, repeat=len(coarse)))) @ coarse, np.vstack([nudges, -nudges])
