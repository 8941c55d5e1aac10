"""Radar networks: the speed of a whole run, how the cost grows with targets, and the tracker beside Stone Soup's."""

import math
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import scenarios
from benchmarks.measuring import Figure
from estimators.multi_target.surveillance import Sensor
from estimators.multi_target.tracker import Tracker, compile_tracker
from estimators.registration import Detections
from hil.frames import Array

SITES = np.array([(0, 0, 0), (5000, 0, 0), (-15000, 15000, 0), (25000, 15000, 0), (5000, 35000, 0)], dtype=float)
VELOCITY = np.array([20.0, 20.0, 0.0])
SIGMA, SIGMA_M, WANDER = 1e-3, 10.0, 0.1
DETECTED, FALSE_PLOTS, MAX_RANGE_M, CUTOFF_M = 0.9, 5, 50_000.0, 100.0

# Time, radar, a row of azimuth and range for each plot, and the targets' true positions.
Scan = tuple[float, int, Array, Array]


def starts(count: int) -> Array:
    """Targets on a grid over the same 18 by 15 km, however many there are."""
    side = math.ceil(math.sqrt(count))
    grid = [(x, y, 0.0) for x in np.linspace(-4000, 14000, side) for y in np.linspace(9000, 24000, side)]
    return np.array(grid[:count])


def network(count: int, duration_s: int) -> str:
    """Five biased radars, registration and a corrected tracker."""
    names = [f"r{index}" for index in range(len(SITES))]
    lines = ["format = 1", f"duration_s = {duration_s}", "score_from_s = 30", "[targets]"]
    for index, start in enumerate(starts(count).tolist()):
        lines.append(
            f"t{index} = {{position_m = {start}, velocity_mps = {VELOCITY.tolist()}, wander_m2ps3 = {WANDER}}}"
        )
    for index, site in enumerate(SITES.tolist()):
        lines += [f"[sensors.r{index}]", 'kind = "radar"', "dimensions = 2", f"position_m = {site}"]
        lines += [f"phase_s = {index / len(SITES)}", f"sigma_m = {SIGMA_M}", f"sigma_deg = {math.degrees(SIGMA)}"]
    lines += ["[faults.bias]", 'kind = "bias"', f"on = {names}", "range_m = 20", "azimuth_deg = 0.0573"]
    lines += ["[estimators.align]", 'kind = "registration"', f"inputs = {names}", 'solve = ["range_m", "azimuth_deg"]']
    lines += ["[estimators.fusion]", 'kind = "multi_target"', f"inputs = {names}", 'corrected_by = "align"']
    return "\n".join([*lines, f"process_noise_m2ps3 = {WANDER}"])


def whole_run(count: int, duration_s: int) -> tuple[float, str]:
    """The CPU time from reading the scenario to its verdict, and a line of detail."""
    with TemporaryDirectory() as folder:
        file = Path(folder, "network.toml")
        file.write_text(network(count, duration_s))
        began = time.process_time()
        metrics = scenarios.run(file).metrics
        took_s = time.process_time() - began
    return took_s, f"{took_s:.2f} s of CPU, position RMSE {metrics['fusion.position_rmse_m']:.1f} m"


def whole_runs() -> list[Figure]:
    duration_s = 100
    # The first run also loads the kernels.
    (few_s, few), (many_s, many) = min(whole_run(16, duration_s) for _ in range(2)), whole_run(160, duration_s)
    work = "5 radars and 16 targets, with registration and tracking"
    return [
        Figure(work, duration_s / few_s, "× real time", at_least=20, detail=few),
        Figure("The same with 160 targets", many_s / few_s, "× the time", at_most=15, detail=many),
    ]


