import math

import numpy as np
import pytest

from estimators.bounds import bearing_information, measurement_information
from estimators.planning import Aircraft, PathPlanner, Target, cost

SIGMA = math.radians(5)
LIMIT = math.radians(36)
ORIGIN, COVARIANCE = np.zeros(3), 200 * np.eye(3)


def aircraft_at(east, north, heading):
    return Aircraft(np.array([east, north, 100.0]), heading, 44.0, LIMIT)


def fly(planner, aircraft, targets, steps, wind=ORIGIN):
    """Each target's mean horizontal variance over the second half, and its distance five times a step."""
    variances, distances = [], []
    for _ in range(steps):
        turn_rate = planner.plan(aircraft, targets, wind)
        assert abs(turn_rate) <= aircraft.max_turn_rate
        for _ in range(5):
            aircraft = aircraft.flown(turn_rate, 0.1)
            aircraft = aircraft._replace(position=aircraft.position + 0.1 * wind)
            targets = [target._replace(position=target.position + 0.1 * target.velocity) for target in targets]
            distances.append([math.dist(target.position[:2], aircraft.position[:2]) for target in targets])
        for index, target in enumerate(targets):
            known = np.linalg.inv(target.covariance + np.eye(3) * target.drift / 2)
            gained = bearing_information(target.position - aircraft.position, SIGMA)
            targets[index] = target._replace(covariance=np.linalg.inv(known + gained))
        variances.append([target.covariance.trace() for target in targets])
    return np.array(variances), np.array(distances)


def test_a_right_turn_is_a_clockwise_arc():
    flown = aircraft_at(0, 0, 0.0).flown(LIMIT, 2.5)
    assert flown.position == pytest.approx([44 / LIMIT, 44 / LIMIT, 100])
    assert flown.heading == pytest.approx(math.pi / 2)


@pytest.mark.parametrize("criterion", ["A", "D", "E", "sensitivity"])
@pytest.mark.parametrize(("isotropic", "elevation"), [(False, True), (True, True), (False, False)])
def test_one_step_is_the_best_turn_by_the_bounds_module(criterion, isotropic, elevation):
    random = np.random.default_rng(1)
    planner = PathPlanner(SIGMA, criterion=criterion, isotropic=isotropic, measures_elevation=elevation)
    sigmas = {
        "sigma_across" if isotropic else "sigma_azimuth": SIGMA,
        "sigma_elevation": SIGMA if elevation else np.inf,
    }
    for _ in range(4):
        aircraft = aircraft_at(*random.normal(0, 80, 2), random.uniform(0, math.tau))
        particles, weights, root = random.normal(0, 20, (30, 3)), random.random(30), random.normal(0, 9, (3, 3))
        velocity, drift = random.normal(0, 10, 3), random.uniform(0, 40, 3)
        known = np.linalg.inv(root @ root.T + np.diag(drift / 2))

        def outcome(turn_rate):
            offsets = particles + velocity / 2 - aircraft.flown(turn_rate, 0.5).position  # noqa: B023
            gained = np.average(measurement_information(offsets, **sigmas)[:, :3, :3], axis=0, weights=weights)  # noqa: B023
            return cost(known + gained, criterion)  # noqa: B023

        chosen = planner.plan(aircraft, [Target(ORIGIN, root @ root.T, velocity, drift, particles, weights)])
        assert outcome(chosen) == pytest.approx(min(map(outcome, np.linspace(-LIMIT, LIMIT, 41))), rel=1e-6)


@pytest.mark.parametrize("turned", [0.0, 2.0])
def test_the_figures_of_ponda_hold_on_any_heading(turned):
    start = aircraft_at(200 * math.cos(turned), -200 * math.sin(turned), turned)
    one_step, ahead = (
        fly(PathPlanner(SIGMA, horizon=horizon), start, [Target(ORIGIN, COVARIANCE)], 50)[0][-1, 0]
        for horizon in (1, 12)
    )
    assert one_step == pytest.approx(9.19, rel=0.05)
    assert ahead <= 8.0


def test_looking_ahead_stays_closer_to_a_moving_target():
    target = Target(ORIGIN, COVARIANCE, np.array([0.0, 22.0, 0.0]), np.array([26.0, 26.0, 0.0]))
    one_step, ahead = (
        fly(PathPlanner(SIGMA, horizon=horizon), aircraft_at(200, 0, 0), [target], 80)[0][20:].mean()
        for horizon in (1, 12)
    )
    assert ahead < 0.8 * one_step


def test_doubt_in_velocity_forgets_as_drift_does():
    def turns(target):
        return [PathPlanner(SIGMA, horizon=12).plan(aircraft_at(120, 20, heading), [target]) for heading in range(6)]

    tight = np.diag([1.0, 1.0, 30.0])
    moving = turns(Target(ORIGIN, np.diag([1.0, 1.0, 30.0, 20.0, 20.0, 0.0])))
    assert moving == turns(Target(ORIGIN, tight, drift=(60.0, 60.0, 0.0)))
    assert moving != turns(Target(ORIGIN, tight))


@pytest.mark.parametrize("horizon", [1, 12])
def test_every_target_is_visited(horizon):
    targets = [Target(np.array([east, 0.0, 0.0]), COVARIANCE) for east in (-300.0, 300.0)]
    _, distances = fly(PathPlanner(SIGMA, horizon=horizon), aircraft_at(0, -100, 0), targets, 80)
    assert distances.min(axis=0).max() < 100


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.parametrize("keep_out_m", [40.0, 150.0])
@pytest.mark.parametrize(
    ("velocity", "wind"), [((0, 0, 0), (0, 0, 0)), ((0, 15, 0), (0, 0, 0)), ((0, 0, 0), (10, -10, 0))]
)
def test_the_keep_out_radius_is_kept_and_used(horizon, keep_out_m, velocity, wind):
    planner = PathPlanner(SIGMA, horizon=horizon, keep_out_m=keep_out_m)
    target = Target(ORIGIN, np.diag([1.0, 1.0, 1.0]), np.array(velocity), np.array([1.0, 1.0, 0.0]))
    _, distances = fly(planner, aircraft_at(0, 350, math.pi), [target], 60, np.array(wind))
    assert keep_out_m <= distances.min() < keep_out_m + 30


@pytest.mark.parametrize("horizon", [1, 12])
def test_an_aircraft_that_starts_inside_the_radius_leaves(horizon):
    planner = PathPlanner(SIGMA, horizon=horizon, keep_out_m=200.0)
    _, distances = fly(planner, aircraft_at(30, 0, 5.0), [Target(ORIGIN, np.eye(3))], 30)
    assert distances[80:].min() >= 200


def test_a_known_height_is_no_obstacle():
    turn_rate = PathPlanner(SIGMA).plan(aircraft_at(200, 0, 0), [Target(ORIGIN, np.diag([200.0, 200.0, 0.0]))])
    assert turn_rate < 0


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="must be positive"):
        PathPlanner(SIGMA, horizon=0)
    with pytest.raises(ValueError, match="needs a target"):
        PathPlanner(SIGMA).plan(aircraft_at(0, 0, 0), [])
    with pytest.raises(ValueError, match="finite covariance"):
        PathPlanner(SIGMA).plan(aircraft_at(0, 0, 0), [Target(ORIGIN, np.full((3, 3), np.nan))])
