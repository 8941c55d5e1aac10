"""Experiment 3: three straight tracks with one range, by the smoother, the parallel filters and the refinement."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from estimators.observations import Ranges
from estimators.single_range import ParallelFilters, Quality, Smoother, refine
from estimators.single_range.smoother import batch_velocity
from hil.frames import ZERO, Array
from scenarios.studies.errors import nees, rms
from scenarios.studies.results import Experiment, Row
from scenarios.studies.single_range.site import POINTING, RANGE_SIGMA_M, SIGMA, Path, error_chart, together

RANGED, LAST = 450, 900
POINTING_MRAD = (0.0, 0.2, 0.5, 1.0, 2.0)
_CHUNK = 20  # runs in one fit, so that its arrays stay in the cache


class Case(NamedTuple):
    """`miv_mps` is the smoother's velocity RMSE by an independent calculation, and `biases_mps` its north biases."""

    name: str
    path: Path
    miv_mps: float
    biases_mps: dict[str, float]

    def bound(self, frame: int = LAST) -> Array:
        return self.path.bound(frame, together(SIGMA, SIGMA), RANGED, RANGE_SIGMA_M)

    def imagers(self, runs: int, random: np.random.Generator) -> tuple[Array, Array]:
        return self.path.rays(SIGMA, runs, random), self.path.rays(SIGMA, runs, random)


CASES = (
    Case("receding", Path.straight((-150, 1500), (10, 10), 30), 0.45, {}),
    Case("approaching", Path.straight((-150, 1500), (5, -10), 30), 0.68, {}),
    Case("nearly radial", Path.straight((-300, 3500), (0, -27.8), 30), 5.8, {"pseudolinear": 1.16, "MIV": -0.09}),
)
RADIAL = Path.straight((-300, 3500), (2.4, -28), 30)
_SET_UP = (
    "Targets go from (−150, 1500) m at (10, 10) and at (5, −10) m/s, and from (−300, 3500) m at (0, −27.8) m/s, for "
    f"30 s with 4 px on each imager. One range comes at 15 s, with {RANGE_SIGMA_M:g} m of noise and "
    f"{POINTING * 1000:g} mrad of pointing error, both our choice."
)


