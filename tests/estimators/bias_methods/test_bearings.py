import math

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2

from estimators.bias_methods import BearingWindows, pairwise_offsets
from estimators.bias_methods.bearings import differences
from estimators.fix import Unobservable
from hil.frames import wrap
from scenarios.studies.bearing_biases import SETS, SIGMA, SITES, Scene, bound_mrad

OFFSETS = np.array([0.04, -0.02, 0.03, -0.02, 0.01, -0.05])


def azimuths_of(points, sites):
    east, north = np.moveaxis(np.asarray(points)[..., None, :] - sites, -1, 0)
    return np.arctan2(east, north) % math.tau


@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_differences_vanish_without_error_and_their_slopes_are_derivatives(count):
    sites = SITES[None, :count]
    exact = azimuths_of([[1300.0, 900.0]], sites[0])
    gaps, slopes = differences(sites, exact)
    assert gaps == pytest.approx(np.zeros((1, count - 2)), abs=1e-6)
    numerical = [differences(sites, exact + 1e-8 * nudge)[0][0] / 1e-8 for nudge in np.eye(count)]
    assert np.transpose(numerical) == pytest.approx(slopes[0], rel=1e-3, abs=0.1)


def test_it_is_the_maximum_likelihood_fit_of_offsets_and_every_position():
    random, sites = np.random.default_rng(1), SITES[:5]
    points, sigma = random.uniform(800, 3200, (20, 2)), np.array([0.01, 0.005, 0.02, 0.01, 0.01])
    seen = azimuths_of(points, sites) + OFFSETS[:5] + sigma * random.standard_normal((20, 5))
    seen[np.arange(10), random.integers(5, size=10)] = np.nan

    def residuals(unknowns):
        misses = wrap(seen - unknowns[:5] - azimuths_of(unknowns[5:].reshape(-1, 2), sites)) / sigma
        return np.append(np.nan_to_num(misses), unknowns[:5] / 0.1)

    best = least_squares(residuals, np.append(np.zeros(5), points), x_scale="jac")
    found = pairwise_offsets(sites, seen, sigma, prior_sigma=0.1)
    assert found.estimate("azimuth") == pytest.approx(best.x[:5], abs=2e-4)
    assert found.covariance == pytest.approx(np.linalg.inv(best.jac.T @ best.jac)[:5, :5], rel=0.03, abs=1e-7)


@pytest.mark.parametrize("offsets", [*SETS, SETS[2][:3]])
def test_it_meets_the_joint_bound(offsets):
    errors, deviations = Scene.draw(np.random.default_rng(2), 30, offsets).pairwise()
    bound = bound_mrad(len(offsets)) / 1e3
    assert deviations.mean(axis=0) == pytest.approx(bound, rel=0.06)
    # The sensors' errors are correlated, so each run counts as only two samples.
    low, high = chi2.ppf((0.001, 0.999), 60) / 60
    assert low < np.square(errors / bound).mean() < high


def test_bearings_across_north_and_wild_ones_do_no_harm():
    random, sites = np.random.default_rng(3), SITES[:4]
    points = np.column_stack((random.choice([0.0, 2000.0, 4000.0], 400), random.uniform(500, 3500, 400)))
    seen = (azimuths_of(points, sites) + OFFSETS[:4] + 0.005 * random.standard_normal((400, 4))) % math.tau
    seen[::20, 1] += random.uniform(0.2, 1.0, 20)
    assert pairwise_offsets(sites, seen, 0.005).estimate("azimuth") == pytest.approx(OFFSETS[:4], abs=0.002)


@pytest.mark.parametrize(
    ("sites", "point", "reason"),
    [
        (SITES[:2], (1500, 900), "three sensors"),
        (SITES[:4], (1500, 900), "do not reveal"),
        ([(0, 0), (1000, 0), (2000, 0)], (9000, 0), "three sensors|do not reveal"),
        (np.zeros((4, 2)), (1500, 900), "three sensors|do not reveal"),
    ],
    ids=["two sensors", "one still target", "in line", "one site"],
)
def test_hopeless_geometry_is_refused_however_long_it_is_watched(sites, point, reason):
    noise = SIGMA * np.random.default_rng(4).standard_normal((5000, len(sites)))
    with pytest.raises(Unobservable, match=reason):
        pairwise_offsets(sites, azimuths_of(point, np.array(sites)) + noise, SIGMA)


def test_windows_add_up_to_the_batch_and_one_alone_forgets():
    scene = Scene.draw(np.random.default_rng(5), 1, SETS[0])
    scans = list(scene.scans(0))
    assert scene.windowed(scans, True)[-1] == pytest.approx(scene.pairwise()[0][0], abs=5e-4)
    last = pairwise_offsets(scene.sites, scene.azimuths[0, -10:], SIGMA).estimate("azimuth") - scene.offsets
    assert scene.windowed(scans, True, memory_s=0.0)[-1] == pytest.approx(last, abs=5e-4)


def test_fast_targets_seen_at_different_times_are_lined_up():
    random, sites = np.random.default_rng(6), SITES[:4]
    starts, velocities = np.array([[800.0, 1000.0], [3000.0, 3200.0]]), np.array([[40.0, 10.0], [-10.0, -40.0]])
    windows = BearingWindows(sites, 0.001, 1.0)
    for scan, sensor in np.ndindex(50, 4):
        time_s = scan + sensor / 4
        seen = azimuths_of(starts + time_s * velocities, sites)[:, sensor] + OFFSETS[sensor]
        windows.add(time_s, sensor, seen + 0.001 * random.standard_normal(2), "ab")
        if scan % 10 == 9 and sensor == 3:
            windows.update()
    assert windows.solution.estimate("azimuth") == pytest.approx(OFFSETS[:4], abs=8e-4)


def test_offsets_are_found_in_clutter_without_identities():
    random = np.random.default_rng(7)
    scene = Scene.draw(random, 3, SETS[0])
    errors = [scene.windowed(list(scene.scans(run, random)), False)[-1] for run in range(3)]
    assert np.sqrt(np.square(errors).mean()) < 0.008
