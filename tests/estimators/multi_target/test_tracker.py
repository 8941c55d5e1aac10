import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import ExtendedKalmanFilter

from estimators.filters import polar
from estimators.multi_target.surveillance import Sensor, Surveillance
from estimators.multi_target.tracker import Tracker
from hil.frames import bearing

CORNERS = np.array([(0, 0, 0), (4000, 0, 0), (4000, 4000, 0), (0, 4000, 0)], dtype=float)


def scan(random, site, positions, sigma=1e-3, sigma_m=10.0, detected=1.0, false=0, elevation=False):
    """Rows for a radar, or for a bearing sensor if `sigma_m` is None."""
    values = [(*bearing(p - site), math.dist(p, site)) for p in positions if random.random() < detected]
    values = [random.normal(value, (sigma, sigma, sigma_m or 0)) for value in values]
    values += list(random.uniform(0, (math.tau, 1, 20_000), (random.poisson(false), 3)))
    rows = [
        polar(site, azimuth=a, elevation=e if elevation else None, sigma_angle=sigma, range_m=sigma_m and r, sigma_m=10)
        for a, e, r in values
    ]
    return np.concatenate(rows) if rows else np.empty(0)


def misses(tracker, positions):
    """The distance from each target to the nearest track."""
    return np.linalg.norm(tracker.estimates().states[:, None, :3] - positions, axis=-1).min(axis=0)


def test_one_target_is_filtered_as_filterpy_does():
    random, tracker, peer = np.random.default_rng(0), Tracker([Sensor(1.0)], height_m=0.0), ExtendedKalmanFilter(4, 2)
    peer.F, peer.R = np.eye(4) + np.eye(4, k=2), np.diag([1e-6, 100.0])
    peer.Q = Q_continuous_white_noise(2, 1.0, 1.0, block_size=2, order_by_dim=False)
    flat = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    for time in range(30):
        east, north = random.normal((3000 + 50 * time, 8000 - 20 * time), 8)
        measured = np.array([math.atan2(east, north), math.hypot(east, north)])
        tracker.add(time, 0, polar(azimuth=measured[0], sigma_angle=1e-3, range_m=measured[1], sigma_m=10))
        if time == 10:
            peer.x, peer.P = tracker.estimates().states[0, [0, 1, 3, 4]], tracker.estimates().covariances[0][flat]
        elif time > 10:
            peer.predict()
            peer.update(
                measured,
                lambda x: np.array([[x[1], -x[0], 0, 0] / (x[:2] @ x[:2]), [x[0], x[1], 0, 0] / np.hypot(*x[:2])]),
                lambda x: np.array([math.atan2(x[0], x[1]), math.hypot(x[0], x[1])]),
            )
    assert tracker.estimates().states[0, [0, 1, 3, 4]] == pytest.approx(peer.x)
    assert tracker.estimates().covariances[0][flat] == pytest.approx(peer.P)


def test_clutter_alone_confirms_nothing():
    random, tracker = np.random.default_rng(1), Tracker([Sensor(1.0)] * 2, height_m=0.0)
    for look in range(200):
        tracker.add(look / 2, look % 2, scan(random, CORNERS[look % 2], [], false=30))
    assert tracker.started == 0


def test_targets_keep_their_numbers_as_they_cross_north_and_each_other():
    random, tracker = np.random.default_rng(2), Tracker([Sensor(1.0)], height_m=0.0)
    starts, velocities = np.array([(-1500, 8000, 0), (1500, 8000, 0)]), np.array([(75, 20, 0), (-75, 20, 0)])
    for time in range(40):
        tracker.add(time, 0, scan(random, CORNERS[0], starts + time * velocities, detected=0.9, false=10))
        if time == 12:
            _, ids, states, _ = tracker.estimates()
            eastbound = ids[states[:, 3].argmax()]
    _, ids, states, _ = tracker.estimates()
    assert (tracker.started, ids[states[:, 0].argmax()]) == (2, eastbound)


def test_a_formation_is_not_merged():
    random, tracker = np.random.default_rng(3), Tracker([Sensor(1.0)], height_m=0.0)
    for time in range(40):
        positions = np.array([(3000 + 100 * time, 6000 + 50 * wing, 0) for wing in range(3)])
        tracker.add(time, 0, scan(random, CORNERS[0], positions))
    assert len(tracker.estimates().ids) == 3
    assert misses(tracker, positions).max() < 20


def test_a_track_coasts_and_is_then_dropped():
    random, tracker = np.random.default_rng(4), Tracker([Sensor(1.0)], height_m=0.0, coast_s=6)
    for time in range(10):
        tracker.add(time, 0, scan(random, CORNERS[0], [np.array([100.0 * time, 5000, 0])]))
    assert tracker.estimates(14).states[0, 0] == pytest.approx(1400, abs=30)
    assert tracker.estimates(16).ids == []
    assert tracker.estimates().ids == [1]


@pytest.mark.parametrize(("sites", "elevation"), [(4, False), (2, True)])
@pytest.mark.parametrize("seed", range(2))
def test_bearings_leave_no_ghosts(seed, sites, elevation):
    random = np.random.default_rng(seed)
    tracker = Tracker([Sensor(1.0)] * sites, process_noise=0.1, height_m=None if elevation else 0.0, max_speed_mps=50)
    starts = random.uniform((500, 500, 100), (3500, 3500, 1500), (6, 3)) * (1, 1, elevation)
    velocities = random.normal(0, 4, (6, 3)) * (1, 1, 0)
    for look in range(30 * sites):
        positions = starts + look / sites * velocities
        rows = scan(random, CORNERS[look % sites], positions, 0.003, None, 0.9, 3, elevation)
        tracker.add(look / sites, look % sites, rows)
    assert len(tracker.estimates().ids) == 6
    assert misses(tracker, positions).max() < 50


def test_late_scans_give_the_same_tracks():
    random, positions = np.random.default_rng(5), np.array([(2000, 9000, 0), (-3000, 5000, 0)])
    scans = [
        (look / 4, look % 4, scan(random, CORNERS[look % 4], np.add(positions, (look, 0, 0)))) for look in range(80)
    ]
    ordered, shuffled = (Tracker([Sensor(1.0)] * 4, height_m=0.0) for _ in range(2))
    for each in scans:
        ordered.add(*each)
    for each in sorted(scans, key=lambda each: each[0] + random.uniform(0, 0.95)):
        shuffled.add(*each)
    assert shuffled.estimates().states == pytest.approx(ordered.estimates().states)
    assert (shuffled.started, shuffled.too_late) == (2, 0)
    shuffled.add(*scans[0])
    assert shuffled.too_late == 1


def test_labels_settle_what_two_sites_cannot():
    random, tracker = np.random.default_rng(6), Tracker([Sensor(1.0)] * 2, height_m=0.0, max_speed_mps=50)
    positions = np.array([(1500, 2000, 0), (2500, 2100, 0), (2000, 3000, 0)])
    for look in range(20):
        tracker.add(look / 2, look % 2, scan(random, CORNERS[look % 2], positions, sigma_m=None), "abc")
    assert tracker.started == 3
    assert misses(tracker, positions).max() < 20


def test_an_unknown_period_is_learnt_in_spite_of_silences():
    watch = Surveillance(Sensor())
    for time in np.cumsum([0, 7] + [0.04] * 50 + [20] + [0.04] * 5):
        watch.look(time, polar(azimuth=1.0, sigma_angle=0.01))
    assert watch.revisit_s == pytest.approx(0.04, rel=0.25)