def smoothers(runs: int, random: np.random.Generator) -> Experiment:
    rows = []
    for case in CASES:
        path, (position_bound, velocity_bound) = case.path, case.bound()
        visible, infrared = case.imagers(runs, random)
        # Opposite laser errors in pairs of runs cancel in the mean, which shows a bias with fewer runs.
        draws = random.standard_normal((2, (runs + 1) // 2))
        reference = path.ranged(RANGED, np.hstack((draws, -draws))[:, :runs])
        for name, instruments in (("pseudolinear", visible), ("MIV", infrared)):
            smoother = Smoother()
            smoother.add(path.times, visible, instruments, SIGMA)
            motion = smoother.smooth(reference).after(path.times[LAST] - path.times[RANGED])
            error, label = motion.state - path.states[LAST], f"{case.name}, {name}"
            expected = case.miv_mps if name == "MIV" else None
            rows += [
                Row(label, "position RMSE", "m", rms(error[:, :2]), bound=position_bound),
                Row(label, "velocity RMSE", "m/s", rms(error[:, 2:]), reference=expected, bound=velocity_bound),
                Row(label, "north velocity bias", "m/s", np.nanmean(error[:, 3]), reference=case.biases_mps.get(name)),
            ]
        difference = _recursive_less_batch(path, visible[:_CHUNK], infrared[:_CHUNK])
        rows += [
            Row(label, "NEES, 4 states", "", nees(error, motion.covariance)),
            Row(label, "recursive less batch", "m/s", difference, published=0.0),
        ]
    smoother = Smoother()
    smoother.add(RADIAL.times, RADIAL.rays(SIGMA, runs, random), RADIAL.rays(SIGMA, runs, random), SIGMA)
    found = smoother.smooth(RADIAL.ranged(RANGED, random.standard_normal((2, runs)))).observable
    rows.append(Row("exactly radial, MIV", "reported unobservable", "%", 100 * float(np.mean(~found))))
    method = f"{_SET_UP} Errors are the visible imager's at 30 s, over {runs:,} runs. The bound uses both imagers."
    return Experiment("3: the smoother alone", method, rows)


def _recursive_less_batch(path: Path, rays: Array, instruments: Array) -> float:
    """The largest difference in velocity between running sums, frame by frame, and the stacked equations."""
    smoother, reference = Smoother(), path.exact(RANGED)
    for k, time in enumerate(path.times):
        smoother.add(time, rays[:, k], instruments[:, k], SIGMA)
    batch = batch_velocity(path.times, rays, instruments, SIGMA, reference)
    return float(np.abs(smoother.smooth(reference).state[:, 2:] - batch).max())


def parallel_filters(runs: int, random: np.random.Generator) -> Experiment:
    rows, charts = [], []
    shown = range(RANGED + 30, LAST + 1, 30)
    for case in CASES:
        path, rays = case.path, case.imagers(runs, random)
        filters = ParallelFilters(random, quality=Quality(threshold=math.inf))
        curves: dict[str, list[Array]] = defaultdict(list)
        for k, time in enumerate(path.times):
            if k == RANGED:
                filters.add_position(path.ranged(k, random.standard_normal((2, runs))))
            for imager in (0, 1):
                filters.add_bearing(imager, time, rays[imager][:, k], SIGMA)
            if k in shown and (motion := filters.estimate(time)) is not None:
                error = (motion.state - path.states[k]).reshape(runs, 2, 2)
                curves["parallel filters"].append(np.array([rms(error[:, 0]), rms(error[:, 1])]))
                curves["bound"].append(case.bound(k))
        for i, (quantity, unit) in enumerate((("position RMSE", "m"), ("velocity RMSE", "m/s"))):
            lines = {name: np.array(curve)[:, i] for name, curve in curves.items()}
            rows.append(Row(case.name, quantity, unit, lines["parallel filters"][-1], bound=lines["bound"][-1]))
            charts.append(
                error_chart(f"{case.name.capitalize()}: {quantity}", "time (s)", unit, path.times[shown], lines)
            )
    method = (
        f"The same tracks through the whole architecture, over {runs} runs. The filters start with the smoother's "
        "covariance, where the thesis has 10⁶, and their mean is scored at 30 s. The thesis plots the east component "
        "alone, which converges with little bias; these errors are mostly to the north."
    )
    return Experiment("3: the parallel Kalman filters", method, rows, charts)


def pointing_errors(runs: int, random: np.random.Generator) -> Experiment:
    rows, charts = [], []
    for case in CASES:
        path, bound = case.path, case.bound()
        visible, infrared = case.imagers(runs, random)
        noise = random.standard_normal((2, runs))
        smoother = Smoother()
        smoother.add(path.times, visible, infrared, SIGMA)
        # The mean of two simultaneous rays of equal noise holds all that they say, and halves the work.
        rays = (visible + infrared) / np.linalg.norm(visible + infrared, axis=-1, keepdims=True)
        curves: dict[str, list[float]] = defaultdict(list)
        for mrad in POINTING_MRAD:
            reference = path.ranged(RANGED, noise, pointing=mrad / 1000)
            pinned = smoother.smooth(reference).after(path.times[LAST] - path.times[RANGED])
            refined = _refined(path, rays, np.linalg.norm(reference.position_m, axis=-1), pinned.state)
            for name, state in (("MIV smoother", pinned.state), ("refinement", refined)):
                error, label = state - path.states[LAST], f"{case.name}, {mrad:g} mrad, {name}"
                curves[name].append(rms(error[:, 2:]))
                if mrad in (0.0, 0.2, 2.0):
                    if (refused := float(np.isnan(state[:, 0]).mean())) < 0.5:
                        rows.append(Row(label, "position RMSE", "m", rms(error[:, :2]), bound=bound[0]))
                        rows.append(Row(label, "velocity RMSE", "m/s", curves[name][-1], bound=bound[1]))
                    if refused:
                        rows.append(Row(label, "reported unobservable", "%", 100 * refused))
            curves["bound"].append(bound[1])
        title = f"{case.name.capitalize()}: velocity RMSE"
        charts.append(error_chart(title, "laser pointing error (mrad)", "m/s", POINTING_MRAD, curves))
    method = (
        f"The same tracks as the laser's pointing error grows, over {runs} runs that share their draws. The refinement "
        "is not in the thesis: it starts from the MIV estimate and maximises the likelihood of both imagers' bearings "
        "and the range. With no pointing error MIV is given an exact bearing, which the bound does not count. "
        "The curves leave out runs that are reported as unobservable."
    )
    return Experiment("Pointing error and the maximum-likelihood refinement", method, rows, charts)


def _refined(path: Path, rays: Array, distances: Array, starts: Array) -> Array:
    states = []
    for first in range(0, len(rays), _CHUNK):
        some = slice(first, first + _CHUNK)
        ranges = Ranges.of(path.times[RANGED], ZERO, distances[some, None], RANGE_SIGMA_M)
        sigma = together(SIGMA, SIGMA)
        states.append(refine(path.times, rays[some], sigma, ranges, at_s=path.times[LAST], start=starts[some]).state)
    return np.concatenate(states)
