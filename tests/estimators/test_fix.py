import math

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2

from estimators.fix import Flaw, Unobservable, fit_motion, fix_from, motion_bound
from estimators.observations import Bearings, Ranges
from hil.clock import nanoseconds
from hil.frames import UP, bearing, sight_axes, vector, wrap
from hil.messages import Sighting, Sightings

STATE = np.array([-3000.0, 4000.0, 500.0, 100.0, -20.0, 0.0])
HOME, AWAY = (0.0, 0.0, 0.0), (2000.0, 8000.0, 10.0)
EPOCH = nanoseconds(1.7e9)
SIGMA = 1e-3


def sight(time, origin, measures="ae", state=STATE, random=None, up=UP, origin_sigma=0.0, covariance=None):
    """One sighting with any of (a)zimuth, (e)levation, (r)ange and (d)oppler."""
    noise = np.zeros(7) if random is None else random.standard_normal(7)
    offset = state[:3] + time * state[3:] - origin
    distance = np.linalg.norm(offset)
    across, mixed, upward = covariance or (SIGMA**2, 0.0, SIGMA**2)
    if "e" in measures:
        error = np.linalg.cholesky([[across, mixed], [mixed, upward]]) @ noise[:2]
        azimuth, elevation = bearing(np.array([1, *error]) @ sight_axes(*bearing(offset)))
    else:
        azimuth, elevation = bearing(offset - np.array(up) * offset[2] / up[2])[0] + SIGMA * noise[0], None
    sighting = Sighting(
        azimuth=azimuth if "a" in measures else None,
        elevation=elevation,
        angle_covariance=(across, mixed, upward),
        range_m=distance + 3 * noise[2] if "r" in measures else None,
        range_variance=9.0,
        range_rate_mps=offset @ state[3:] / distance + 0.5 * noise[3] if "d" in measures else None,
        range_rate_variance=0.25,
    )
    frame = Sightings(
        source="sight",
        sensor="s",
        stamp=EPOCH + round(time * 1e9),
        origin_m=vector(origin + origin_sigma * noise[4:]),
        origin_variance=origin_sigma**2,
        sightings=(sighting,),
        up=up,
    )
    return frame, sighting


def alternating(first, second, count=4, **how):
    return [sight(-0.5 * k, *(first, second)[k % 2], **how) for k in range(count)]


TILTED = (0.0, math.sin(0.05), math.cos(0.05))
OVERHEAD = np.array([0.0, 0.0, 3000.0, 100.0, 0.0, 0.0])
NORTH = np.array([0.0, 4000.0, 500.0, 0.0, 50.0, 0.0])
LEVEL = {"height": (500.0, 0.0)}
MIXES = {
    "two imagers": (STATE, {}, lambda **how: alternating((HOME,), (AWAY,), **how)),
    "overhead": (OVERHEAD, {}, lambda **how: alternating((HOME,), (AWAY,), **how)),
    "due north": (NORTH, {}, lambda **how: alternating((HOME,), (AWAY,), **how)),
    "skewed errors": (STATE, {}, lambda **how: alternating((HOME,), (AWAY,), covariance=(4e-6, 1.5e-6, 1e-6), **how)),
    "unsure origins": (STATE, {}, lambda **how: alternating((HOME,), (AWAY,), origin_sigma=15.0, **how)),
    "imager and laser": (STATE, {}, lambda **how: alternating((HOME,), ((0.3, 0, 0), "r"), 6, **how)),
    "distant laser": (STATE, {}, lambda **how: alternating((HOME,), ((900, -500, 0), "r"), 6, **how)),
    "radar": (STATE, {}, lambda **how: alternating((HOME, "aerd"), (HOME, "aerd"), 2, **how)),
    "flat radar": (STATE, LEVEL, lambda **how: alternating((HOME, "ar"), (HOME, "ar"), 3, **how)),
    "azimuths": (STATE, LEVEL, lambda **how: alternating((HOME, "a"), (AWAY, "a"), 6, up=TILTED, **how)),
    "imager and azimuths": (STATE, {}, lambda **how: alternating((HOME,), (AWAY, "a"), 6, **how)),
    "imager and height": (STATE, LEVEL, lambda **how: alternating((HOME,), (HOME,), 6, **how)),
}


@pytest.mark.parametrize("mix", MIXES)
def test_exact_measurements_give_the_true_state_in_any_order(mix):
    state, priors, see = MIXES[mix]
    for seen in (see(state=state), see(state=state)[::-1]):
        assert fix_from(seen, EPOCH, **priors).state == pytest.approx(state, abs=1e-2)


@pytest.mark.parametrize("mix", MIXES)
def test_errors_match_the_covariance_and_residuals_their_freedom(mix):
    state, priors, see = MIXES[mix]
    random, runs = np.random.default_rng(1), 120
    fixes = [fix_from(see(state=state, random=random), EPOCH, **priors) for _ in range(runs)]
    free = [0, 1, 3, 4] if priors else list(range(6))
    errors = [(fix.state - state)[free] for fix in fixes]
    nees = sum(e @ np.linalg.solve(fix.covariance[np.ix_(free, free)], e) for e, fix in zip(errors, fixes, strict=True))
    assert 1e-4 < chi2.cdf(nees, runs * len(free)) < 1 - 1e-4
    assert 1e-4 < chi2.cdf(sum(fix.misfit for fix in fixes), runs * fixes[0].freedom) < 1 - 1e-4


