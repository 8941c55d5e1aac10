import math

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy import stats

from estimators.bounds import bearing_information
from estimators.fix import Unobservable
from estimators.localisation import GroundMotion, Locator, least_squares, localise
from estimators.localisation.look import Look
from estimators.observations import Bearings
from hil.frames import wrap

COARSE, SHARP = math.radians(5), 1e-3
METHODS = ["least_squares", "ekf", "particles"]
FILTERS = ["ekf", "particles"]
ANGLES = np.arange(20) * math.tau / 20
# It passes due north, east, south and west of the origin.
ORBIT = 30 * np.column_stack([np.sin(ANGLES), np.cos(ANGLES), np.ones(20)])
OVERHEAD = np.column_stack([np.arange(-7, 8) * 7.0, np.zeros(15), np.full(15, 30.0)])
PRIOR_COVARIANCE = 16 * np.eye(3)


def angles(offsets):
    east, north, up = np.moveaxis(offsets, -1, 0)
    return np.stack([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])


def seen(origins, target, sigma, random, elevation=True, runs=()):
    true = angles(target - origins)
    azimuths, elevations = (angle + sigma * random.standard_normal((*runs, len(origins))) for angle in true)
    return Bearings.of(np.arange(len(origins)) / 2, origins, azimuths, elevations if elevation else None, sigma)


def finals(runs, make_locator, origins, sigma, axes=3, path=0.0, elevation=True):
    """The last error and covariance of each run. `make_locator` gets a draw from the prior, and a generator."""
    random, errors, covariances = np.random.default_rng(1), [], []
    target = np.zeros_like(origins) + path
    for _ in range(runs):
        locator = make_locator(4 * random.standard_normal(3), random)
        estimates = localise(seen(origins, target, sigma, random, elevation), locator)
        errors.append((estimates.states[-1, :3] - target[-1])[:axes])
        covariances.append(estimates.covariances[-1, :axes, :axes])
    return np.array(errors), np.array(covariances)


def assert_consistent(errors, covariances, may_be_cautious=False):
    nees = np.sum(errors * np.linalg.solve(covariances, errors[..., None])[..., 0])
    low, high = stats.chi2.interval(0.999, errors.size)
    assert nees < high
    assert may_be_cautious or nees > low


def from_prior(method, **options):
    return lambda mean, random: Locator(method, prior=(mean, PRIOR_COVARIANCE), random=random, **options)


@pytest.mark.parametrize("isotropic", [False, True])
def test_derivatives_and_misfits_agree(isotropic):
    random = np.random.default_rng(0)
    bearings = seen(ORBIT, np.zeros(3), COARSE, random)
    for index in range(20):
        look, position = Look.of(bearings, index, isotropic), random.normal(size=3)
        innovations, slopes, variances = look.linearised(position, np.zeros((3, 3)))
        moved = [look.linearised(position + step, np.zeros((3, 3)))[0] for step in 1e-6 * np.eye(3)]
        assert slopes == pytest.approx((innovations - np.array(moved)).T / 1e-6, abs=1e-6)
        assert look.misfits(position[:, None])[0] == pytest.approx(np.sum(innovations**2 / variances), rel=0.03)


def test_the_ekf_agrees_with_filterpy_where_linearising_is_harmless():
    bearings = seen(10 * ORBIT, np.zeros(3), 0.01, random := np.random.default_rng(2))
    measured = angles(bearings.axes[:, 0]).T
    oracle = ExtendedKalmanFilter(3, 2)
    oracle.x, oracle.P, oracle.R, oracle.Q = random.normal(size=3), 4 * np.eye(3), 1e-4 * np.eye(2), np.diag([1, 1, 0])
    ours = localise(bearings, Locator(prior=(oracle.x, oracle.P), motion=GroundMotion(drift=2.0)))
    for k, origin in enumerate(10 * ORBIT):

        def predicted(x, origin=origin):
            return angles(x - origin)

        def slopes(x):
            return np.array([wrap(predicted(x + step) - predicted(x - step)) / 2e-4 for step in 1e-4 * np.eye(3)]).T

        oracle.update(measured[k], slopes, predicted, residual=lambda a, b: wrap(a - b))
        assert ours.states[k, :3] == pytest.approx(oracle.x, abs=0.005)
        assert ours.covariances[k, :3, :3] == pytest.approx(oracle.P, abs=0.005)
        oracle.predict()


@pytest.mark.parametrize("method", FILTERS)
@pytest.mark.parametrize("sigma", [COARSE, SHARP])
@pytest.mark.parametrize("origins", [ORBIT, OVERHEAD], ids=["orbit", "overhead"])
def test_filters_are_honest_and_near_the_bound(method, sigma, origins):
    errors, covariances = finals(25, from_prior(method, particles=1000), origins, sigma)
    # The filters blunt an azimuth taken straight overhead on purpose.
    assert_consistent(errors, covariances, may_be_cautious=origins is OVERHEAD)
    bound = np.linalg.inv(bearing_information(-origins, sigma).sum(axis=0) + np.linalg.inv(PRIOR_COVARIANCE))
    assert covariances.mean(axis=0).trace() == pytest.approx(bound.trace(), rel=0.2)


