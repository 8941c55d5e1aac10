"""The experiments with noise: the filters on a fixed orbit (section 2.3) and with a planner in the loop (chapter 4)."""

import math
from dataclasses import replace

import numpy as np

from estimators.localisation import GroundMotion, least_squares
from estimators.localisation.locator import Method
from hil.component import random_stream
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.results import Experiment, Row
from scenarios.studies.uav_planning import flights
from scenarios.studies.uav_planning.flights import (
    FOOT,
    LOOK_AHEAD,
    ONE_STEP,
    Case,
    Flights,
    drifting,
    ground_track,
    plan_view,
)

_FILTERS: dict[Method, str] = {"ekf": "EKF", "particles": "particle filter"}
_STILL = Case()
_SLOW = {
    "Random walk": Case(path=flights.walking, motion=drifting(13)),
    "Straight": Case(path=flights.straight(1.63 * FOOT), motion=drifting(1)),
    "Half circle": Case(path=flights.half_circle, motion=drifting(7)),
}
# The final error in ft and variance in ft² of the thesis's one run, from its tables 2.1, 2.2, 4.1 and 4.2.
_PUBLISHED_ORBIT = {
    "ekf": {
        "Still": (1.02, 5.19),
        "Random walk": (3.11, 77.04),
        "Straight": (2.52, 19.21),
        "Half circle": (6.96, 128.33),
    },
    "particles": {
        "Still": (0.46, 21.65),
        "Random walk": (3.84, 160.59),
        "Straight": (6.1, 54.21),
        "Half circle": (8.99, 70.49),
    },
}
_PUBLISHED_LOOP = {
    "ekf": {"Still": (0.89, 9.3), "Random walk": (4.46, 75.08), "Straight": (5.0, 48.43), "Half circle": (3.14, 25.62)},
    "particles": {
        "Still": (3.94, 27.33),
        "Random walk": (6.05, 130.77),
        "Straight": (8.5, 47.9),
        "Half circle": (4.24, 162.57),
    },
}
_PUBLISHED_CLOUD = (2.69, 8.84)
# A target is kept if the root mean square error over the last bearings, about one loop of a planned path, is under
# half the aircraft's height.
_KEPT_ERROR = 50 * FOOT
_KEPT_BEARINGS = 50


def still_target(runs: int, seed: int) -> Experiment:
    level = Case(prior=(np.full(2, 30 * FOOT), flights.PRIOR_COVARIANCE[:2, :2]), level=True)
    cases = {
        "3-D, EKF from the prior": (_STILL, _PUBLISHED_ORBIT["ekf"]["Still"]),
        "3-D, particle filter from the prior": (Case("particles"), _PUBLISHED_ORBIT["particles"]["Still"]),
        "3-D, EKF from the ground": (Case(prior=None, ground=(0.0, 10 * FOOT)), None),
        "3-D, EKF from the first bearings": (Case(prior=None), None),
        "2-D, EKF from the prior": (level, None),
        "2-D, particle filter from the prior": (replace(level, method="particles"), None),
    }
    flown = {name: case.fly(runs, seed) for name, (case, _) in cases.items()}
    information = flown["3-D, EKF from the prior"].information[0] * FOOT**2
    rows = [
        Row("3-D", f"Information, {axis}", "1/ft²", float(ours), published, published)
        for axis, ours, published in zip(("east", "north", "up"), information, (0.82, 0.82, 0.33), strict=True)
    ]
    for name, (_, published) in cases.items():
        rows += _rows(name, flown[name], published)
    charts = []
    for prefix, case in (("3-D", Case(prior=None)), ("2-D", replace(level, prior=None, ground=(0.0, 0.0)))):
        counts, errors = _least_squares(case, runs, seed)
        bound = case.fly(1, seed).bound_ft
        rows.append(Row(f"{prefix}, least squares", "Final RMSE", "ft", float(errors[-1]), bound=float(bound[-1])))
        shown = {name.removeprefix(f"{prefix}, "): one for name, one in flown.items() if name.startswith(prefix)}
        series = [_curve(name, one.rmse_ft) for name, one in shown.items()]
        series += [
            Series("least squares", counts, errors, "points"),
            _curve("bound with the prior", shown["EKF from the prior"].bound_ft, dashed=True),
            _curve("bound without it", bound, dashed=True),
        ]
        charts.append(Chart(f"Error on the fixed orbit, {prefix}", "Bearings", "RMSE (ft)", series, log_y=True))
    return Experiment(
        "A still target from a fixed orbit",
        f"100 bearings with 5° of noise from a circle of 100 ft radius, 100 ft up; {runs} runs. The prior is 20 ft "
        "wrong on each axis (30 ft in 2-D) with a variance of 200 ft², and the ground is known to 10 ft. Each "
        "published error is of one run. The thesis adds noise to its 500 particles at every step, which widens its "
        "variance; ours needs none. Every case meets the same noise, so their RMSEs stray together, by about "
        f"{50 / math.sqrt(runs):.0f}%.",
        rows,
        charts,
    )


