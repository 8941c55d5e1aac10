"""The experiments without noise: where to put sensors, and how to fly, when the target is known (chapter 3)."""

import math
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from estimators.bounds import bearing_information, position_bound
from estimators.localisation import GroundMotion
from estimators.planning import PathPlanner, Target, best_orbit_radius, cost, place_sensors
from estimators.planning.criteria import Criterion
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.results import Experiment, Row
from scenarios.studies.uav_planning import flights
from scenarios.studies.uav_planning.flights import (
    FOOT,
    HEIGHT,
    LOOK_AHEAD,
    ONE_STEP,
    SIGMA,
    STEP_S,
    ground_track,
    plan_view,
)

_PLANNERS = {"one step": ONE_STEP, "looking ahead": LOOK_AHEAD}
_ORIGIN = np.zeros((1, 3))


class _Flight(NamedTuple):
    """`variance_ft2` is the trace of the bound after each bearing, as a mean over the targets."""

    aircraft: Array
    variance_ft2: Array
    information_per_ft2: Array
    nearest_ft: float


def placement() -> Experiment:
    published = {"A": 0.7, "D": 0.0, "sensitivity": 0.0}
    rows = [
        Row(
            f"{criterion} criterion, even ring",
            "Radius over height",
            "",
            round(best_orbit_radius(1.0, criterion), 3),
            published.get(criterion),
            0.704 if criterion == "A" else None,
        )
        for criterion in get_args(Criterion)
    ]
    layouts = {f"{count} sensors from a ring": place_sensors(_ring(count), HEIGHT) for count in (5, 10, 15)}
    for name, places in layouts.items():
        rows.append(Row(name, "Radius over height", "", float(np.hypot(*places.T[:2]).mean()) / HEIGHT, 0.7, 0.704))
    uneven = _ring(5) * np.array([[0.3], [1], [1], [1], [1]])
    layouts["5 sensors from an uneven start"] = place_sensors(uneven, HEIGHT)
    for name in ("5 sensors from a ring", "5 sensors from an uneven start"):
        variance = cost(bearing_information(-layouts[name], SIGMA).sum(axis=0)) / FOOT**2
        rows.append(Row(name, "Trace of the bound", "ft²", float(variance)))
    ratios = np.linspace(0.2, 2, 91)
    rings = [np.column_stack([_ring(100) * ratio, np.full(100, HEIGHT)]) for ratio in ratios]
    variances = cost(bearing_information(-np.array(rings), SIGMA).sum(axis=1)) / FOOT**2
    return Experiment(
        "Criteria and sensor placement",
        "Sensors 100 ft above a still target, free to move in their plane. From a ring of radius 100 ft the A "
        "criterion settles on the thesis's ring. That ring is only a stationary point: because azimuth is taken to be "
        "as good straight overhead as anywhere, an uneven start puts a sensor there and does better. The thesis saw "
        "the same clustering. It says that E gives a ring like A's; we find a wider one.",
        rows,
        [
            Chart(
                "100 bearings from a ring",
                "Radius over height",
                "Trace of the bound (ft²)",
                [Series("A criterion", ratios, variances)],
            ),
            plan_view("Layouts", [ground_track(name, places, points=True) for name, places in layouts.items()]),
        ],
    )


def known_target() -> Experiment:
    references = {
        (12, "one step"): 32.3,
        (12, "looking ahead"): 32.3,
        (36, "one step"): 9.19,
        (36, "looking ahead"): 7.44,
    }
    rows, paths, curves = [], [], []
    for (limit, planner), reference in references.items():
        name, flight = f"{limit}°/s, {planner}", _fly(_PLANNERS[planner], turn_limit_dps=limit)
        rows.append(Row(name, "Trace of the bound", "ft²", float(flight.variance_ft2[-1]), reference=reference))
        if planner == "one step":
            expected = (0.09, 0.08, 0.10) if limit == 12 else (1.02, 1.10, 0.13)
            for axis, ours, other in zip(("east", "north", "up"), flight.information_per_ft2, expected, strict=True):
                rows.append(Row(name, f"Information, {axis}", "1/ft²", float(ours), reference=other))
        paths.append(ground_track(name, flight.aircraft))
        curves.append(Series(name, np.arange(50) + 1, flight.variance_ft2))
    paths.append(ground_track("target", _ORIGIN, points=True))
    return Experiment(
        "Paths to a known target",
        "50 bearings from (200, 0, 100) ft, heading north at 44 ft/s, with a prior of 200 ft². The thesis states a "
        "turn limit of 12°/s, but draws a 70 ft orbit, which takes 36°/s. Looking ahead means 12 steps; its "
        "reference is the whole path optimised at once, for the last bearing alone.",
        rows,
        [
            plan_view("Paths", paths),
            Chart("The bound along each path", "Bearings", "Trace of the bound (ft²)", curves, log_y=True),
        ],
    )


