"""The experiments of Osborne, Bar-Shalom and Willett (2015) on lines of sight that are not simultaneous."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimators.bounds import measurement_information, posterior_bound
from estimators.composite import interpolated_fit, synchronous_fit
from estimators.composite.updating import composite_update
from estimators.filters import Filter, Model, polar
from estimators.fix import Fit, fit_motion, motion_bound
from estimators.observations import Bearings
from hil.component import random_stream
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.errors import nees, rms
from scenarios.studies.results import Experiment, Row, Study
from scenarios.studies.wandering import wandering

RUNS = 10_000
NOISES_MRAD = (1, 2, 5, 10, 15, 20)
START = np.array([-4000.0, 4000.0, 500.0, 100.0, 0.0, 0.0])
STEP_S = 0.5
COMPOSITE, INTERPOLATION = "least squares", "interpolation"
QUANTITIES = (("position RMSE", "m"), ("velocity RMSE", "m/s"), ("NEES, 6 states", ""))
# An independent calculation on the same set-up, by the second sensor's y and the noise.
REFERENCE = {
    (8000, 1): (12.7, 14.2, 5.96),
    (8000, 20): (255.5, 285.7, 6.00),
    (0, 1): (58.8, 68.4, 6.00),
    (0, 20): (1281.0, 1505.0, 6.5),
}


class Score(NamedTuple):
    position_m: float
    velocity_mps: float
    nees: float


@dataclass(frozen=True)
class Case:
    """Two sensors take turns to look at the paper's target. `turn` rotates the whole scene clockwise."""

    second_y_m: int
    noise_mrad: int
    acceleration_mps2: float = 0.0
    turn: float = 0.0
    count: int = 4

    @property
    def sigma(self) -> float:
        return self.noise_mrad / 1000

    @property
    def times(self) -> Array:
        return np.arange(self.count, dtype=float) * STEP_S

    @property
    def origins(self) -> Array:
        return self._turned(np.tile([[0.0, 0.0, 0.0], [2000.0, self.second_y_m, 0.0]], (self.count // 2, 1)))

    @property
    def truth(self) -> Array:
        time, push = self.times[:, None], np.array([self.acceleration_mps2, 0.0, 0.0])
        position, velocity = START[:3] + time * (START[3:] + time * push / 2), START[3:] + time * push
        return np.hstack((self._turned(position), self._turned(velocity)))

    def angles(self, positions: Array, noise: Array) -> Array:
        """The azimuths and then the elevations of `positions`, with standard normal `noise` scaled and added."""
        east, north, up = np.moveaxis(positions - self.origins, -1, 0)
        azimuth, elevation = np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))
        return np.array(((azimuth + self.sigma * noise[0]) % math.tau, elevation + self.sigma * noise[1]))

    def bearings(self, noise: Array) -> Bearings:
        azimuth, elevation = self.angles(self.truth[:, :3], noise)
        return Bearings.of(self.times, self.origins, azimuth, elevation, self.sigma)

    def fit(self, method: str, noise: Array) -> Fit:
        if method == COMPOSITE:
            return fit_motion(self.bearings(noise), at_s=self.times[-1])
        return interpolated_fit(self.bearings(noise), np.arange(self.count) % 2, at_s=self.times[-1])

    def score(self, fit: Fit) -> Score:
        error = fit.state - self.truth[-1]
        return Score(rms(error[:, :3]), rms(error[:, 3:]), nees(error, fit.covariance))

    def bound(self) -> Score:
        bound = motion_bound(self.truth[-1], self.bearings(np.zeros(2)), at_s=self.times[-1])
        return Score(math.sqrt(bound[:3, :3].trace()), math.sqrt(bound[3:, 3:].trace()), 6.0)

    def _turned(self, vectors: Array) -> Array:
        c, s = math.cos(self.turn), math.sin(self.turn)
        return vectors @ np.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])


