import math

import numpy as np
import pytest

from estimators.bounds import bearing_information
from estimators.planning import best_orbit_radius, cost, place_sensors


def ring(count):
    angles = np.arange(count) * math.tau / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def test_criteria_match_their_definitions():
    root = np.random.default_rng(0).normal(size=(5, 3, 3))
    information = root @ root.mT
    bound = np.linalg.inv(information)
    assert cost(information, "A") == pytest.approx(bound.trace(axis1=1, axis2=2))
    assert cost(information, "D") == pytest.approx(-np.log(np.linalg.det(information)))
    assert cost(information, "E") == pytest.approx(np.linalg.norm(bound, 2, axis=(1, 2)))
    assert cost(information, "sensitivity") == pytest.approx(-np.square(root).sum(axis=(1, 2)))


@pytest.mark.parametrize("criterion", ["A", "D", "E"])
def test_one_bearing_costs_infinity(criterion):
    assert cost(bearing_information([30, 40, -20], 0.01), criterion) == math.inf


def test_an_unknown_criterion_is_refused():
    with pytest.raises(ValueError, match="A, D, E, sensitivity"):
        cost(np.eye(3), "a")


@pytest.mark.parametrize("height", [1.0, 3000.0])
def test_the_best_ring_is_that_of_ponda(height):
    assert best_orbit_radius(height) / height == pytest.approx(0.704, abs=5e-4)
    places = place_sensors(1.5 * height * ring(5), height)
    assert np.hypot(*places.T[:2]) / height == pytest.approx(np.full(5, 0.704), abs=5e-4)


@pytest.mark.parametrize("criterion", ["D", "sensitivity"])
def test_two_criteria_crowd_overhead_as_ponda_found(criterion):
    assert best_orbit_radius(100.0, criterion) < 1


def test_two_imagers_spread_to_opposite_sides():
    first, second = place_sensors([[100, 10], [90, -20]], 100.0, isotropic=True)
    assert first[:2] == pytest.approx(-second[:2], abs=0.1)


def test_a_start_that_fixes_nothing_is_refused():
    with pytest.raises(ValueError, match="two different places"):
        place_sensors([[50, 0], [50, 0]], 100.0)
