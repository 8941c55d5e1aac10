import math
import pickle

import numpy as np
import pytest

from estimators.multi_target.surveillance import Sensor
from estimators.registration import Detections, MotionPrior, past, register
from estimators.registration.online import Registrar
from estimators.registration.parameters import prior_sigmas


def follow(scene, seen, solve, false_plots=0, each_second=None, **options):
    """Feed the detections scan by scan, shuffled and without their identities."""
    count, random = len(scene.sites), np.random.default_rng(0)
    registrar = Registrar([Sensor(1.0)] * count, prior_sigmas(count, solve), MotionPrior(height_m=0.0), **options)
    for look, rows in enumerate(seen.rows.reshape(len(scene.time), len(scene.starts), -1)):
        sensor = look % count
        if not sensor:
            registrar.update(look / count)
            if each_second:
                each_second(registrar)
        if false_plots:
            azimuth, range_m = random.uniform(0, (math.tau, 50_000), (false_plots, 2)).T
            noise = {"sigma_angle": scene.sigma, "sigma_m": scene.sigma_m}
            false = Detections.of(0, 0, 0, scene.sites[sensor], azimuth=azimuth, range_m=range_m, **noise)
            rows = np.vstack([rows[random.random(len(rows)) < 0.9], false.rows])
        registrar.add(look / count, sensor, random.permutation(rows))
    registrar.update(scene.scans, fully=True)
    return registrar


def assert_near(solution, truth):
    for name, value in truth.items():
        assert (abs(solution.estimate(name) - value) < 4 * solution.deviation(name)).all()
    assert not solution.unobservable.any()


def test_blocks_without_identities_match_one_batch_with_them(radars):
    radars.scans, truth = 35, {"range_m": 20.0, "azimuth": 1e-3}
    seen = radars.fly(0).see(**truth)
    online, batch = follow(radars, seen, list(truth)).solution, register(seen, list(truth))
    assert (abs(online.biases - batch.biases) <= 0.5 * batch.deviations).all()
    assert online.deviations == pytest.approx(batch.deviations, rel=0.05)


def test_biases_far_outside_the_noise_are_found_in_clutter(radars):
    radars.scans, truth = 20, {"range_m": (200, -100, 0, 50, -250), "azimuth": (0.05, -0.03, 0, 0.02, -0.06)}
    registrar = follow(radars, radars.fly(1).see(**truth), list(truth), false_plots=20)
    assert_near(registrar.solution, truth)
    assert registrar.solution.deviation("range_m").max() < 1.5


@pytest.mark.parametrize("jump_m", [20, 300])
def test_a_jump_is_put_down_to_the_right_sensor(radars, jump_m):
    radars.scans, truth = 40, {"range_m": (0, jump_m, 0, 0, 0), "azimuth": 0.0}
    registrar = follow(radars, radars.fly(2).see(since=17, **truth), list(truth))
    assert {sensor for _, sensor in registrar.changes} == {1}
    assert_near(registrar.solution, truth)


def test_evidence_fades_over_the_memory(radars):
    radars.scans = 40
    seen = radars.fly(3).see()
    kept, faded = (follow(radars, seen, ["range_m"], memory_s=memory_s).solution for memory_s in (None, 10.0))
    worth = 4 / sum(math.exp(-age) for age in range(4))
    assert faded.deviation("range_m") == pytest.approx(kept.deviation("range_m") * math.sqrt(worth), rel=0.05)


def test_bearings_are_registered_among_their_ghosts(bearings):
    random = np.random.default_rng(100)
    bearings.starts = random.uniform(500, 3500, (6, 3)) * (1, 1, 0)
    bearings.sigma, bearings.scans, truth = 0.005, 20, {"azimuth": (0.04, -0.02, 0.03, -0.02)}
    registrar = follow(bearings, bearings.fly(0).see(**truth), ["azimuth"])
    assert_near(registrar.solution, truth)
    assert not registrar.doubtful


def test_memory_does_not_grow(radars):
    sizes, radars.scans = [], 60
    follow(radars, radars.fly(4).see(), ["range_m"], each_second=lambda r: sizes.append(len(pickle.dumps(r))))
    assert max(sizes[50:]) < 1.1 * max(sizes[10:20])


@pytest.mark.parametrize("seed", range(2))
def test_blocks_of_one_still_target_do_not_add_up_to_an_answer(bearings, seed):
    bearings.starts, bearings.velocity, bearings.wander, bearings.sigma = bearings.starts[:1], np.zeros(3), 0.0, 1e-3
    bearings.scans, truth = 200, np.array([0.035, 0, 0, 0])
    solution = follow(bearings, bearings.fly(seed).see(azimuth=truth), ["azimuth"]).solution
    assert solution.unobservable.sum() == 4
    assert (abs(solution.estimate("azimuth") - truth) < 3 * solution.deviation("azimuth")).all()


def test_blocks_of_one_slow_target_match_one_batch(bearings):
    bearings.starts, bearings.wander, bearings.sigma = bearings.starts[:1], 0.0, 1e-3
    bearings.scans, truth = 200, {"azimuth": (0.035, 0, -0.02, 0)}
    seen = bearings.fly(0).see(**truth)
    online, batch = follow(bearings, seen, ["azimuth"]).solution, register(seen, ["azimuth"])
    assert_near(online, truth)
    assert online.deviations == pytest.approx(batch.deviations, rel=0.5)


def test_memory_does_not_grow_while_nothing_is_final(bearings, monkeypatch):
    monkeypatch.setattr(past, "_MAX_KEPT", 100)
    bearings.starts, bearings.velocity, bearings.wander, sizes = bearings.starts[:1], np.zeros(3), 0.0, []
    follow(bearings, bearings.fly(0).see(), ["azimuth"], each_second=lambda r: sizes.append(len(pickle.dumps(r))))
    assert max(sizes[90:]) < 1.1 * max(sizes[40:50])
