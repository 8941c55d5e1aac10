import numpy as np
import pytest
from scipy.stats import chi2

from estimators.bias_methods import FusionCentre, RadarBiases
from estimators.bias_methods.radars import RADAR_BIASES, Correction, _one_by_one
from estimators.bias_methods.tracklets import pick, recovered_position
from estimators.fix import Unobservable
from estimators.motion import Motion
from estimators.registration.parameters import PARAMETERS, column
from scenarios.studies.radar_biases.scene import OFFSETS, PROCESS_NOISE, SITES, LocalTracks, Scene
from scenarios.studies.radar_biases.trials import Centre

WIDE = {"azimuth": 0.035, "range_m": 100.0}


def send(centre, local, radar, report, time_s, order=range(16), first_id=0):
    tracks = pick(Motion(*(part[report, 0, radar] for part in local.tracks)), order)
    centre.add(radar, time_s, [first_id + k for k in range(len(order))], tracks)


def assert_found(solution, biases):
    for name, size in biases.items():
        assert np.abs((solution.estimate(name) - size) / solution.deviation(name)).max() < 4.5


def test_the_corrections_slopes_are_its_derivatives():
    point, site, biases = np.array([-900.0, 7000.0]), np.array([100.0, -50.0]), np.zeros(len(PARAMETERS))
    biases[[column(name) for name in RADAR_BIASES]] = 0.03, 40.0, 0.004, -0.002
    correction = Correction.of(point, site, biases)
    for k, name in enumerate(RADAR_BIASES):
        nudged = Correction.of(point, site, biases + 1e-7 * np.eye(len(biases))[column(name)])
        assert (correction.position - nudged.position) / 1e-7 == pytest.approx(correction.slopes[:, k], rel=1e-3)
    moved = [Correction.of(point + 1e-3 * axis, site, biases).position - correction.position for axis in np.eye(2)]
    assert np.transpose(moved) / 1e-3 == pytest.approx(correction.turn, abs=1e-6)


def test_the_weighted_mean_is_what_undoing_a_fused_tracks_gain_leaves():
    random = np.random.default_rng(1)
    points, roots = random.normal(0, 10, (3, 2)), random.normal(0, 5, (3, 2, 2))
    noise = roots @ roots.mT + np.eye(2)
    predicted = Motion(random.normal(0, 10, 4), np.kron([[90.0, 5.0], [5.0, 2.0]], np.eye(2)))
    fused = predicted.corrected(points[1], noise[1]).corrected(points[2], noise[2])
    combined = np.linalg.inv(np.linalg.inv(noise[1:]).sum(axis=0))
    difference = points[0] - recovered_position(fused, predicted, predicted.gain(combined))
    evidence = _one_by_one(points[None], np.linalg.inv(noise)[None], np.tile(np.eye(2), (1, 3, 1, 1)), np.zeros(6))
    assert evidence.pull[:2] == pytest.approx(np.linalg.solve(noise[0] + combined, difference))


def test_rebuilt_gains_do_as_well_as_the_real_ones():
    scene = Scene.draw(np.random.default_rng(1), 3, OFFSETS, radars=2, scans=20)
    local = scene.kalman(1, gains=True)
    ex, exl = (Centre("stacked").outcome(scene, sent) for sent in (local, LocalTracks(local.tracks)))
    for name in OFFSETS:
        assert exl.errors[name] == pytest.approx(ex.errors[name], rel=1e-4)


def test_centred_tracklets_reach_the_bound_and_fbea_states_its_larger_error():
    scene = Scene.draw(np.random.default_rng(2), 15, OFFSETS)
    local, bound = scene.kalman(10), scene.bound(list(OFFSETS))
    centred, fbea = Centre("stacked", centred=True).outcome(scene, local), Centre("fbea").outcome(scene, local)
    assert bound == pytest.approx({"range_m": 0.44, "azimuth": 0.032e-3}, rel=0.03)
    # The radars' errors are correlated, so each run counts as only two samples.
    low, high = chi2.ppf((0.001, 0.999), 30) / 30
    for name in OFFSETS:
        assert low < (centred.rmse(name)[-1] / bound[name]) ** 2 < high
        assert fbea.rmse(name)[-1] < 5 * bound[name]
    assert low < fbea.nees() < high


