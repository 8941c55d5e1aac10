"""One filter step, called from Python, against FilterPy and Stone Soup on the same measurements."""

import math

import numpy as np

from benchmarks.measuring import Figure, best_times
from benchmarks.peers import stone_soup_ekf
from benchmarks.peers.filterpy_imm import azimuth_elevation_range, our_imm, their_imm
from emulators.motion.paths import Leg, LegPath
from estimators.filters import Filter, Model, polar
from hil.frames import Array, bearing

STEPS, DT_S = 200, 0.04
SIGMA_ANGLE, SIGMA_M = math.radians(0.02), 3.0
PATH = LegPath((900.0, 1500.0, 400.0), (120.0, -80.0, 5.0), [Leg(duration_s=3), Leg(duration_s=5, turn_dps=12)])
START, SPREAD = np.ravel(PATH.state(0.0)), np.diag([9.0] * 3 + [25.0] * 3)
TRUTH = np.array([PATH.state(DT_S * step)[0] for step in range(1, STEPS + 1)])
# Our side of a race is repeated this often, to last long enough to time.
LAPS = 20


def _ours(tracker: Filter, rows: list[Array], laps: int = LAPS) -> Array:
    start = tracker.start(START, SPREAD)
    for _ in range(laps):
        belief = start
        for row in rows:
            belief = tracker.step(belief, DT_S, row).belief
    return tracker.estimate(belief).state[:3]


def _figure(work: str, ours: Array, theirs: Array, ours_s: float, theirs_s: float, target: float) -> Figure:
    apart_m = float(np.linalg.norm(ours - theirs))
    if apart_m > 0.05:
        raise AssertionError(f"{work}: the two estimates end {apart_m:.3f} m apart")
    ours_us, theirs_us = ours_s / LAPS / STEPS * 1e6, theirs_s / STEPS * 1e6
    detail = f"{ours_us:.1f} µs against {theirs_us:.0f} µs; the estimates end {apart_m * 1000:.2g} mm apart"
    return Figure(work, theirs_us / ours_us, "times", at_least=target, detail=detail)


def _imm() -> list[Figure]:
    sigmas = np.array([SIGMA_ANGLE, SIGMA_ANGLE, SIGMA_M])
    measured = [azimuth_elevation_range(place) for place in TRUTH] + sigmas * np.random.default_rng(1).normal(
        size=(STEPS, 3)
    )
    rows = [polar(azimuth=a, elevation=e, sigma_angle=SIGMA_ANGLE, range_m=r, sigma_m=SIGMA_M) for a, e, r in measured]

    def theirs() -> Array:
        imm = their_imm(START, SPREAD, DT_S, azimuth_elevation_range, np.diag(sigmas**2))
        for values in measured:
            imm.predict()
            imm.update(values)
        return imm.x[:3]

    cartesian, spherical = our_imm(spherical=False), our_imm(spherical=True)
    *times, theirs_s = best_times(lambda: _ours(cartesian, rows), lambda: _ours(spherical, rows), theirs)
    return [
        _figure(
            f"Three-model IMM-UKF step, {name}, against FilterPy", _ours(tracker, rows, 1), theirs(), took, theirs_s, 80
        )
        for name, tracker, took in zip(("Cartesian", "spherical"), (cartesian, spherical), times, strict=True)
    ]


def _ekf() -> Figure:
    sites, random = [(0.0, 0.0, 0.0), (2500.0, 0.0, 0.0)] * (STEPS // 2), np.random.default_rng(2)
    angles = [
        bearing(place - site) + random.normal(0, SIGMA_ANGLE, 2) for place, site in zip(TRUTH, sites, strict=True)
    ]
    rows = [
        polar(site, azimuth=a, elevation=e, sigma_angle=SIGMA_ANGLE) for site, (a, e) in zip(sites, angles, strict=True)
    ]
    models = {site: stone_soup_ekf.sensor_model(site, SIGMA_ANGLE, SIGMA_ANGLE) for site in sites[:2]}
    detections = [stone_soup_ekf.detection(DT_S * (n + 1), *angles[n], models[sites[n]]) for n in range(STEPS)]
    tracker = Filter([Model("constant_velocity", 200.0)], unscented=False)

    def theirs() -> Array:
        return stone_soup_ekf.track(0.0, START, SPREAD, 200.0, detections)[-1]

    ours_s, theirs_s = best_times(lambda: _ours(tracker, rows), theirs)
    return _figure(
        "Six-state bearing EKF step, against Stone Soup", _ours(tracker, rows, 1), theirs(), ours_s, theirs_s, 100
    )


def measure() -> list[Figure]:
    return [*_imm(), _ekf()]
