"""Ferdowsi and Sabzikar's experiment: how few shots a tracker needs if it fires only when its range is in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from emulators.motion.paths import Leg, LegPath
from estimators.filters import polar
from estimators.filters.filter import Filter
from estimators.tracking.settings import SphericalSettings
from hil.component import random_stream
from hil.frames import Array, bearing, direction, sight_axes
from scenarios.charts import Chart, Series
from scenarios.studies.results import Experiment, Row, Study

FRAME_S = 0.033
FRAMES = 1213
# These first frames are all ranged, and are not counted.
SETTLING = 50
SIGMA_ANGLE = math.radians(0.02)
SIGMA_M = 3.0
_SIGMA_SPEED_MPS = 200.0
# The paper does not say with what turn rate a target enters the turning model. This deviation, about one second of
# that model's noise, is the one that agrees with the reference. The tracker's default is wider, and does better.
REFERENCE_ONSET_DPS = 3.0
_MODES = ("constant velocity", "constant acceleration", "coordinated turn")

_FLIGHT = LegPath(
    (-2000.0, 500.0, 700.0),
    (200.0, 0.0, 50.0),
    [
        Leg(duration_s=5),
        Leg(duration_s=7, turn_dps=-18),
        Leg(duration_s=5),
        Leg(duration_s=8, turn_dps=22.5),
        Leg(duration_s=5, accel_mps2=0.3),
        Leg(duration_s=10, jerk_mps3=10),
    ],
)
_TIMES_S = FRAME_S * np.arange(FRAMES)
_TRUTH = np.array([_FLIGHT.state(time_s)[0] for time_s in _TIMES_S.tolist()])
_POLAR = np.array([(*bearing(position), np.linalg.norm(position)) for position in _TRUTH])


@dataclass(frozen=True)
class Schedule:
    """Range when the deviation exceeds `threshold_m`, or at every so many frames. `reference` is shots and RMSE."""

    name: str
    reference: tuple[float, float]
    threshold_m: float = math.inf
    every: int = FRAMES


SCHEDULES = (
    Schedule("every frame", every=1, reference=(1163, 1.0)),
    Schedule("threshold 3 m", threshold_m=3, reference=(134, 2.4)),
    Schedule("threshold 5 m", threshold_m=5, reference=(62, 3.4)),
    Schedule("threshold 10 m", threshold_m=10, reference=(29, 5.3)),
    Schedule("every 15th frame", every=15, reference=(77, 3.4)),
)


@dataclass(frozen=True)
class Outcome:
    """Means over the runs, for each frame."""

    shots: Array
    squared_error_m2: Array
    variance_m2: Array
    modes: Array

    @property
    def total_shots(self) -> float:
        return float(self.shots[SETTLING:].sum())

    @property
    def range_rmse_m(self) -> float:
        return math.sqrt(self.squared_error_m2[SETTLING:].mean())


def _fly(tracker: Filter, schedule: Schedule, random: np.random.Generator) -> Array:
    """For each frame: whether it was ranged, the squared range error, the range variance and the modes."""
    measured = (_POLAR + random.standard_normal((FRAMES, 3)) * (SIGMA_ANGLE, SIGMA_ANGLE, SIGMA_M)).tolist()
    azimuth, elevation, range_m = measured[0]
    axes, covariance = sight_axes(azimuth, elevation), np.eye(6) * _SIGMA_SPEED_MPS**2
    covariance[:3, :3] = axes.T @ np.diag([SIGMA_M, *[SIGMA_ANGLE * range_m] * 2]) ** 2 @ axes
    belief = tracker.start([*(range_m * direction(azimuth, elevation)), 0, 0, 0], covariance)
    variance = SIGMA_M**2
    rows: list[tuple[float, ...]] = [(1.0, SIGMA_M**2, variance, 1 / 3, 1 / 3, 1 / 3)]
    for frame, (azimuth, elevation, range_m) in enumerate(measured[1:], 1):
        ranged = frame < SETTLING or frame % schedule.every == 0 or variance > schedule.threshold_m**2
        row = polar(
            azimuth=azimuth,
            elevation=elevation,
            sigma_angle=SIGMA_ANGLE,
            range_m=range_m if ranged else None,
            sigma_m=SIGMA_M,
        )
        belief = tracker.step(belief, FRAME_S, row).belief
        state, covariance, modes = tracker.estimate(belief)
        position = state[:3]
        squared_m2 = position.dot(position)
        variance = covariance[:3, :3].dot(position).dot(position) / squared_m2
        rows.append((ranged, (math.sqrt(squared_m2) - _POLAR[frame, 2]) ** 2, variance, *modes.tolist()))
    return np.array(rows)


def simulate(schedule: Schedule, runs: int, seed: int, **settings: float) -> Outcome:
    """The `spherical` tracker's own filter, whose default noises and transition rate are the paper's."""
    tracker = SphericalSettings.model_validate({"inputs": ["head"], **settings}).make_filter(
        spherical=True, unscented=True, level=False
    )
    random = random_stream(seed, "scheduled-range")
    means = np.mean([_fly(tracker, schedule, random) for _ in range(runs)], axis=0)
    return Outcome(means[:, 0], means[:, 1], means[:, 2], means[:, 3:])


def _rows(outcomes: dict[Schedule, Outcome]) -> list[Row]:
    rows = []
    for schedule, outcome in outcomes.items():
        rows.append(Row(schedule.name, "shots", "", outcome.total_shots, reference=schedule.reference[0]))
        rows.append(Row(schedule.name, "range RMSE", "m", outcome.range_rmse_m, reference=schedule.reference[1]))
    return rows


def _charts(outcomes: dict[Schedule, Outcome]) -> list[Chart]:
    trade = []
    for colour, (name, chosen) in enumerate((("threshold", SCHEDULES[1:4]), ("fixed rate", SCHEDULES[4:]))):
        ours = np.array([(outcomes[schedule].total_shots, outcomes[schedule].range_rmse_m) for schedule in chosen])
        trade.append(Series(name, ours[:, 0], ours[:, 1], "line" if len(chosen) > 1 else "points", colour=colour))
    references = np.array([schedule.reference for schedule in SCHEDULES[1:]])
    trade.append(Series("reference", references[:, 0], references[:, 1], "points", colour=7))
    middle = outcomes[SCHEDULES[2]]
    errors = [
        Series("RMSE", _TIMES_S, np.sqrt(middle.squared_error_m2)),
        Series("the filter's deviation", _TIMES_S, np.sqrt(middle.variance_m2), "dashed"),
    ]
    per_second = np.convolve(middle.shots, np.ones(30) / (30 * FRAME_S), "same")
    modes = [Series(name, _TIMES_S, middle.modes[:, index]) for index, name in enumerate(_MODES)]
    return [
        Chart("Range error against shots", "shots", "range RMSE (m)", trade),
        Chart("Range error, threshold 5 m", "time (s)", "m", errors),
        Chart(
            "Shot rate, threshold 5 m", "time (s)", "shots a second", [Series("shots", _TIMES_S[70:], per_second[70:])]
        ),
        Chart("Mode probabilities, threshold 5 m", "time (s)", "probability", modes),
    ]


def run(runs: int | None, seed: int) -> Study:
    runs = runs or 100
    fewer = max(runs // 3, 1)
    matched = {schedule: simulate(schedule, runs, seed, onset_dps=REFERENCE_ONSET_DPS) for schedule in SCHEDULES}
    shipped = {schedule: simulate(schedule, fewer, seed) for schedule in SCHEDULES[1:]}
    method = (
        f"The paper's 40 s flight, with bearings every 33 ms at 0.02° and ranges at 3 m, over {runs} runs. The first "
        "50 frames are all ranged and not counted. Its noise figures are read as roots of spectral densities. It does "
        f"not say how models of different sizes are mixed, so onset_dps = {REFERENCE_ONSET_DPS:g} is chosen to agree "
        "with the reference. It gives plots but no numbers, so there is no published column."
    )
    beyond = f"The same over {fewer} runs with the default onset_dps, at which the turning model catches both turns."
    experiments = [
        Experiment("The paper's set-up", method, _rows(matched), _charts(matched)),
        Experiment("The tracker's defaults", beyond, _rows(shipped), _charts(shipped)),
    ]
    source = "Ferdowsi and Sabzikar, Optical Target Tracking by Scheduled Range Measurements"
    return Study("Scheduled range measurements", source, experiments)