def plots(looks: int) -> list[Scan]:
    """Unbiased scans of sixteen targets, with misses and clutter."""
    random, dt = np.random.default_rng(1), 1 / len(SITES)
    positions = starts(16)
    velocities, scans = np.tile(VELOCITY, (len(positions), 1)), []
    for step in range(looks * len(SITES)):
        kick, bend = random.normal(0, math.sqrt(WANDER * dt), (2, *positions.shape)) * (1, 1, 0)
        positions, velocities = positions + (velocities + kick / 2 + bend / math.sqrt(12)) * dt, velocities + kick
        radar = step % len(SITES)
        east, north, _ = (positions[random.random(len(positions)) < DETECTED] - SITES[radar]).T
        real = random.normal(np.column_stack((np.arctan2(east, north), np.hypot(east, north))), (SIGMA, SIGMA_M))
        false = random.uniform(0, (math.tau, MAX_RANGE_M), (random.poisson(FALSE_PLOTS), 2))
        scans.append((step * dt, radar, random.permutation(np.vstack((real, false))), positions))
    return scans


def ours(scans: list[Scan]) -> list[Array]:
    tracker = Tracker([Sensor(1.0)] * len(SITES), process_noise=WANDER, height_m=0.0, max_speed_mps=100)
    found = []
    for time_s, radar, values, _ in scans:
        azimuth, range_m = values.T
        seen = Detections.of(
            0, 0, 0, SITES[radar], azimuth=azimuth, range_m=range_m, sigma_angle=SIGMA, sigma_m=SIGMA_M
        )
        tracker.add(time_s, radar, seen.rows)
        found.append(tracker.estimates().states[:, :2])
    return found


def stone_soup(scans: list[Scan]) -> list[Array]:
    """An extended Kalman filter with global nearest neighbours, and the same models, gate and prior on speed."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.angle import Bearing
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    noise = np.diag([SIGMA**2, SIGMA_M**2])
    models = [CartesianToBearingRange(4, (0, 2), noise, translation_offset=site[:2, None]) for site in SITES]
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(WANDER)] * 2))
    updater = ExtendedKalmanUpdater(None)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4.3))
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros((4, 1)), np.diag([0, 50.0**2, 0, 50.0**2])),
        measurement_model=models[0],
        deleter=UpdateTimeDeleter(timedelta(seconds=0.5)),
        data_associator=associator,
        updater=updater,
        min_points=3,
    )
    detector = []
    for time_s, radar, values, _ in scans:
        when = datetime(2000, 1, 1) + timedelta(seconds=time_s)
        vectors = [[Bearing(math.pi / 2 - azimuth), range_m] for azimuth, range_m in values.tolist()]
        detector.append((when, {Detection(v, timestamp=when, measurement_model=models[radar]) for v in vectors}))
    tracker = MultiTargetTracker(initiator, UpdateTimeDeleter(timedelta(seconds=2)), detector, associator, updater)
    return [np.array([t.state_vector[[0, 2], 0] for t in tracks], dtype=float).reshape(-1, 2) for _, tracks in tracker]


def gospa(scans: list[Scan], found: list[Array]) -> float:
    """The mean over the scans after the first five seconds, by Stone Soup's own metric."""
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    metric, when = GOSPAMetric(p=2, c=CUTOFF_M), datetime(2000, 1, 1)
    values = []
    for (time_s, _, _, truth), tracks in zip(scans, found, strict=True):
        if time_s >= 5:
            estimated, true = ([State(point[:2], timestamp=when) for point in points] for points in (tracks, truth))
            values.append(metric.compute_gospa_metric(estimated, true)[0].value["distance"])
    return float(np.mean(values))


def timed(track: Callable[[list[Scan]], list[Array]], scans: list[Scan]) -> tuple[float, float]:
    """CPU time and GOSPA."""
    track(scans[:2])
    began = time.process_time()
    found = track(scans)
    return time.process_time() - began, gospa(scans, found)


def measure() -> list[Figure]:
    compile_tracker()
    scans = plots(looks=30)
    (our_s, our_m), (their_s, their_m) = timed(ours, scans), timed(stone_soup, scans)
    work = f"Tracking 16 targets in clutter, {len(scans)} scans"
    return [
        *whole_runs(),
        Figure(work, their_s / our_s, "× Stone Soup's speed", detail=f"{our_s:.3f} s against {their_s:.1f} s"),
        Figure(
            "GOSPA on those scans", our_m / their_m, "× Stone Soup's", detail=f"{our_m:.1f} m against {their_m:.1f} m"
        ),
    ]
