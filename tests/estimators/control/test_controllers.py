import numpy as np
import pytest

from hil.component import Component
from hil.messages import Fire, Point, Tracks
from tests.playing import optical


def test_it_points_from_bearings_alone_while_there_is_no_range():
    played = optical(10, **{"controllers.ranging": "none"})
    assert not any(estimate.tracks for estimate in played.of("tracker", Tracks))
    assert played.metrics["eo.in_view_fraction"] == 1


def test_feed_forward_keeps_the_beam_on_a_fast_target():
    with_rates, without = (optical(8, **{"controllers.pointing.feed_forward": on}).metrics for on in (True, False))
    assert with_rates["lrf.returns"] >= with_rates["lrf.shots"] - 2
    assert without["lrf.returns"] < without["lrf.shots"] / 2


@pytest.mark.parametrize("search", [True, False])
def test_a_search_finds_a_target_that_the_cue_missed(search):
    slow = {
        "targets.aircraft.velocity_mps": [10, 0, 0],
        "targets.aircraft.legs": [],
        "gimbals.head.start_deg": [295, 25],
    }
    played = optical(25, **slow, **{"controllers.pointing.search": search})
    assert bool(played.of("tracker", Tracks)[-1].tracks) == search
    assert played.metrics["pointing.searches"] == search


def test_a_target_lost_in_a_long_occlusion_is_searched_for_and_found_again():
    turning = {
        "targets.aircraft.velocity_mps": [60, 0, 0],
        "targets.aircraft.legs": [{"duration_s": 3}, {"duration_s": 3, "turn_dps": -60}],
    }
    cloud = {"kind": "occlusion", "on": ["eo", "ir"], "start_s": 3, "duration_s": 4}
    played = optical(30, **turning, **{"faults.cloud": cloud})
    assert played.metrics["pointing.searches"] >= 1
    assert played.metrics["tracker.starts"] >= 2
    assert played.metrics["cloud.recovery_s"] < 20


def test_commands_stay_finite_and_the_track_survives_straight_overhead():
    over = {
        "targets.aircraft.position_m": [0, -300, 3000],
        "targets.aircraft.velocity_mps": [0, 40, 0],
        "targets.aircraft.legs": [],
    }
    played = optical(20, **over, **{"gimbals.head.start_deg": [180, 84.3], "score_from_s": 14})
    assert np.isfinite([(c.pan, c.tilt, c.pan_rate, c.tilt_rate) for c in played.of("pointing", Point)]).all()
    assert played.metrics["tracker.position_rmse_m"] < 6
    assert played.metrics["tracker.starts"] == 1


def test_the_laser_fires_when_the_range_deviation_passes_the_threshold():
    played = optical(12)
    sigmas = []
    for before, message in zip(played.messages, played.messages[1:], strict=False):
        if isinstance(message, Fire) and isinstance(before, Tracks) and before.tracks and message.stamp > 2e9:
            along = np.array(before.tracks[0].position_m) / np.linalg.norm(before.tracks[0].position_m)
            sigmas.append(np.sqrt(along @ np.reshape(before.tracks[0].covariance, (6, 6))[:3, :3] @ along))
    assert len(sigmas) > 5
    assert 4.99 < min(sigmas) <= max(sigmas) < 6.5
    assert played.metrics["lrf.ignored"] == 0


def test_a_fixed_rate_keeps_to_its_rate():
    played = optical(10, **{"controllers.ranging.threshold_m": "none", "controllers.ranging.rate_hz": 2})
    assert set(np.diff([shot.stamp for shot in played.of("ranging", Fire)])) == {500_000_000}


def test_the_laser_holds_fire_while_the_gimbal_is_off_the_target():
    played = optical(4, **{"faults.jam": {"kind": "jam", "on": "head", "start_s": 1}})
    assert max(shot.stamp for shot in played.of("ranging", Fire)) < 1.6e9


def test_a_second_head_does_not_follow_the_first_ones_direction():
    second = {
        "gimbals.far": {"position_m": [0, 2000, 0], "start_deg": [233.1, 15.6]},
        "sensors.eo2": {"kind": "imager", "mount": "far", "fov_deg": 5, "render": False},
        "controllers.second": {"kind": "pointing", "follow": "tracker", "drives": "far"},
        "estimators.tracker.inputs": ["eo", "eo2"],
        "controllers.ranging": "none",
    }
    metrics = optical(3, **second).metrics
    assert metrics["eo.in_view_fraction"] == metrics["eo2.in_view_fraction"] == 1


def test_commands_to_a_device_that_does_not_exist_are_reported(monkeypatch):
    class Misspelt(Component):
        def start(self):
            self.bus.publish(Fire(source=self.name, to="lfr", stamp=0))

    monkeypatch.setattr("estimators.Misspelt", Misspelt, raising=False)
    warnings = optical(1, **{"controllers.mine.kind": "estimators:Misspelt"}).result.warnings
    assert "commands went to 'lfr', and no device has that name. Did you mean 'lrf'?" in warnings


def test_late_encoders_do_not_make_the_laser_hold_fire():
    late = {"gimbals.head.latency_s": 0.2}
    strict, lax = (optical(12, **late, **{"controllers.ranging.aim_tolerance_deg": deg}).metrics for deg in (1, 10))
    assert strict["lrf.returns"] >= lax["lrf.returns"] - 2
    assert strict["tracker.position_rmse_m"] < 5
