import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from estimators.observations import Ranges
from estimators.single_range import Reference, Smoother, level_rays, refine
from estimators.single_range.smoother import batch_velocity

TIME = np.arange(300) / 10
SIGMA = 1e-3
STATES = {
    "level": [-150.0, 1500.0, 10.0, 10.0],
    "climbing": [-900.0, 2000.0, 300.0, 60.0, -20.0, 8.0],
    "overhead": [-900.0, 0.0, 1000.0, 60.0, 0.0, 0.0],
}


def positions(state, time=TIME):
    start, velocity = np.split(np.asarray(state, dtype=float), 2)
    return start + np.multiply.outer(time, velocity)


def rays(points, random=None, runs=()):
    exact = points / np.linalg.norm(points, axis=-1, keepdims=True)
    noisy = exact if random is None else exact + SIGMA * random.standard_normal((*runs, *exact.shape))
    return noisy / np.linalg.norm(noisy, axis=-1, keepdims=True)


def known(state, time):
    return Reference(time, positions(state, time), np.zeros((len(state) // 2,) * 2))


def smoother_of(own, instruments, time=TIME):
    smoother = Smoother()
    smoother.add(time, own, instruments, SIGMA)
    return smoother


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
def test_filter_and_smoother_recover_a_track_free_of_noise(state):
    exact = rays(positions(state))
    smoother = smoother_of(exact, exact)
    assert smoother.smooth(known(state, 12.3)).after(-12.3).state == pytest.approx(state, abs=1e-6)
    assert smoother.filter(known(state, 12.3)) == pytest.approx(state, abs=1e-4)
    generated = smoother.generate(31.0, -exact[0], exact[0])
    assert generated == pytest.approx(rays(positions(state, 31.0)), abs=1e-8)


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
@pytest.mark.parametrize("epoch", [0.0, 2.0**30])
def test_the_recursive_smoother_equals_the_batch_one_in_any_order_and_constant_memory(state, epoch):
    random = np.random.default_rng(1)
    own, other = rays(positions(state), random, (2,))
    smoother, sizes = Smoother(), set()
    for count, k in enumerate(random.permutation(len(TIME))):
        smoother.add(epoch + TIME[k], own[k], other[k], SIGMA)
        if count > 50 and count % 50 == 0:
            sizes.add(len(pickle.dumps(vars(smoother))))
    assert max(sizes) < 2000
    for ranged_s in (0.0, 15.0, 30.0):
        reference = known(state, ranged_s)._replace(time_s=epoch + ranged_s)
        batch = batch_velocity(epoch + TIME, own, other, SIGMA, reference)
        assert smoother.smooth(reference).state[len(batch) :] == pytest.approx(batch, abs=1e-9)


def test_the_smoother_solves_the_equations_of_the_thesis():
    state = STATES["level"]
    own, other = np.arctan2(*positions(state).T) + SIGMA * np.random.default_rng(2).standard_normal((2, len(TIME)))
    f, f_other = (np.column_stack((np.cos(beta), -np.sin(beta))) for beta in (own, other))
    g, z, y = (15 - TIME)[:, None] * f, (15 - TIME)[:, None] * f_other, f @ positions(state, 15.0)
    miv = smoother_of(level_rays(own), level_rays(other)).smooth(known(state, 15.0))
    plain = smoother_of(level_rays(own), level_rays(own)).smooth(known(state, 15.0))
    assert miv.state[2:] == pytest.approx(np.linalg.solve(z.T @ g, z.T @ y), abs=1e-9)
    assert plain.state[2:] == pytest.approx(np.linalg.lstsq(g, y)[0], abs=1e-9)


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
def test_the_smoothers_covariance_matches_its_errors(state):
    random, runs = np.random.default_rng(3), 400
    point = positions(state, 10.0)
    distance = np.linalg.norm(point) + 3 * random.standard_normal(runs)
    reference = Reference.ranged(10.0, rays(point, random, (runs,)), distance, 3.0, SIGMA)
    motion = smoother_of(*rays(positions(state), random, (2, runs))).smooth(reference).after(-10.0)
    error = (motion.state - state)[motion.observable]
    nees = np.vecdot(error, np.linalg.solve(motion.covariance[motion.observable], error[..., None])[..., 0])
    assert len(error) > 0.99 * runs
    assert 1e-4 < chi2.cdf(nees.sum(), error.size) < 1 - 1e-4


def test_turning_the_scene_turns_the_answer():
    state = STATES["climbing"]
    own, other = rays(positions(state), np.random.default_rng(4), (2,))
    turn = Rotation.from_rotvec([1.0, -2.0, 0.5]).as_matrix()
    reference = known(state, 15.0)
    turned = smoother_of(own @ turn, other @ turn).smooth(reference._replace(position_m=reference.position_m @ turn))
    assert turned.state[3:] == pytest.approx(smoother_of(own, other).smooth(reference).state[3:] @ turn)


@pytest.mark.parametrize("state", [[0, 3000, 0, -30], [-300, 3500, 2.4, -28], [100, 900, 50, 0, 0, 0]])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_radial_or_still_target_is_unobservable_by_every_method(state, noisy):
    points, reference = positions(state), known(state, 15.0)
    own, other = rays(points, np.random.default_rng(5), (2, 30)) if noisy else (rays(points),) * 2
    for instruments in (own, other):
        smoother = smoother_of(own, instruments)
        assert not smoother.smooth(reference).observable.any()
        assert np.isnan(smoother.filter(reference)).all()
        assert np.isnan(batch_velocity(TIME, own, instruments, SIGMA, reference)).all()
    ranges = Ranges.of(15.0, (0, 0, 0), np.linalg.norm(reference.position_m), 3.0)
    assert not refine(TIME, own, SIGMA, ranges, at_s=30.0).observable.any()


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_bearings_are_unobservable(count):
    state = STATES["level"]
    exact = rays(positions(state))[:count]
    smoother = smoother_of(exact, exact, TIME[:count])
    assert not smoother.smooth(known(state, 0.0)).observable
    assert np.isnan(smoother.filter(known(state, 0.0))).all()