def slow_targets(runs: int, seed: int) -> Experiment:
    rows, charts = [], []
    for target, case in _SLOW.items():
        flown = {name: replace(case, method=method).fly(runs, seed) for method, name in _FILTERS.items()}
        for method, name in _FILTERS.items():
            rows += _rows(f"{target}, {name}", flown[name], _PUBLISHED_ORBIT[method][target], _is_modelled(case))
        charts.append(_errors(f"{target}: error on the fixed orbit", flown))
    return Experiment(
        "Slow targets from a fixed orbit",
        f"The same orbit and prior; {runs} runs. Both filters take every target for a random walk, with the "
        "process noise of the thesis's EKF: 13, 1 and 7 ft² a step. The half circle has a radius of 20 ft. The "
        "straight target's velocity is not in the text: we took 1.63 ft/s to the south-east, which gives the "
        "information in its table. The bound is for a random walk, so for those two it is shown for the filter's "
        "variance and not its error.",
        rows,
        charts,
    )


def closed_loop(runs: int, seed: int) -> Experiment:
    rows = []
    flown = {}
    straight = replace(_SLOW["Straight"], path=flights.straight(2.8 * FOOT))
    for target, case in {"Still": _STILL, **_SLOW, "Straight": straight}.items():
        for method, name in _FILTERS.items():
            label = f"{target}, {name}"
            flown[label] = replace(case, method=method, planner=ONE_STEP, count=50).fly(runs, seed)
            rows += _rows(label, flown[label], _PUBLISHED_LOOP[method][target], _is_modelled(case))
    others = {
        "Still, planned on the cloud": (Case("particles", planner=ONE_STEP, from_cloud=True), _PUBLISHED_CLOUD),
        "Still, EKF, looking ahead": (Case(planner=LOOK_AHEAD), None),
    }
    for label, (case, published) in others.items():
        flown[label] = replace(case, count=50).fly(runs, seed)
        rows += _rows(label, flown[label], published)
    still = {name.removeprefix("Still, "): one for name, one in flown.items() if name.startswith("Still")}
    paths = [ground_track(name, one.aircraft[0]) for name, one in still.items()]
    paths.append(ground_track("target", np.zeros((1, 3)), points=True))
    return Experiment(
        "Planning from the estimate",
        f"50 bearings from (200, 0, 100) ft, heading north at 44 ft/s and turning at up to 36°/s; {runs} runs. The "
        "planner minimises the A criterion one step ahead unless it says otherwise. It starts from the filter's "
        "covariance, where the thesis sums the information at past estimates. The straight target moves at "
        "2.8 ft/s, which 1 ft² a step lags; the thesis does not give its process noise here. The bound is along each "
        f"path flown. The RMSEs share their noise, and stray together by about {60 / math.sqrt(runs):.0f}%.",
        rows,
        [
            plan_view("Paths to a still target, first run", paths),
            _errors("A still target: error with planning", still, each_bound=True),
        ],
    )


