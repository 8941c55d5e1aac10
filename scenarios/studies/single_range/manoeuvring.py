"""Experiment 4, on a simulated vehicle, since the thesis's field recording is not public."""

import math

import numpy as np

from estimators.single_range import ParallelFilters, Quality, Refinement, level_rays
from estimators.single_range.fusion import RangeRequests
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.errors import rms
from scenarios.studies.results import Experiment, Row
from scenarios.studies.single_range.site import SIGMA, Path, error_chart

RANGED, FRAMES = 660, 976
SHOWN = range(RANGED + 15, FRAMES, 15)
RANGE_SHARE = 0.01


def speeding(runs: int, random: np.random.Generator) -> Experiment:
    story = (
        "Like the thesis's, it speeds up (to 12 m/s, from 18 s to 30 s) and begins a sharp turn as the track ends. The "
        "thesis finds that the range diverges without the indicator, and converges with it."
    )
    return _follow("4: a vehicle that speeds up", story, _drive((18, 30), (31.5, 34.5)), runs, random)


def turning(runs: int, random: np.random.Generator) -> Experiment:
    story = (
        "It speeds up to 12 m/s and turns 60° left from 24 s to 27 s, which is harder than the thesis's case: the "
        "smoothers keep the earlier bearings, and read the turn as a fast approach."
    )
    return _follow("4: a vehicle that turns", story, _drive((20, 26), (24, 27)), runs, random)


def _follow(title: str, story: str, path: Path, runs: int, random: np.random.Generator) -> Experiment:
    rays = np.array([path.rays(SIGMA, runs, random) for _ in range(2)])
    shots = random.standard_normal((FRAMES, 2, runs))
    results = {
        "one range": _filtered(path, rays, shots, random, Quality(threshold=math.inf)),
        "track quality": _filtered(path, rays, shots, random, Quality()),
    }
    refined, asked = zip(*(_refined(path, rays[:, r], shots[:, 1, r]) for r in range(runs)), strict=True)
    results["refinement"] = (np.array(refined), np.array(asked))
    truth, times = path.states[SHOWN], path.times[SHOWN]
    errors: dict[tuple[str, str], dict[str, Array]] = {
        ("range", "m"): {},
        ("bearing", "mrad"): {},
        ("velocity", "m/s"): {},
    }
    rows = []
    for name, (states, extra) in results.items():
        distance = np.linalg.norm(states[..., :2], axis=-1, keepdims=True)
        true_distance = np.linalg.norm(truth[:, :2], axis=-1, keepdims=True)
        found = (
            distance - true_distance,
            1000 * (states[..., :2] / distance - truth[:, :2] / true_distance),
            states[..., 2:] - truth[:, 2:],
        )
        for ((quantity, unit), curves), error in zip(errors.items(), found, strict=True):
            curves[name] = np.array([rms(error[:, k]) for k in range(len(SHOWN))])
            rows.append(Row(name, f"{quantity} RMSE at the end", unit, curves[name][-1]))
        rows.append(Row(name, "further ranges", "", float(extra.mean())))
        if missing := float(np.isnan(states[..., 0]).mean()):
            rows.append(Row(name, "reported unobservable", "%", 100 * missing))
    charts = [
        error_chart(f"{quantity.capitalize()} RMSE", "time (s)", unit, times, curves)
        for (quantity, unit), curves in errors.items()
    ]
    drive = Series("vehicle", path.states[:, 0], path.states[:, 1])
    charts.append(Chart("The vehicle's path", "east (m)", "north (m)", [drive], equal_axes=True))
    method = (
        f"A vehicle approaches from 1.5 km at 8 m/s. {story} It is ranged at 22 s, to 1%, and followed to 32.5 s, over "
        f"{runs} runs. The indicator asks for another range when the mean residual of 15 frames exceeds 0.135°, at "
        "most every 2 s. No bound applies, as the path follows no motion model."
    )
    return Experiment(title, method, rows, charts)


def _drive(speeding_s: tuple[float, float], turning_s: tuple[float, float]) -> Path:
    """From 8 to 12 m/s during the first span, and 60° to the left during the second."""
    times = np.arange(FRAMES) / 30
    speed, heading = np.interp(times, speeding_s, (8, 12)), np.radians(np.interp(times, turning_s, (155, 95)))
    velocity = speed[:, None] * level_rays(heading)
    position = (-150, 1500) + (velocity.cumsum(0) - (velocity + velocity[0]) / 2) / 30
    return Path(times, np.hstack((position, velocity)))


def _filtered(
    path: Path, rays: Array, shots: Array, random: np.random.Generator, quality: Quality
) -> tuple[Array, Array]:
    """The states that are shown, by run, and each run's number of further ranges."""
    filters, laser = ParallelFilters(random, quality=quality), RangeRequests()
    states, count = [], np.zeros(rays.shape[1])
    for k, time in enumerate(path.times):
        if (fired := laser.grant(time, filters.poor | (k == RANGED))).any():
            filters.add_position(path.ranged(k, shots[k], RANGE_SHARE * path.distance(k)), fired)
            count += fired
        for imager in (0, 1):
            filters.add_bearing(imager, time, rays[imager, :, k], SIGMA)
        if k in SHOWN and (motion := filters.estimate(time)) is not None:
            states.append(motion.state)
    return np.stack(states, axis=1), count - 1


def _refined(path: Path, rays: Array, shots: Array) -> tuple[Array, int]:
    refinement, laser = Refinement(Quality()), RangeRequests()
    states, count = [], 0
    for k, time in enumerate(path.times):
        if (refinement.wants_range or k == RANGED) and laser.grant(time, True):
            sigma = RANGE_SHARE * path.distance(k)
            refinement.add_range(time, path.distance(k) + sigma * shots[k], sigma)
            count += 1
        for imager in (0, 1):
            refinement.add_bearing(imager, time, rays[imager, k], SIGMA)
        if k in SHOWN:
            motion = refinement.estimate(time)
            states.append(np.full(4, np.nan) if motion is None else motion.state)
    return np.array(states), count - 1
