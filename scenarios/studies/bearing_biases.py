"""The experiments of Taghavi (2016), chapter 3: bearing-only sensors' offsets, beside the joint `registration`."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.bias_methods import BearingWindows, pairwise_offsets
from estimators.filters import Filter, Model
from estimators.multi_target.surveillance import Sensor
from estimators.registration import Detections, MotionPrior, joint_bound, register
from estimators.registration.online import Registrar, compile_registration
from estimators.registration.parameters import prior_sigmas
from hil.component import random_stream
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.errors import rms
from scenarios.studies.results import Experiment, Row, Study
from scenarios.studies.wandering import wandering

RUNS, SCANS, WINDOW = 100, 100, 10
# The corners of a square, and two more sites for the experiment with more sensors.
SITES = np.array([[0.0, 0.0], [4000, 0], [4000, 4000], [0, 4000], [2000, -1500], [5500, 2000]])
STARTS = np.array([(e, n, 3.0, 2.0) for e, n in ((2000, 500), (3500, 2000), (2000, 3500), (500, 2000))])
SIGMA, PROCESS_NOISE, ASSUMED_NOISE, MAX_SPEED_MPS = 0.0261, 0.001, 0.1, 20.0
DETECTION_PROBABILITY, CLUTTER_PER_RADIAN = 0.7, 0.5
SETS = ((0.04, -0.02, 0.03, -0.02), (-0.04, -0.02, -0.03, -0.02), (0.04, 0.02, 0.03, 0.02))
PUBLISHED_MRAD = ((3.32, 3.28, 3.92, 1.45), (1.72, 1.81, 2.95, 1.73), (2.73, 3.75, 2.43, 2.66))
PUBLISHED_IN_CLUTTER_MRAD, PUBLISHED_BATCH_S, REFERENCE_MRAD = (7.419, 12.85, 6.143, 4.352), 44.1, 2.45

_Scan = tuple[int, int, Array]


@dataclass(frozen=True)
class Scene:
    """`truth` is by run, scan and target, and `azimuths` by those and sensor."""

    offsets: Array
    truth: Array
    azimuths: Array

    @classmethod
    def draw(cls, random: np.random.Generator, runs: int, offsets: ArrayLike, noise: float = SIGMA) -> "Scene":
        added, truth = np.asarray(offsets), wandering(random, STARTS, PROCESS_NOISE, SCANS, runs)
        east, north = np.moveaxis(truth[..., None, :2] - SITES[: len(added)], -1, 0)
        return cls(
            added, truth, (np.arctan2(east, north) + added + noise * random.standard_normal(east.shape)) % math.tau
        )

    @property
    def sites(self) -> Array:
        return SITES[: len(self.offsets)]

    def detections(self, azimuths: Array) -> Detections:
        scan, target, sensor = np.indices(azimuths.shape)
        return _detections(scan, sensor, target, azimuths)

    def pairwise(self) -> tuple[Array, Array]:
        """The batch estimates' errors and deviations, by run and sensor."""
        found = [pairwise_offsets(self.sites, azimuths, SIGMA) for azimuths in self.azimuths]
        errors = np.array([solution.estimate("azimuth") for solution in found]) - self.offsets
        return errors, np.array([solution.deviation("azimuth") for solution in found])

    def joint(self) -> tuple[Array, Array]:
        """The same from `register`, which is not told the targets' process noise."""
        found = [register(self.detections(azimuths), ["azimuth"]) for azimuths in self.azimuths]
        errors = np.array([solution.estimate("azimuth") for solution in found]) - self.offsets
        return errors, np.array([solution.deviation("azimuth") for solution in found])

    def windowed(self, scans: Sequence[_Scan], labelled: bool, memory_s: float = math.inf) -> Array:
        """The pairwise estimates' errors, by window and sensor."""
        windows = BearingWindows(
            self.sites, SIGMA, 1.0, memory_s=memory_s, process_noise=ASSUMED_NOISE, max_speed_mps=MAX_SPEED_MPS
        )
        estimates = []
        for count, (scan, sensor, azimuths) in enumerate(scans, start=1):
            windows.add(scan, sensor, azimuths, range(len(azimuths)) if labelled else None)
            if count % (WINDOW * len(self.sites)) == 0:
                estimates.append(windows.update().estimate("azimuth"))
        return np.array(estimates) - self.offsets

    def registered(self, scans: Sequence[_Scan]) -> Array:
        """The same from the online joint estimator, without identities."""
        count, estimates = len(self.sites), []
        motion = MotionPrior(ASSUMED_NOISE, 0.0, MAX_SPEED_MPS)
        registrar = Registrar([Sensor(1.0)] * count, prior_sigmas(count, ["azimuth"]), motion)
        registrar.update(-1.0)
        for number, (scan, sensor, azimuths) in enumerate(scans, start=1):
            registrar.add(scan, sensor, _detections(scan, sensor, 0, azimuths).rows)
            if number % (WINDOW * count) == 0:
                estimates.append(registrar.update(scan).estimate("azimuth"))
        return np.array(estimates) - self.offsets

    def scans(self, run: int, random: np.random.Generator | None = None) -> Iterator[_Scan]:
        """One run in time order. With `random`, targets are missed and false bearings are mixed in."""
        for scan, sensor in np.ndindex(SCANS, len(self.sites)):
            azimuths = self.azimuths[run, scan, :, sensor]
            if random:
                false = random.uniform(0, math.tau, random.poisson(CLUTTER_PER_RADIAN * math.tau))
                azimuths = np.sort([*azimuths[random.random(len(azimuths)) < DETECTION_PROBABILITY], *false])
            yield scan, sensor, azimuths