def fast_target(runs: int, seed: int) -> Experiment:
    speed = 22 * FOOT
    walk = Case(path=flights.straight(speed), motion=drifting((speed * flights.STEP_S / FOOT) ** 2))
    moving = replace(walk, motion=GroundMotion(speed_sigma_mps=speed, process_noise=FOOT**2))
    cases = {
        "Fixed orbit, EKF": (walk, 0.0),
        "Fixed orbit, particle filter": (replace(walk, method="particles"), 0.0),
        "One step, EKF": (replace(walk, planner=ONE_STEP), 1.0),
        "One step, particle filter": (replace(walk, method="particles", planner=ONE_STEP), 1.0),
        "Fixed orbit, EKF with velocity": (moving, None),
        "Looking ahead, EKF with velocity": (replace(moving, planner=LOOK_AHEAD), None),
    }
    flown = {name: case.fly(runs, seed) for name, (case, _) in cases.items()}
    rows = []
    for name, one in flown.items():
        late = one.square_errors[:, -_KEPT_BEARINGS:].mean(axis=1)
        bound = math.sqrt(one.bounds[:, -_KEPT_BEARINGS:].mean()) / FOOT
        rows += [
            Row(name, "Share of runs that keep the target", "", float(np.mean(late < _KEPT_ERROR**2)), cases[name][1]),
            Row(name, f"RMSE of the last {_KEPT_BEARINGS} bearings", "ft", math.sqrt(late.mean()) / FOOT, bound=bound),
        ]
    drawn = {name: flown[name] for name in ("Fixed orbit, EKF", "One step, EKF", "Looking ahead, EKF with velocity")}
    paths = [ground_track(name, one.aircraft[0]) for name, one in drawn.items()]
    paths.append(ground_track("target", flown["One step, EKF"].targets[0], points=True))
    return Experiment(
        "A fast target",
        f"The target runs south-east at 22 ft/s, half the aircraft's speed, for 100 bearings; {runs} runs. It is kept "
        f"if the RMSE of the last {_KEPT_BEARINGS} is under {_KEPT_ERROR / FOOT:.0f} ft. The thesis reports one run of "
        "each, kept or lost. The random walk is 121 ft² a step, the square of the target's step, with and without "
        "planning; the thesis's 1 ft² cannot follow it. The last two cases estimate velocity too, which the thesis "
        "does not. Each bound is for the motion that the filter assumes.",
        rows,
        [plan_view("Paths, first run", paths), _errors("A fast target: error", drawn, each_bound=True)],
    )


def _is_modelled(case: Case) -> bool:
    return case.path in (flights.still, flights.walking)


def _least_squares(case: Case, runs: int, seed: int) -> tuple[Array, Array]:
    """The RMSE in feet of one fit to the first 20, 30 and so on of the bearings."""
    noise = np.array([random_stream(seed, f"flight {run}").standard_normal((100, 2)) for run in range(runs)])
    origins, counts = flights.orbit(0.0 if case.level else flights.HEIGHT), np.arange(20, 101, 10)
    errors = []
    for count in counts.tolist():
        bearings = flights.measure(flights.times(count), origins[:count], np.zeros(3), noise[:, :count], not case.level)
        fit = least_squares(bearings, ground=case.ground)
        errors.append(np.where(fit.flaw, np.nan, np.square(fit.state[:, :3]).sum(axis=1)).mean())
    return counts.astype(float), np.sqrt(errors) / FOOT


def _rows(case: str, flown: Flights, published: tuple[float, float] | None, modelled: bool = True) -> list[Row]:
    error, variance = published or (None, None)
    bound = float(flown.bound_ft[-1])
    return [
        Row(case, "Final RMSE", "ft", float(flown.rmse_ft[-1]), error, bound=bound if modelled else None),
        Row(case, "Final variance", "ft²", float(flown.variances[:, -1].mean()) / FOOT**2, variance, bound=bound**2),
    ]


def _curve(name: str, values: Array, colour: int | None = None, *, dashed: bool = False) -> Series:
    return Series(name, np.arange(len(values)) + 1, values, "dashed" if dashed else "line", colour=colour)


def _errors(title: str, flown: dict[str, Flights], *, each_bound: bool = False) -> Chart:
    series = []
    for colour, (name, one) in enumerate(flown.items()):
        series.append(_curve(name, one.rmse_ft, colour))
        if each_bound:
            series.append(_curve(f"{name}: bound", one.bound_ft, colour, dashed=True))
    if not each_bound:
        series.append(_curve("bound for a random walk", one.bound_ft, len(flown), dashed=True))
    return Chart(title, "Bearings", "RMSE (ft)", series, log_y=True)