def harder_paths() -> Experiment:
    spread = np.array([[0, 0, 0], [-250, 200, 0], [100, 350, 0]]) * FOOT
    fast = 22 * FOOT * flights.DIAGONAL
    walk = flights.drifting(13)
    rows = []
    maps: dict[str, list[Series]] = {
        "Three targets": [ground_track("targets", spread, points=True)],
        "A moving target": [ground_track("target", np.outer(flights.times(100), fast), points=True)],
        "Keeping 120 ft out": [ground_track("120 ft", _ring(60) * 1.2, points=True)],
    }
    for name, planner in _PLANNERS.items():
        flight = _fly(planner, spread, count=100)
        rows.append(Row(f"Three targets, {name}", "Final trace of the bound", "ft²", float(flight.variance_ft2[-1])))
        maps["Three targets"].append(ground_track(name, flight.aircraft))
    for name, planner in _PLANNERS.items():
        for forgets in (False, True):
            label = f"{name}, {'forgetting' if forgets else 'never forgetting'}"
            flight = _fly(planner, velocity=fast, motion=walk, forgets=forgets, count=100)
            rows.append(
                Row(f"Moving, {label}", "Mean trace of the bound", "ft²", float(flight.variance_ft2[20:].mean()))
            )
            maps["A moving target"].append(ground_track(label, flight.aircraft))
    for name, planner in _PLANNERS.items():
        flight = _fly(replace(planner, keep_out_m=120 * FOOT))
        rows.append(Row(f"Keep-out, {name}", "Final trace of the bound", "ft²", float(flight.variance_ft2[-1])))
        rows.append(Row(f"Keep-out, {name}", "Nearest approach", "ft", flight.nearest_ft))
        maps["Keeping 120 ft out"].append(ground_track(name, flight.aircraft))
    return Experiment(
        "Several targets, a moving target and a keep-out radius",
        "Known targets, and the same aircraft at 36°/s. The thesis gives these no figures and has no keep-out radius. "
        "Three targets get 100 bearings each, and their criteria are summed. The moving target runs at 22 ft/s and is "
        "taken to stray by 13 ft² a step; its mean is over bearings 21 to 100. A planner that never forgets sums all "
        "information as the thesis does.",
        rows,
        [plan_view(title, series) for title, series in maps.items()],
    )


def _ring(count: int) -> Array:
    angles = np.arange(count) * math.tau / count
    return HEIGHT * np.column_stack([np.sin(angles), np.cos(angles)])


def _fly(
    planner: PathPlanner,
    starts: Array = _ORIGIN,
    velocity: Array = _ORIGIN[0],
    motion: GroundMotion | None = None,
    *,
    forgets: bool = True,
    turn_limit_dps: float = 36.0,
    count: int = 50,
) -> _Flight:
    drift = np.array((motion or GroundMotion()).drifts)
    aircraft, places, gains = flights.raven(turn_limit_dps), [], []
    targets, covariances = starts, np.array([flights.PRIOR_COVARIANCE] * len(starts))
    nearest = math.inf
    for _ in range(count):
        beliefs = [Target(*known, velocity, drift * forgets) for known in zip(targets, covariances, strict=True)]
        aircraft = aircraft.flown(planner.plan(aircraft, beliefs), STEP_S)
        targets = targets + velocity * STEP_S
        places.append(aircraft.position)
        gains.append(bearing_information(targets - aircraft.position, SIGMA))
        covariances = np.linalg.inv(np.linalg.inv(covariances + np.diag(drift * forgets * STEP_S)) + gains[-1])
        nearest = min(nearest, float(np.hypot(*(targets - aircraft.position).T[:2]).min()))
    information = np.array(gains).swapaxes(0, 1)
    bounds = [position_bound(flights.times(count), one, drift, flights.PRIOR_COVARIANCE) for one in information]
    variance = np.mean(bounds, axis=0).trace(axis1=1, axis2=2)
    return _Flight(
        np.array(places), variance / FOOT**2, information[0].sum(axis=0).diagonal() * FOOT**2, nearest / FOOT
    )