def test_the_fit_and_its_bound_agree_with_scipy_on_plain_angles_ranges_and_rates():
    time, origins = np.arange(6.0), np.array([HOME, AWAY] * 3)
    sigmas = np.array([SIGMA, SIGMA, 3.0, 0.5])[:, None]

    def predict(state):
        offsets = state[:3] + (time[:, None] - 5) * state[3:] - origins
        distance = np.linalg.norm(offsets, axis=1)
        return np.array([*np.transpose([bearing(o) for o in offsets]), distance, offsets @ state[3:] / distance])

    def observations(values):
        ranges = Ranges.of(time, origins, values[2], 3.0, rate_mps=values[3], rate_sigma_mps=0.5)
        return Bearings.of(time, origins, values[0], values[1], SIGMA), ranges

    measured = predict(STATE) + sigmas * np.random.default_rng(2).standard_normal((4, 6))
    oracle = least_squares(lambda x: ((predict(x) - measured) / sigmas).ravel(), STATE, jac="3-point")
    fix = fit_motion(*observations(measured), at_s=5.0).fix()
    assert fix.state == pytest.approx(oracle.x, abs=0.02)
    assert fix.misfit == pytest.approx(2 * oracle.cost, rel=1e-2)
    bound = motion_bound(oracle.x, *observations(predict(oracle.x)), at_s=5.0)
    assert bound == pytest.approx(np.linalg.inv(oracle.jac.T @ oracle.jac), rel=1e-4, abs=1e-6)


def test_one_range_starts_a_track_only_with_a_prior_on_speed():
    random = np.random.default_rng(3)
    seen = [sight(-k / 30, HOME, random=random) for k in range(30)] + [sight(0.0, HOME, "r", random=random)]
    fix = fix_from(seen, EPOCH, speed_sigma_mps=150.0)
    error = fix.state - STATE
    assert error @ np.linalg.solve(fix.covariance, error) < chi2.ppf(0.999, 6)
    with pytest.raises(Unobservable):
        fix_from(seen[-5:], EPOCH)


RADIAL = np.array([0.0, 3000.0, 300.0, 0.0, -30.0, -3.0])
UNSOLVABLE = {
    "one site": ("one fixed site", lambda **how: alternating((HOME,), (HOME,), 40, **how)),
    "one wobbling site": ("one fixed site", lambda **how: alternating((HOME,), (HOME,), 40, origin_sigma=2.0, **how)),
    "side by side": (None, lambda **how: alternating((HOME,), ((0.2, 0, 0),), 40, **how)),
    "parallel rays": (None, lambda **how: alternating((HOME,), ((0, -1000, -100),), 8, state=RADIAL, **how)),
    "three rays": ("four lines of sight", lambda **how: alternating((HOME,), (AWAY,), 3, **how)),
    "radial": (None, lambda **how: [*alternating((HOME,), (HOME,), 40, state=RADIAL, **how), sight(0, HOME, "r")]),
    "no height": (None, lambda **how: alternating((HOME, "a"), (AWAY, "a"), 8, **how)),
    "ranges alone": ("no bearing", lambda **how: alternating((HOME, "r"), (AWAY, "r"), 8, **how)),
    "nothing": ("no bearing", lambda **how: []),
}


@pytest.mark.parametrize("case", UNSOLVABLE)
def test_unsolvable_geometry_is_refused_with_or_without_noise(case):
    reason, see = UNSOLVABLE[case]
    for random in (None, *map(np.random.default_rng, range(12))):
        with pytest.raises(Unobservable, match=reason):
            fix_from(see(random=random), EPOCH)


@pytest.mark.parametrize("case", ["one site", "one wobbling site", "side by side", "parallel rays"])
def test_a_prior_on_speed_does_not_pass_for_a_range(case):
    for random in map(np.random.default_rng, range(12)):
        with pytest.raises(Unobservable):
            fix_from(UNSOLVABLE[case][1](random=random), EPOCH, speed_sigma_mps=100.0)


def test_a_batch_flags_only_the_problem_whose_rays_meet_behind():
    origins = np.array([HOME, (1000.0, 0.0, 0.0)] * 2)
    azimuth = wrap(np.array([[0.3, -0.3] * 2, [-0.3, 0.3] * 2]))
    fit = fit_motion(Bearings.of(np.arange(4.0), origins, azimuth, 0.0, SIGMA))
    assert fit.flaw.tolist() == [Flaw.NONE, Flaw.BEHIND]
    assert fit.state[0] == pytest.approx([500, 500 / math.tan(0.3), 0, 0, 0, 0], abs=1e-3)