def test_least_squares_meets_the_bound_without_bias():
    origins = np.tile(ORBIT, (5, 1))
    fit = least_squares(seen(origins, np.zeros(3), COARSE, np.random.default_rng(3), runs=(300,)))
    assert not fit.flaw.any()
    assert_consistent(fit.state[:, :3], fit.covariance[:, :3, :3])
    bound = np.linalg.inv(bearing_information(-origins, COARSE).sum(axis=0))
    assert fit.covariance[:, :3, :3].mean(axis=0) == pytest.approx(bound, abs=0.01)
    assert abs(fit.state[:, 2].mean()) < 0.4 * math.sqrt(bound[2, 2])


def test_least_squares_survives_a_pass_overhead():
    fit = least_squares(seen(OVERHEAD, np.zeros(3), COARSE, np.random.default_rng(3), runs=(100,)))
    assert not fit.flaw.any()
    assert_consistent(fit.state[:, :3], fit.covariance[:, :3, :3])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("elevation", [False, True])
def test_two_dimensions_keep_the_height(method, elevation):
    def make(_, random):
        return Locator(method, ground=(5.0, 0.0), random=random)

    errors, covariances = finals(8, make, ORBIT[::2], 0.02, path=np.array([0, 0, 5.0]), elevation=elevation)
    assert errors[:, 2] == pytest.approx(0, abs=1e-4)
    assert_consistent(errors[:, :2], covariances[:, :2, :2])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("ground", "needed"), [(None, 2), ((0.0, 1.0), 1)])
def test_it_starts_from_two_bearings_or_from_one_and_the_ground(method, ground, needed):
    estimates = localise(seen(ORBIT[:3], np.zeros(3), SHARP, np.random.default_rng(4)), Locator(method, ground=ground))
    assert np.isnan(estimates.states[: needed - 1]).all()
    assert estimates.states[needed - 1] == pytest.approx(np.zeros(6), abs=0.6)


@pytest.mark.parametrize("method", METHODS)
def test_a_velocity_is_found(method):
    origins, path = np.tile(ORBIT, (2, 1)), np.outer(np.arange(40) / 2, [1.0, -0.5, 0.0])
    motion = GroundMotion(speed_sigma_mps=2.0, process_noise=0.0 if method == "least_squares" else 1e-4)
    estimates = localise(seen(origins, path, 0.01, np.random.default_rng(5)), Locator(method, motion=motion))
    assert estimates.states[-1, 3:] == pytest.approx([1.0, -0.5, 0.0], abs=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sigma", [COARSE, SHARP])
@pytest.mark.parametrize(
    "origins",
    [np.outer(np.linspace(300, 100, 12), [0.0, 0.8, 0.6]), np.tile([60.0, 0.0, 30.0], (12, 1))],
    ids=["radial", "hovering"],
)
def test_geometry_without_parallax_is_unobservable(method, sigma, origins):
    with pytest.raises(Unobservable):
        localise(seen(origins, np.zeros(3), sigma, np.random.default_rng(6)), Locator(method))


def test_parallel_rays_and_a_ray_that_misses_the_ground_are_unobservable():
    origins = [[0, 0, 30], [50, 0, 30]]
    with pytest.raises(Unobservable):
        localise(Bearings.of([0, 1], origins, 0.0, -0.3, SHARP), Locator())
    with pytest.raises(Unobservable):
        localise(Bearings.of(0, origins[0], 0.0, 0.1, SHARP), Locator(ground=(0.0, 1.0)))


@pytest.mark.parametrize("method", FILTERS)
def test_without_parallax_the_range_stays_as_vague_as_the_prior(method):
    errors, covariances = finals(20, from_prior(method), np.tile([60.0, 0.0, 30.0], (15, 1)), SHARP)
    assert_consistent(errors, covariances)
    assert covariances.mean(axis=0).trace() > 0.8 * PRIOR_COVARIANCE[0, 0]


def test_a_wild_bearing_is_a_surprise_and_leaves_the_particles_finite():
    locator = Locator("particles", prior=(np.zeros(3), PRIOR_COVARIANCE))
    both = Bearings.of([0, 0], [0, -30, 30], [0.0, 3.0], -math.pi / 4, SHARP)
    plausible, wild = locator.surprise(both)
    assert plausible < 1 < 50 < wild
    locator.update(both, 1)
    assert np.isfinite(locator.estimate()[1]).all()


def test_the_cloud_follows_the_weights():
    locator = Locator("particles", prior=(np.array([2.0, 0, 0]), PRIOR_COVARIANCE), particles=2000)
    locator.update(Bearings.of(0, [0, -30, 30], 0.0, -math.pi / 4, 0.15))
    state, covariance = locator.estimate()
    assert locator.cloud(500).mean(axis=0) == pytest.approx(state[:3], abs=0.5)
    assert np.cov(locator.cloud(500).T) == pytest.approx(covariance[:3, :3], abs=3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Locator("ukf"), "method must be"),
        (lambda: Locator("least_squares", motion=GroundMotion(drift=1.0)), "takes no"),
        (lambda: Locator(prior=([0, 0, 0], np.eye(2))), "covariance of that size"),
        (lambda: Locator(prior=([0, 0], -np.eye(2))), "negative"),
        (lambda: GroundMotion(drift=-1.0), "not negative"),
        (lambda: localise(Bearings.of([1, 0], ORBIT[:2], 0.0, -0.3, SHARP), Locator()), "time order"),
        (lambda: localise(Bearings.of(0, ORBIT[0], math.nan, -0.3, SHARP), Locator()), "not finite"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
