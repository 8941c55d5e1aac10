import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from estimators.single_range import (
    ParallelFilters,
    Quality,
    RayFilter,
    Reference,
    Refinement,
    level_rays,
    triangulate,
)
from estimators.single_range.fusion import RangeRequests

SIGMA = 1e-3
TIME = np.arange(301) / 15


def path(turn_s=math.inf):
    """Crosses north at 5 s, and from `turn_s` goes faster to the east."""
    return np.column_stack((10 * (TIME - 5) + 10 * np.maximum(TIME - turn_s, 0), 1000 - 8 * TIME))


def seen(points, random, runs=()):
    return level_rays(np.arctan2(*points.T) + SIGMA * random.standard_normal((2, *runs, len(points))))


def shot(points, k):
    distance = np.linalg.norm(points[k])
    return Reference.ranged(TIME[k], points[k] / distance, distance, 3.0, 1e-4)


@pytest.mark.parametrize("instrument", ["miv", "generated", "pseudolinear"])
def test_the_parallel_filters_follow_from_one_range_within_their_covariance(instrument):
    random, points = np.random.default_rng(1), path()
    rays, filters = seen(points, random, (40,)), ParallelFilters(random, instrument=instrument)
    for k, time in enumerate(TIME):
        if k == 150:
            assert filters.estimate(time) is None
            filters.add_position(shot(points, k))
        for imager in (0, 1):
            filters.add_bearing(imager, time, rays[imager, :, k], SIGMA)
        # Generated instruments diverge now and then, as the thesis found.
        assert filters.poor.mean() <= (0.1 if instrument == "generated" else 0)
    motion = filters.estimate(TIME[-1])
    error = motion.state - (*points[-1], 10, -8)
    assert np.median(np.linalg.norm(error[:, :2], axis=1)) < 5
    assert np.median(np.vecdot(error, np.linalg.solve(motion.covariance, error[..., None])[..., 0])) < 6


def test_only_the_manoeuvring_track_of_a_batch_asks_for_ranges_and_no_more_often_than_allowed():
    random, paths = np.random.default_rng(2), (path(), path(turn_s=12))
    rays = np.stack([seen(points, random) for points in paths], axis=1)
    filters, laser, fired = ParallelFilters(random, manoeuvre_noise=0.0), RangeRequests(2.0), []
    for k, time in enumerate(TIME):
        granted = laser.grant(time, filters.poor | (k == 150))
        if granted.any():
            _, *parts = zip(*(shot(points, k) for points in paths), strict=True)
            filters.add_position(Reference(time, *map(np.array, parts)), granted)
        fired.append(np.broadcast_to(granted, 2))
        for imager in (0, 1):
            filters.add_bearing(imager, time, rays[imager, :, k], SIGMA)
    steady, turning = (TIME[column] for column in np.transpose(fired))
    assert steady.tolist() == [10.0]
    assert filters.reference.time_s.tolist() == [10.0, turning[-1]]
    assert 12 < turning[1] < 13.5
    assert np.diff(turning).min() >= 2 - 1e-9


def refined(points, **settings):
    rays, refinement = seen(points, np.random.default_rng(3)), Refinement(Quality(None), **settings)
    laser, fired = RangeRequests(2.0), []
    for k, time in enumerate(TIME):
        if laser.grant(time, k == 90 or refinement.wants_range):
            refinement.add_range(time, np.linalg.norm(points[k]), 3.0)
            fired.append(time)
        for imager in (0, 1):
            refinement.add_bearing(imager, time, rays[imager, k], SIGMA)
        assert (refinement.estimate(time) is None) == (k < 90)
    return refinement.estimate(TIME[-1]), fired


@pytest.mark.parametrize(("turn_s", "east_mps", "shots"), [(math.inf, 10, 1), (12, 20, 3)])
def test_the_refinement_takes_two_more_ranges_after_a_manoeuvre_and_none_without(turn_s, east_mps, shots):
    points = path(turn_s)
    motion, fired = refined(points)
    error = motion.state - (*points[-1], east_mps, -8)
    assert len(fired) == shots
    assert np.linalg.norm(error[:2]) < 20
    assert error @ np.linalg.solve(motion.covariance, error) < 18.5


def test_the_refinement_asks_for_a_range_before_the_last_leaves_its_memory():
    assert refined(path(), window_s=8.0)[1] == pytest.approx([6, 12.3, 18.6], abs=0.7)


def test_the_ray_filter_agrees_with_filterpy():
    rays = seen(path(), np.random.default_rng(4))[0]
    ours, theirs = RayFilter(1e-7), KalmanFilter(2, 1)
    theirs.x, theirs.P, theirs.R = np.array([rays[0, 0], 0.0]), np.diag([SIGMA**2, 1.0]), np.array([[SIGMA**2]])
    theirs.F, theirs.H = np.array([[1, TIME[1]], [0, 1]]), np.eye(1, 2)
    theirs.Q = Q_continuous_white_noise(2, TIME[1], 1e-7)
    ours.add(0.0, rays[0], SIGMA)
    for time, ray in zip(TIME[1:], rays[1:], strict=True):
        ours.add(time, ray, SIGMA)
        theirs.predict()
        theirs.update(ray[0])
    ray, sigma = ours.at(TIME[-1])
    assert (ray[0], ours.rate[0], sigma**2) == pytest.approx((*theirs.x, theirs.P[0, 0]), rel=1e-3)


def test_a_third_imager_gives_a_position_unless_it_stands_on_the_line_of_sight():
    def cross(baseline):
        here, there, target = RayFilter(0.0), RayFilter(0.0), np.array([0.0, 2000.0])
        here.add(0.0, target / 2000, SIGMA)
        there.add(0.0, (target - baseline) / np.linalg.norm(target - baseline), SIGMA)
        return triangulate(0.0, here, there, baseline).position_m

    assert cross((300.0, 0.0)) == pytest.approx([0, 2000], abs=1e-3)
    assert np.isnan(cross((0.0, -300.0))).all()
