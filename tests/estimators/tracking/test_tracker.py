import numpy as np
import pytest

from hil.messages import Health, Tracks
from tests.playing import optical, play

both_kinds = pytest.mark.parametrize("kind", ["cartesian", "spherical"])
RADAR = {"kind": "radar", "rate_hz": 5, "sigma_m": 5, "sigma_deg": 0.1}


def track(sensors, kind="cartesian", duration_s=20, faults=(), target=(), seed=1, more=(), **tracker):
    aircraft = {"position_m": [-600, 3000, 800], "velocity_mps": [60, 0, 0], "wander_m2ps3": 1, **dict(target)}
    estimator = {"kind": kind, "inputs": list(sensors), "process_noise_m2ps3": 1, **tracker}
    tables = {"targets": {"t": aircraft}, "sensors": sensors, "estimators": {"e": estimator}, "faults": dict(faults)}
    return play({"duration_s": duration_s, "score_from_s": 4, "seed": seed, **tables, **dict(more)})


@both_kinds
@pytest.mark.parametrize(
    "sensors",
    [
        {"r": RADAR},
        {"r": {**RADAR, "sigma_mps": 1}},
        {"r": {**RADAR, "rotating": True, "rate_hz": 2}},
        {"r": {**RADAR, "clutter_per_scan": 20, "detection_probability": 0.9, "max_range_m": 20_000}},
        {"a": {"kind": "bearing", "rate_hz": 5}, "b": {"kind": "bearing", "rate_hz": 3, "position_m": [2000, 0, 0]}},
        {"r": {**RADAR, "dimensions": 2}, "b": {"kind": "bearing", "rate_hz": 3, "position_m": [900, 0, 0]}},
    ],
    ids=["radar", "range rate", "rotating", "clutter", "bearings", "mixed"],
)
def test_it_starts_itself_and_is_consistent_on_any_mix_of_sensors(kind, sensors):
    runs = [track(sensors, kind, seed=seed, models=["constant_velocity"]).metrics for seed in range(6)]
    assert all(run["e.starts"] == 1 and run["e.tracked_fraction"] == 1 for run in runs)
    # The vertical has less noise than the filter assumes, so NEES sits a little under one.
    assert 0.6 < np.mean([run["e.nees"] for run in runs]) < 1.3
    assert 0.8 < np.mean([run["e.bound_ratio"] for run in runs]) < 1.4


def test_two_dimensional_sensors_give_a_level_track_scored_horizontally():
    played = track({"r": {**RADAR, "dimensions": 2}}, target={"position_m": [-600, 3000, 30]})
    assert abs(played.of("e", Tracks)[-1].tracks[0].position_m[2]) < 0.01
    assert played.metrics["e.position_rmse_m"] < 6


@both_kinds
@pytest.mark.parametrize(
    "start", [{}, {"height_m": 0}, {"prior": {"position_m": [40, -30, 0], "sigma_m": 60, "sigma_mps": 0.1}}], ids=str
)
def test_one_moving_camera_locates_a_still_target(kind, start):
    uav = {"position_m": [-300, 0, 200], "orbit": {"centre_m": [0, 0], "radius_m": 300}}
    played = track(
        {"b": {"kind": "bearing", "mount": "uav", "rate_hz": 4}},
        kind,
        40,
        target={"position_m": [0, 0, 0], "velocity_mps": [0, 0, 0], "wander_m2ps3": 0},
        more={"platforms": {"uav": uav}, "score_from_s": 25},
        **{"models": ["constant_velocity"], "process_noise_m2ps3": 1e-4, "max_speed_mps": 1, **start},
    )
    assert played.metrics["e.tracked_fraction"] == 1
    assert played.metrics["e.position_rmse_m"] < 5


def test_bearings_from_one_fixed_site_give_a_cue_and_no_track_and_say_why():
    played = track({"b": {"kind": "bearing", "rate_hz": 5}}, duration_s=5)
    estimates = played.of("e", Tracks)
    assert not any(estimate.tracks for estimate in estimates)
    assert estimates[-1].cue is not None
    assert "never started a track" in played.result.warnings[0]
    assert "e.position_rmse_m" not in played.metrics