def _detections(scan: ArrayLike, sensor: ArrayLike, target: ArrayLike, azimuths: Array) -> Detections:
    origins = np.pad(SITES, ((0, 0), (0, 1)))[np.asarray(sensor)]
    return Detections.of(scan, sensor, target, origins, azimuth=azimuths, sigma_angle=SIGMA)


def bound_mrad(sensors: int) -> Array:
    """The joint bound for each of the first so many sensors."""
    scene = Scene.draw(np.random.default_rng(0), 1, np.zeros(sensors), noise=0.0)
    states = np.repeat(scene.truth[0].reshape(-1, 4), sensors, axis=0)
    positions, velocities = (np.pad(part, ((0, 0), (0, 1))) for part in np.hsplit(states, 2))
    bound = joint_bound(
        scene.detections(scene.azimuths[0]), positions, velocities, ["azimuth"], motion=MotionPrior(PROCESS_NOISE)
    )
    return 1e3 * bound.deviation("azimuth")


def run(runs: int | None, seed: int) -> Study:
    runs = runs or RUNS
    compile_registration()
    return Study(
        "Bearing-only sensors' biases",
        "E. Taghavi, Bias estimation and sensor registration for target tracking, McMaster University, 2016, chapter 3",
        [
            batch(random_stream(seed, "batch"), runs),
            sensor_counts(random_stream(seed, "counts"), runs),
            windowed(random_stream(seed, "windows"), max(runs // 5, 1)),
            tracking(random_stream(seed, "tracking"), max(runs // 10, 1)),
            cluttered(random_stream(seed, "clutter"), max(runs // 10, 1)),
        ],
    )


def batch(random: np.random.Generator, runs: int) -> Experiment:
    bound, rows = _pooled(bound_mrad(4)), []
    bars = {"pairwise": list[float](), "registration": [], "published": [_pooled(one) for one in PUBLISHED_MRAD]}
    for number, offsets in enumerate(SETS):
        scene = Scene.draw(random, runs, offsets)
        for name, solve in (("pairwise", scene.pairwise), ("registration", scene.joint)):
            began, case, published = time.process_time(), f"set {number + 1}, {name}", name == "pairwise" or None
            errors, deviations = solve()
            spent_s = (time.process_time() - began) / runs
            bars[name].append(1e3 * _pooled(errors))
            rows += [
                Row(case, "offset RMSE", "mrad", bars[name][-1], published and bars["published"][number], bound=bound),
                Row(case, "NEES, each offset", "", _pooled(errors / deviations) ** 2),
                Row(case, "processor time for a batch", "s", spent_s, published and PUBLISHED_BATCH_S),
            ]
    rows.append(Row("every set", "joint bound", "mrad", bound, reference=REFERENCE_MRAD))
    series = [Series(name, (1, 2, 3), values, "bars") for name, values in bars.items()]
    chart = Chart("Offset RMSE", "set", "mrad", [*series, Series("bound", (0.5, 3.5), (bound, bound), "dashed")])
    method = (
        f"Sensors at the corners of a 4 km square see four slow targets for {SCANS} scans, with 26.1 mrad of noise and "
        f"offsets of 20 to 40 mrad, over {runs:,} runs. The layout is our choice. RMSE is over the four sensors. "
        "Gauss-Newton replaces the thesis's genetic algorithm. The thesis's own bounds, 0.07 to 0.5 mrad, cannot "
        "hold: 400 bearings of known targets would allow only 1.3 mrad."
    )
    return Experiment("Four sensors, in a batch", method, rows, [chart])


def sensor_counts(random: np.random.Generator, runs: int) -> Experiment:
    rows, counts = [], (3, 4, 5, 6)
    for count in counts:
        errors, deviations = Scene.draw(random, runs, (*SETS[2], -0.03, 0.01)[:count]).pairwise()
        rows += [
            Row(f"{count} sensors", "offset RMSE", "mrad", 1e3 * _pooled(errors), bound=_pooled(bound_mrad(count))),
            Row(f"{count} sensors", "NEES, each offset", "", _pooled(errors / deviations) ** 2),
        ]
    lines = [
        Series("pairwise", counts, [row.ours or math.nan for row in rows[::2]]),
        Series("bound", counts, [row.bound or math.nan for row in rows[::2]], "dashed"),
    ]
    method = (
        f"The pairwise method on set 3, over {runs:,} runs. Of an odd number of sensors one is in two pairs. The "
        "thesis neglects the correlation that this brings; we allow for it."
    )
    return Experiment("Three to six sensors", method, rows, [Chart("Offset RMSE", "sensors", "mrad", lines)])


def windowed(random: np.random.Generator, runs: int) -> Experiment:
    scene, bound = Scene.draw(random, runs, SETS[0]), _pooled(bound_mrad(4))
    errors = {
        name: np.array([scene.windowed(list(scene.scans(run)), True, memory_s) for run in range(runs)])
        for name, memory_s in (("each window alone", 0.0), ("windows accumulated", math.inf))
    }
    bounds = bound * math.sqrt(SCANS / WINDOW), bound
    rows = [
        Row(name, "offset RMSE at the end", "mrad", 1e3 * _pooled(error[:, -1]), bound=limit)
        for (name, error), limit in zip(errors.items(), bounds, strict=True)
    ]
    method = (
        f"Set 1 in windows of {WINDOW} scans, over {runs:,} runs. The thesis solves each window alone, in 9.25 s. "
        "Keeping each window's normal equations gives the batch's accuracy in constant memory."
    )
    return Experiment("Windows", method, rows, [_by_window(errors, bound)])


def tracking(random: np.random.Generator, runs: int) -> Experiment:
    tracker, rows, charts = Filter([Model("constant_velocity", ASSUMED_NOISE)], unscented=False, level=True), [], []
    vague = np.diag([200.0, 200.0, 1e-3, 10.0, 10.0, 1e-3]) ** 2
    for offsets in (SETS[0], SETS[2][:3]):
        scene, case = Scene.draw(random, runs, offsets), f"{len(offsets)} sensors"
        removed = {"biased": 0 * scene.offsets, "corrected": scene.pairwise()[0] + offsets, "without bias": offsets}
        lines = []
        for name, taken in removed.items():
            azimuths, errors = scene.azimuths - np.reshape(taken, (-1, 1, 1, len(offsets))), -scene.truth[..., :2]
            for run, target in np.ndindex(runs, len(STARTS)):
                seen = scene.detections(azimuths[run, :, target, None]).rows.reshape(SCANS, len(offsets), 1, -1)
                belief = tracker.start((*random.normal(STARTS[target, :2], 200.0), 0, 0, 0, 0), vague)
                for scan, sensor in np.ndindex(seen.shape[:2]):
                    belief = tracker.step(belief, float(scan and not sensor), seen[scan, sensor]).belief
                    if sensor == len(offsets) - 1:
                        errors[run, scan, target] += tracker.moments(belief)[:2]
            rows.append(Row(f"{case}, {name}", "position RMSE", "m", rms(errors[:, SCANS // 2 :])))
            lines.append(Series(name, 1 + np.arange(SCANS), [rms(at) for at in errors.swapaxes(0, 1)]))
        charts.append(Chart(f"Position RMSE, {case}", "scan", "m", lines))
    method = (
        "An extended Kalman filter tracks each target from a guess 200 m out, with and without the batch estimates "
        f"taken from the bearings, over {runs:,} runs. RMSE is for the second half. The thesis gives plots alone."
    )
    return Experiment("What correction does for the tracks", method, rows, charts)


def cluttered(random: np.random.Generator, runs: int) -> Experiment:
    scene, bound = Scene.draw(random, runs, SETS[0]), _pooled(bound_mrad(4)) / math.sqrt(DETECTION_PROBABILITY)
    scans = [list(scene.scans(run, random)) for run in range(runs)]
    errors = {
        "pairwise": np.array([scene.windowed(one, False) for one in scans]),
        "registration": np.array([scene.registered(one) for one in scans]),
    }
    published = {"pairwise": _pooled(PUBLISHED_IN_CLUTTER_MRAD), "registration": None}
    rows = [
        Row(name, "offset RMSE", "mrad", 1e3 * _pooled(error[:, -1]), published[name], bound=bound)
        for name, error in errors.items()
    ]
    method = (
        f"Set 1 with no identities, a detection probability of {DETECTION_PROBABILITY} and {CLUTTER_PER_RADIAN} false "
        f"bearings a radian, over {runs:,} runs. Both methods sort the bearings with the bench's tracker, window by "
        "window. The pairwise method can use a target only when three sensors detect it in one scan. The bound allows "
        "for the misses, but not for the clutter."
    )
    return Experiment("In clutter", method, rows, [_by_window(errors, bound)])


def _pooled(values: ArrayLike) -> float:
    return rms(np.asarray(values, dtype=float)[..., None])


def _by_window(errors: dict[str, Array], bound: float) -> Chart:
    ends = np.arange(WINDOW, SCANS + 1, WINDOW)
    lines = [Series(name, ends, [1e3 * _pooled(at) for at in error.swapaxes(0, 1)]) for name, error in errors.items()]
    lines.append(Series("bound", ends, bound * np.sqrt(SCANS / ends), "dashed"))
    return Chart("Offset RMSE", "scan", "mrad", lines, log_y=True)
