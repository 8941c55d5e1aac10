"""Experiments 1 and 2: the instrumental-variable filters and the smoother."""

import math
from collections import defaultdict

import numpy as np

from estimators.observations import Bearings
from estimators.single_range import RayFilter, Reference, Smoother, level_rays, triangulate
from hil.frames import Array
from scenarios.studies.errors import rms
from scenarios.studies.results import Experiment, Row
from scenarios.studies.single_range.site import PIXEL, RANGE_SIGMA_M, SIGMA, Path, error_chart, together

Curves = dict[str, list[float]]


def known_positions(runs: int, random: np.random.Generator) -> Experiment:
    method = (
        "The filters are tied to the true first position and the smoother to the true latest one, with 4 px on each "
        "imager. The thesis prints plots alone: generated instruments diverge, and MIV reaches the bound."
    )
    return _compare("1a: known positions", method, runs, random, SIGMA, known_start=True)


def filtered_start(runs: int, random: np.random.Generator) -> Experiment:
    method = (
        "Only the latest position is known, from which the filters estimate the first, and the infrared imager has "
        "8 px. The thesis finds that both filters degrade and the smoother does not."
    )
    return _compare("1b: the first position estimated", method, runs, random, 8 * PIXEL, known_start=False)


def _compare(
    title: str, method: str, runs: int, random: np.random.Generator, infrared_sigma: float, known_start: bool
) -> Experiment:
    path = Path.straight((-450, 3000), (5, -2.5), 40)
    visible, infrared = path.rays(SIGMA, runs, random), path.rays(infrared_sigma, runs, random)
    start, velocity = path.states[0, :2], path.states[0, 2:]
    filters = {"pseudolinear filter": Smoother(), "generated-instrument filter": Smoother(), "MIV filter": Smoother()}
    plain, generated, miv = filters.values()
    curves: Curves = defaultdict(list)
    shown = range(300, len(path.times), 30)
    for k, time in enumerate(path.times):
        ray = visible[:, k]
        plain.add(time, ray, ray, SIGMA)
        generated.add(time, ray, generated.generate(time, ray, start if known_start else visible[:, 0]), SIGMA)
        miv.add(time, ray, infrared[:, k], SIGMA)
        if k in shown:
            for name, smoother in filters.items():
                state = smoother.smooth(path.exact(0)).state if known_start else smoother.filter(path.exact(k))
                curves[name].append(rms(state[:, 2:] - velocity))
            curves["MIV smoother"].append(rms(miv.smooth(path.exact(k)).state[:, 2:] - velocity))
            curves["bound"].append(_pinned_bound(path, k, 0 if known_start else k))
    rows = _final_rows(curves, "velocity RMSE at 40 s", "m/s")
    method = (
        f"A target from (−450, 3000) m at (5, −2.5) m/s, over {runs} runs. {method} The bound is for the visible "
        "imager and the position that the filters are given. Early points leave out runs that are unobservable then."
    )
    return Experiment(title, method, rows, [error_chart("Velocity RMSE", "time (s)", "m/s", path.times[shown], curves)])


def _pinned_bound(path: Path, frame: int, known: int) -> float:
    """The bound on velocity when the position at the frame `known` is exact: its range, and its bearing."""
    exact = Bearings.along(path.times[known], (0, 0, 0), level_rays(path.azimuths()[known]), 0.0)
    return float(path.bound(frame, SIGMA, known, 0.0, exact)[1])