def run(runs: int | None, seed: int) -> Study:
    runs = runs or RUNS
    # All cases share their draws, so that differences between them are not chance.
    noise = random_stream(seed, "lines of sight").standard_normal((2, runs, 4))
    return Study(
        "Asynchronous lines of sight",
        "R. W. Osborne, Y. Bar-Shalom and P. Willett, Fusion of asynchronous passive measurements, 2015",
        [
            synchronous(noise),
            initialisation(8000, noise),
            initialisation(0, noise),
            turned(noise),
            accelerating(noise),
            maintenance(max(runs // 20, 1), random_stream(seed, "maintenance")),
        ],
    )


def synchronous(noise: Array) -> Experiment:
    rows = []
    for mrad in (1, 20):
        case = Case(8000, mrad, count=2)
        fit, exact = (
            synchronous_fit(Bearings.of(case.times, case.origins, azimuth, elevation, case.sigma))
            for azimuth, elevation in (case.angles(START[:3], draws) for draws in (noise[..., :2], np.zeros(2)))
        )
        error = fit.state - START[:3]
        rows += [
            Row(f"{mrad} mrad", "position RMSE", "m", rms(error), bound=math.sqrt(exact.covariance.trace())),
            Row(f"{mrad} mrad", "NEES, 3 states", "", nees(error, fit.covariance), published=3.0),
        ]
    method = (
        f"Sensors at the origin and at (2000, 8000, 0) m see a target at (−4000, 4000, 500) m at the same instant, "
        f"over {noise.shape[1]:,} runs. The paper prints its results as plots alone; where it finds a method "
        "consistent, the published NEES here is the number of states."
    )
    return Experiment("The synchronous fix", method, rows)


def initialisation(second_y_m: int, noise: Array) -> Experiment:
    rows = []
    scores: dict[str, list[Score]] = {COMPOSITE: [], INTERPOLATION: []}
    bounds = []
    for mrad in NOISES_MRAD:
        case = Case(second_y_m, mrad)
        bounds.append(case.bound())
        for method in (COMPOSITE, INTERPOLATION):
            fit, name = case.fit(method, noise), f"{mrad} mrad, {method}"
            scores[method].append(case.score(fit))
            reference = REFERENCE.get((second_y_m, mrad)) if method == COMPOSITE else None
            rows += _rows(name, case, scores[method][-1], reference, second_y_m != 0 or method == INTERPOLATION)
            if mrad == NOISES_MRAD[0]:
                stated = math.sqrt(np.linalg.trace(fit.covariance[:, 3:, 3:]).mean())
                rows.append(Row(name, "velocity deviation that it states", "m/s", stated))
            if fit.flaw.any():
                rows.append(Row(name, "reported unobservable", "%", 100 * float(np.mean(fit.flaw > 0))))
    charts = [
        Chart(
            quantity[0].upper() + quantity[1:],
            "noise (mrad)",
            unit or "NEES",
            [
                *(Series(name, NOISES_MRAD, np.array(found)[:, k]) for name, found in scores.items()),
                Series("bound" if unit else "consistent", NOISES_MRAD, np.array(bounds)[:, k], "dashed"),
            ],
        )
        for k, (quantity, unit) in enumerate(QUANTITIES)
    ]
    method = (
        f"The target flies east at 100 m/s. Sensors at the origin and at (2000, {second_y_m}, 0) m take turns every "
        f"0.5 s. Errors are at the fourth line of sight, over {noise.shape[1]:,} runs that start from the measurements."
    )
    if second_y_m == 0:
        method += (
            " Path and baseline lie in one plane. The errors cover every run, including those that a tracker would "
            "refuse because the deviation exceeds a quarter of the range. "
            "Interpolation is biased, so it can pass below the bound."
        )
    return Experiment(f"Track start, second sensor at y = {second_y_m} m", method, rows, charts)


def turned(noise: Array) -> Experiment:
    rows = []
    for name, azimuth in (("north", 0.0), ("east", math.pi / 2)):
        for mrad in (1, 20):
            case = Case(8000, mrad, turn=azimuth - math.atan2(START[0], START[1]))
            score = case.score(case.fit(COMPOSITE, noise))
            rows += _rows(f"due {name}, {mrad} mrad", case, score, REFERENCE[8000, mrad], consistent=False)
    method = (
        "Least squares for y = 8000 m, with the scene turned so that the first bearing is due north, where azimuth "
        "wraps and the paper's starting formula is singular, or due east."
    )
    return Experiment("Turned geometry", method, rows)


def accelerating(noise: Array) -> Experiment:
    rows, positions, consistencies = [], [], []
    levels = (1, 3, 20)
    for colour, push in enumerate((1, 2, 5, 10)):
        for method in (COMPOSITE, INTERPOLATION):
            cases = [Case(8000, mrad, push) for mrad in levels]
            scores = [case.score(case.fit(method, noise)) for case in cases]
            name = f"{push} m/s², {method}"
            for k in (0, -1):
                rows += _rows(f"{name}, {levels[k]} mrad", cases[k], scores[k], None, consistent=False)
            errors = [score.position_m for score in scores]
            line = Series(name, levels, errors, "line" if method == COMPOSITE else "dashed", colour=colour)
            positions.append(line)
            consistencies.append(replace(line, y=[score.nees for score in scores]))
    method = (
        "As for y = 8000 m, but the target speeds up along its path while both methods assume constant velocity. The "
        "paper finds the position error unchanged and the NEES too high at low noise. It does not give the direction "
        "of the acceleration. The bound is that of constant velocity."
    )
    charts = [
        Chart("Position RMSE", "noise (mrad)", "m", positions),
        Chart("NEES, 6 states", "noise (mrad)", "NEES", consistencies),
    ]
    return Experiment("Accelerating targets", method, rows, charts)


def maintenance(runs: int, random: np.random.Generator) -> Experiment:
    wander = 1.0
    case = Case(8000, 5, count=80)
    times, origins, ends = case.times, case.origins, np.arange(3, case.count, 4)
    truth = case.truth + wandering(random, np.zeros((1, 6)), wander, case.count, runs, STEP_S)[:, :, 0]
    azimuth, elevation = case.angles(truth[..., :3], random.standard_normal((2, runs, case.count)))
    batches = (values.reshape(runs, -1, 4) for values in (azimuth, elevation))
    fits = fit_motion(Bearings.of(times[:4], origins[:4], next(batches), next(batches), case.sigma), at_s=times[3])

    tracker = Filter([Model("constant_velocity", wander)], unscented=False)
    states, covariances = np.empty((2, runs, len(ends), 6)), np.empty((2, runs, len(ends), 6, 6))
    for r in range(runs):
        composite = direct = tracker.start(fits.state[r, 0], fits.covariance[r, 0])
        for j, end in enumerate(ends):
            if j:
                composite = composite_update(tracker, composite, 4 * STEP_S, fits.state[r, j], fits.covariance[r, j])
                for k in range(end - 3, end + 1):
                    seen = polar(origins[k], azimuth=azimuth[r, k], elevation=elevation[r, k], sigma_angle=case.sigma)
                    direct = tracker.step(direct, STEP_S, seen).belief
            for kind, belief in enumerate((composite, direct)):
                states[kind, r, j], covariances[kind, r, j], _ = tracker.estimate(belief)

    offsets = case.truth[:, :3] - origins
    information = measurement_information(offsets, sigma_azimuth=case.sigma, sigma_elevation=case.sigma)
    variances = posterior_bound(times, information, wander)[ends].diagonal(axis1=1, axis2=2)
    bounds = np.sqrt(variances.reshape(-1, 2, 3).sum(-1))
    errors = states - truth[:, ends]
    curves = np.sqrt(np.square(errors).mean(1).reshape(2, -1, 2, 3).sum(-1))
    names = ("composite (type III)", "direct (type IV)")
    rows = []
    for kind, name in enumerate(names):
        rows += [Row(name, *QUANTITIES[k], float(curves[kind, -1, k]), bound=float(bounds[-1, k])) for k in (0, 1)]
        rows.append(Row(name, *QUANTITIES[2], nees(errors[kind], covariances[kind])))
    rows.append(Row("composite over direct", "position RMSE", "×", rms(errors[0, ..., :3]) / rms(errors[1, ..., :3])))
    charts = [
        Chart(
            QUANTITIES[k][0].replace("position", "Position").replace("velocity", "Velocity"),
            "time (s)",
            QUANTITIES[k][1],
            [
                *(Series(name, times[ends], curves[kind, :, k]) for kind, name in enumerate(names)),
                Series("bound", times[ends], bounds[:, k], "dashed"),
            ],
            log_y=True,
        )
        for k in (0, 1)
    ]
    method = (
        f"Identically started tracks take a composite every 2 s, or each line of sight in an extended Kalman filter, "
        f"for 40 s at 5 mrad and y = 8000 m, over {runs:,} runs. The target wanders by {wander:g} m²/s³, our choice. "
        "RMSE is at the end; NEES and the ratio cover the whole track. The paper finds no significant difference."
    )
    return Experiment("Track maintenance", method, rows, charts)


def _rows(name: str, case: Case, score: Score, reference: tuple[float, ...] | None, consistent: bool) -> list[Row]:
    """`consistent` says that the paper found the covariance to be so."""
    bound = case.bound()
    return [
        Row(
            name,
            quantity,
            unit,
            score[k],
            published=6.0 if consistent and not unit else None,
            reference=reference[k] if reference else None,
            bound=bound[k] if unit else None,
        )
        for k, (quantity, unit) in enumerate(QUANTITIES)
    ]