@both_kinds
def test_late_data_ends_where_data_in_order_would(kind):
    sensors = {"a": RADAR, "b": {**RADAR, "position_m": [2000, 0, 0], "phase_s": 0.07}}
    late = {"f": {"kind": "delay", "on": "b", "latency_s": 0.2, "jitter_s": 0.5, "start_s": 3, "duration_s": 14}}
    prompt, delayed = (track(sensors, kind, faults=faults, gate_sigma=9) for faults in ({}, late))
    assert delayed.metrics["e.reordered"] > 60
    np.testing.assert_allclose(
        *(played.of("e", Tracks)[-1].tracks[0].position_m for played in (prompt, delayed)), atol=1e-6
    )


@pytest.mark.parametrize(
    ("fault", "count"),
    [({"kind": "delay", "latency_s": 2}, "too_late"), ({"kind": "clock", "offset_s": 500}, "too_early")],
)
def test_what_lies_outside_the_window_is_counted_and_does_no_harm(fault, count):
    played = track({"a": RADAR, "b": RADAR}, faults={"f": {**fault, "on": "b", "start_s": 5, "duration_s": 4}})
    assert played.metrics[f"e.{count}"] == 20
    assert played.metrics["e.position_rmse_m"] < 7
    assert any("were not used" in warning for warning in played.result.warnings)


@both_kinds
def test_outliers_are_refused(kind):
    wild = {"f": {"kind": "outlier", "on": "r", "probability": 0.1, "size_m": 400, "start_s": 2}}
    played = track({"r": RADAR}, kind, faults=wild)
    assert played.metrics["e.refused"] == played.metrics["f.affected"] > 3
    assert played.metrics["e.position_max_m"] < 25


@both_kinds
@pytest.mark.parametrize(("gap_s", "starts"), [(2, 1), (6, 2)])
def test_it_coasts_through_a_short_gap_and_starts_again_after_a_long_one(kind, gap_s, starts):
    played = track({"r": RADAR}, kind, faults={"f": {"kind": "dropout", "on": "r", "start_s": 8, "duration_s": gap_s}})
    coasted = [e.tracks[0].covariance[0] for e in played.of("e", Tracks) if 8.2e9 < e.stamp < 10e9]
    assert len(coasted) > 3
    assert (np.diff(coasted) > 0).all()
    assert played.of("e", Tracks)[-1].tracks[0].id == played.metrics["e.starts"] == starts
    assert (played.metrics["e.tracked_fraction"] == 1) == (starts == 1)


@both_kinds
@pytest.mark.parametrize("error_m", [-1900, -700, 3000])
def test_a_track_begun_on_a_false_range_is_put_right(kind, error_m):
    wrong = {"kind": "bias", "on": "lrf", "range_m": error_m, "duration_s": 0.12}
    played = optical(4, **{"faults.f": wrong, "estimators.tracker.kind": kind, "score_from_s": 2})
    assert played.metrics["f.affected"] >= 1
    assert played.metrics["tracker.position_rmse_m"] < 8
    assert played.metrics["eo.in_view_fraction"] == 1


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "bias", "u_px": 9}, "disagrees"),
        ({"kind": "bias", "azimuth_deg": 1}, "no usable detection"),
        ({"kind": "dropout"}, "no usable detection"),
        ({"kind": "freeze"}, "no usable detection"),
    ],
)
def test_a_failing_sensor_is_suspected_left_out_and_taken_back(fault, reason):
    played = optical(4.5, **{"faults.f": {**fault, "on": "ir", "start_s": 1.5, "duration_s": 1.5}})
    suspected, restored = played.of("tracker", Health)
    assert (suspected.sensor, suspected.suspect, restored.sensor, restored.suspect) == ("ir", True, "ir", False)
    assert reason in suspected.reason
    assert played.metrics["f.detection_s"] == pytest.approx(suspected.stamp / 1e9 - 1.5)
    assert played.metrics["f.detection_s"] < 0.6
    assert 3e9 < restored.stamp < 3.5e9
    assert played.metrics["tracker.false_alarms"] == 0


def test_leaving_out_a_biased_radar_helps_and_the_only_sensor_is_never_left_out():
    three = {name: {**RADAR, "phase_s": 0.05 * n} for n, name in enumerate("abc")}
    bias = {"f": {"kind": "bias", "on": "c", "range_m": 28, "start_s": 3}}
    with_health, without = (track(three, faults=bias, duration_s=40, health=on).metrics for on in (True, False))
    assert with_health["e.position_rmse_m"] < 0.9 * without["e.position_rmse_m"]
    alone = track({"r": RADAR}, faults={"f": {"kind": "noise", "on": "r", "sigma_m": 20, "start_s": 3}})
    assert not [alarm for alarm in alone.of("e", Health) if "disagrees" in alarm.reason]