def one_range(runs: int, random: np.random.Generator) -> Experiment:
    path, ranged = Path.straight((-450, 2500), (10, -5), 40), 600
    visible, infrared = path.rays(SIGMA, runs, random), path.rays(SIGMA, runs, random)
    reference = path.ranged(ranged, random.standard_normal((2, runs)))
    smoother = Smoother()
    smoother.add(path.times[: ranged + 1], visible[:, : ranged + 1], infrared[:, : ranged + 1], SIGMA)
    starts = {
        "filter/filter": smoother.filter(reference)[:, :2],
        "smooth/filter": smoother.smooth(reference).after(-path.times[ranged]).state[:, :2],
    }
    rows = [Row(name, "first position RMSE", "m", rms(start - path.states[0, :2])) for name, start in starts.items()]
    curves: Curves = defaultdict(list)
    shown = range(ranged, len(path.times), 30)
    for k in shown:
        if k > ranged:
            new = slice(k - 29, k + 1)
            smoother.add(path.times[new], visible[:, new], infrared[:, new], SIGMA)
        references = {name: Reference(0.0, start, np.zeros((2, 2))) for name, start in starts.items()}
        for name, given in (references | {"smoother throughout": reference}).items():
            curves[name].append(rms(smoother.smooth(given).state[:, 2:] - path.states[k, 2:]))
        curves["bound"].append(path.bound(k, together(SIGMA, SIGMA), ranged, RANGE_SIGMA_M)[1])
    method = (
        f"A target from (−450, 2500) m at (10, −5) m/s is ranged once, at 20 s, over {runs} runs. The first position "
        "is filtered or smoothed then, and the filter goes on from it. The thesis finds smoothing the better, and "
        "neither at the bound."
    )
    rows += _final_rows(curves, "velocity RMSE at 40 s", "m/s")
    chart = error_chart("Velocity RMSE", "time (s)", "m/s", path.times[shown], curves)
    return Experiment("2a: one range", method, rows, [chart])


def passive_ranging(runs: int, random: np.random.Generator) -> Experiment:
    path, baseline, first = Path.straight((-450, 2500), (10, -5), 30, rate_hz=10), (300.0, 0.0), 100
    infrared_sigma, turning = 12 * PIXEL, 1e-9
    visible, infrared = path.rays(SIGMA, runs, random), path.rays(infrared_sigma, runs, random)
    third = path.rays(SIGMA, runs, random, baseline)
    here, there, own, other = RayFilter(turning), RayFilter(turning), Smoother(), Smoother()
    velocities: Curves = defaultdict(list)
    positions: Curves = defaultdict(list)
    shown = range(first, len(path.times), 10)
    start: Array | None = None
    for k, time in enumerate(path.times):
        here.add(time, visible[:, k], SIGMA)
        there.add(time, third[:, k], SIGMA)
        own.add(time, visible[:, k], infrared[:, k], SIGMA)
        other.add(time, infrared[:, k], visible[:, k], infrared_sigma)
        if k not in shown:
            continue
        reference = triangulate(time, here, there, baseline)
        if start is None:
            start = own.smooth(reference).after(-time).state[:, :2]
        for name, motion in {
            "visible filter": own.smooth(Reference(0.0, start, np.zeros((2, 2)))).after(time),
            "visible smoother": own.smooth(reference),
            "infrared smoother": other.smooth(reference),
        }.items():
            error = motion.state - path.states[k]
            positions[name].append(rms(error[:, :2]))
            velocities[name].append(rms(error[:, 2:]))
        far = Bearings.along(path.times[: k + 1], (*baseline, 0), level_rays(path.azimuths(baseline)[: k + 1]), SIGMA)
        position, velocity = path.bound(k, together(SIGMA, infrared_sigma), k, math.inf, far)
        positions["bound"].append(position)
        velocities["bound"].append(velocity)
    method = (
        f"The same target at 10 Hz, with 12 px on the infrared imager and no laser, over {runs} runs. From 10 s, its "
        "filtered bearing is crossed with that of a third imager 300 m to the east. The filter keeps the first such "
        f"position, and the smoothers take each new one. The bearing filters' noise, {turning:g} rad²/s³, is our "
        "choice. The thesis finds the smoothers better. The bound uses all three imagers."
    )
    rows = _final_rows(positions, "position RMSE at 30 s", "m") + _final_rows(
        velocities, "velocity RMSE at 30 s", "m/s"
    )
    charts = [
        error_chart("Position RMSE", "time (s)", "m", path.times[shown], positions),
        error_chart("Velocity RMSE", "time (s)", "m/s", path.times[shown], velocities),
    ]
    return Experiment("2b: passive ranging", method, rows, charts)


def _final_rows(curves: Curves, quantity: str, unit: str) -> list[Row]:
    bound = float(curves["bound"][-1])
    return [Row(name, quantity, unit, curve[-1], bound=bound) for name, curve in curves.items() if name != "bound"]
