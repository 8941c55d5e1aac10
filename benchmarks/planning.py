"""Planning over a particle cloud, the particle filter's update, and the posterior bound."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.measuring import Figure, best_times
from estimators.bounds import measurement_information, posterior_bound
from estimators.localisation import Locator
from estimators.planning import PathPlanner, Target
from scenarios.studies.uav_planning import flights

_PRIOR = (flights.PRIOR_MEAN, flights.PRIOR_COVARIANCE)


def measure() -> list[Figure]:
    return [
        _planning("one step", flights.ONE_STEP),
        _planning("12 steps ahead with a keep-out radius", replace(flights.LOOK_AHEAD, keep_out_m=10.0)),
        _particle_update(),
        _bound(),
    ]


def _planning(name: str, planner: PathPlanner) -> Figure:
    target = Target(*_PRIOR, drift=(1.0, 1.0, 0.0), particles=Locator("particles", prior=_PRIOR).cloud(500))

    def fly() -> None:
        aircraft = flights.raven()
        for _ in range(20):
            aircraft = aircraft.flown(planner.plan(aircraft, [target]), planner.step_s)

    (time,) = best_times(fly, rounds=10)
    return Figure(f"Planning over 500 particles, {name}", time / 20 * 1e3, "ms a step", at_most=5)


def _particle_update() -> Figure:
    random = np.random.default_rng(1)
    origins = flights.orbit()
    bearings = flights.measure(flights.times(100), origins, flights.walking(100, random), random.normal(size=(100, 2)))
    start = Locator("particles", prior=_PRIOR, motion=flights.drifting(13), particles=5000)

    def follow() -> None:
        locator = start.copy()
        for index in range(100):
            locator.update(bearings, index)
            locator.estimate()

    (time,) = best_times(follow, rounds=10)
    detail = "mean over an orbit, with prediction, resampling and the estimate"
    return Figure("Update of 5,000 particles", time / 100 * 1e3, "ms", at_most=1, detail=detail)


def _bound() -> Figure:
    times, velocity = np.arange(100_000) / 100, np.array([3.0, -8.0, 1.0])
    offsets = np.array([-900.0, 1500.0, 300.0]) + np.outer(times, velocity)
    sigma = math.radians(0.1)

    def bound() -> None:
        information = measurement_information(
            offsets, velocity, sigma_azimuth=sigma, sigma_elevation=sigma, sigma_range=3.0, sigma_range_rate=1.0
        )
        posterior_bound(times, information, 1.0)

    (time,) = best_times(bound, rounds=3)
    return Figure("Posterior bound over 100,000 measurements", time, "s", at_most=0.5)