def test_silence_is_held_against_a_sensor_only_while_the_target_is_where_it_looks():
    sensors = {
        "r": RADAR,
        "dead": RADAR,
        "short": {**RADAR, "max_range_m": 500},
        "aside": {**RADAR, "sector_deg": [90, 180]},
    }
    played = track(sensors, faults={"f": {"kind": "dropout", "on": "dead"}})
    assert [alarm.sensor for alarm in played.of("e", Health)] == ["dead"]
    narrow = optical(5, **{"sensors.eo.fov_deg": 2, "faults.f": {"kind": "dropout", "on": "eo", "start_s": 3}})
    assert narrow.metrics["f.detection_s"] < 0.5


def test_spherical_coordinates_centre_on_a_moving_sensor_and_not_on_the_prior():
    uav = {"position_m": [-300, 0, 200], "orbit": {"centre_m": [0, 0], "radius_m": 300}}
    played = track(
        {"b": {"kind": "bearing", "mount": "uav", "rate_hz": 4}},
        "spherical",
        target={"position_m": [25, -20, 15], "velocity_mps": [0, 0, 0], "wander_m2ps3": 0},
        more={"platforms": {"uav": uav}},
        models=["constant_velocity"],
        process_noise_m2ps3=1e-4,
        prior={"position_m": [0, 0, 0], "sigma_m": 30, "sigma_mps": 0.1},
    )
    assert played.metrics["e.nees"] < 3


SLOW = {**RADAR, "rate_hz": 0.1, "sigma_m": 10, "max_range_m": 20_000}
IMM = ["constant_velocity", "coordinated_turn"]


def circling(speed_mps, turn_dps, **more):
    legs = [{"duration_s": 1000, "turn_dps": turn_dps}]
    return {"velocity_mps": [speed_mps, 0, 0], "wander_m2ps3": 0, "legs": legs, **more}


@pytest.mark.parametrize(
    ("sensor", "target", "tracker"),
    [
        (SLOW, circling(150, -3), {"models": IMM, "onset_dps": 3}),
        (SLOW, circling(100, 2), {"process_noise_m2ps3": 200}),
        ({**RADAR, "rate_hz": 2, "sigma_m": 0.005, "sigma_deg": 0.005}, circling(5, 20, position_m=[30, 30, 10]), {}),
        ({**RADAR, "rate_hz": 2, "sigma_m": 0, "sigma_deg": 0}, {}, {}),
    ],
    ids=["turn model", "process noise", "precise", "exact"],
)
def test_it_starts_at_the_third_scan_on_a_target_that_is_not_flying_straight(sensor, target, tracker):
    scan_s = 1 / sensor["rate_hz"]
    played = track({"r": sensor}, duration_s=20 * scan_s, target=target, **tracker)
    first = next(estimate for estimate in played.of("e", Tracks) if estimate.tracks)
    assert first.stamp == round(2 * scan_s * 1e9)
    assert played.metrics["e.starts"] == 1
    assert played.of("e", Tracks)[-1].tracks


@pytest.mark.parametrize("radar", [SLOW, {**SLOW, "rate_hz": 1, "dimensions": 2}], ids=["slow", "2-D"])
def test_it_does_not_start_on_clutter(radar):
    sensors, away = {"r": {**radar, "clutter_per_scan": 20}}, {"position_m": [90_000, 0, 800]}
    for seed in range(3):
        played = track(sensors, duration_s=60 / radar["rate_hz"], target=away, seed=seed, models=IMM)
        assert played.metrics["e.starts"] == 0


def test_a_target_on_the_baseline_of_two_sites_is_not_blamed_on_having_one():
    sensors = {"a": {"kind": "bearing"}, "b": {"kind": "bearing", "position_m": [0, 8000, 0], "phase_s": 0.5}}
    along = {"position_m": [0, 2000, 0], "velocity_mps": [0, 50, 0], "wander_m2ps3": 0}
    warning = track(sensors, target=along).result.warnings[0]
    assert "never started a track" in warning
    assert "one fixed site" not in warning


def test_late_encoders_do_not_hide_a_silent_imager():
    late = {"gimbals.head.latency_s": 0.3, "sensors.eo.fov_deg": 2}
    played = optical(9, **late, **{"faults.f": {"kind": "dropout", "on": "eo", "start_s": 7}})
    assert played.metrics["f.detection_s"] < 0.8