@pytest.mark.parametrize("method", ["stacked", "fbea"])
def test_large_biases_are_found_from_shuffled_unsynchronised_and_lost_tracks(method):
    random, biases = np.random.default_rng(3), {"azimuth": -0.03, "range_m": 150.0}
    scene = Scene.draw(random, 1, biases)
    local, centre = scene.kalman(1), FusionCentre(RadarBiases(SITES, WIDE, method), PROCESS_NOISE)
    orders = [random.permutation(16)[:13] for _ in SITES]
    for scan in range(10, 100):
        if scan % 2 == 0 and (scan < 20 or random.random() > 0.2):
            send(centre, local, scan // 2 % 5, scan, scan, orders[scan // 2 % 5], first_id=100 * (scan // 2 % 5))
    solution = centre.solution()
    assert_found(solution, biases)
    assert solution.deviation("range_m").max() < 4
    misses = np.linalg.norm(centre.tracks(99)[1].state[:, None, :2] - scene.truth[-1, 0, :, :2], axis=-1)
    assert misses.shape == (16, 16)
    assert misses.min(axis=0).max() < 40


def test_scales_are_found_and_drift_is_followed():
    random, sizes = np.random.default_rng(4), OFFSETS | {"range_scale": 2e-3, "azimuth_scale": -2e-3}
    scene = Scene.draw(random, 1, sizes)
    prior = {name: abs(size) for name, size in sizes.items()}
    found = Centre("stacked", True, prior=prior).outcome(scene, scene.kalman(10))
    assert max(found.rmse(name)[-1] for name in ("range_scale", "azimuth_scale")) < 3e-4

    walk = {"range_m": 1.0}
    scene = Scene.draw(random, 4, OFFSETS, walk=walk)
    fixed, following = (Centre("stacked", prior=WIDE, walk=w).outcome(scene, scene.kalman(10)) for w in (None, walk))
    assert following.rmse("range_m")[-1] < 0.6 * fixed.rmse("range_m")[-1]
    assert following.nees() < 2 < fixed.nees()


def test_one_wild_track_does_not_move_the_estimates():
    scene = Scene.draw(np.random.default_rng(5), 1, OFFSETS)
    local = scene.kalman(10)
    local.tracks.state[4:, 0, 2, 7, :2] += 600.0
    assert Centre("stacked", True).outcome(scene, local).rmse("range_m")[-1] < 1.2


@pytest.mark.parametrize("method", ["stacked", "fbea"])
def test_radars_on_one_site_cannot_be_registered(method):
    local = Scene.draw(np.random.default_rng(6), 1, OFFSETS, radars=1).kalman(10)
    centre = FusionCentre(RadarBiases(SITES[[0, 0]], WIDE, method), PROCESS_NOISE)
    for report, radar in np.ndindex(10, 2):
        centre.add(radar, 10 * report, range(16), Motion(*(part[report, 0, 0] for part in local.tracks)))
    with pytest.raises(Unobservable, match="azimuth of sensor 0, range_m of sensor 0"):
        centre.solution()


def test_repeats_are_ignored_and_tracks_end():
    local = Scene.draw(np.random.default_rng(7), 1, OFFSETS, radars=2).kalman(10)
    centre = FusionCentre(RadarBiases(SITES[:2], WIDE), PROCESS_NOISE, coast_s=30)
    for radar in (0, 0, 1):
        send(centre, local, radar, 0, 9)
    assert (centre.stale, centre.used, len(centre.tracks(39)[0]), len(centre.tracks(40)[0])) == (1, 32, 16, 0)
    for radar in (0, 1):
        send(centre, local, radar, 1, 19, range(5))
    assert centre.tracks(19)[0] == [1, 2, 3, 4, 5]


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="two radars"):
        RadarBiases(SITES[:1], WIDE)
    with pytest.raises(ValueError, match="prior takes"):
        RadarBiases(SITES, {"clock_s": 1.0})
    with pytest.raises(ValueError, match="four numbers"):
        FusionCentre(RadarBiases(SITES, WIDE), 0.1).add(0, 0.0, [1], Motion(np.zeros((1, 6)), np.eye(6)[None]))
