"""Each real recording drives a scenario, with the flaws that its README lists."""

import csv
import math

import gpxpy
import numpy as np
import pymap3d
import pytest

from scenarios import run


def test_the_total_station_is_tracked_across_north_without_its_error_rows(shared, play):
    path = shared / "data/total-station/track.csv"
    played = play(f"""
duration_s = 340
[sensors.station]
kind = "radar"
recording = "{path}"
keep = {{ status = [0, 1] }}
sigma_m = 0.05
sigma_deg = 0.05
[estimators.tracker]
kind = "cartesian"
inputs = ["station"]
process_noise_m2ps3 = 4
max_speed_mps = 20
""")
    assert (played.metrics["station.plots"], played.metrics["station.filtered_rows"]) == (1513, 9)
    time_s, range_m, azimuth, elevation, _ = np.loadtxt(path, delimiter=",", skiprows=1)[:-9].T
    crossings = np.flatnonzero(np.abs(np.diff(azimuth)) > 180)
    assert len(crossings) == 4
    level_m, turn = range_m * np.cos(np.radians(elevation)), np.radians(azimuth)
    measured = np.column_stack(
        [level_m * np.sin(turn), level_m * np.cos(turn), range_m * np.sin(np.radians(elevation))]
    )
    tracks = {m.stamp / 1e9: m.tracks[0] for m in played.of("tracker", "tracks") if m.tracks}
    assert len({track.id for track in tracks.values()}) == 1
    path_m = np.array([track.position_m for track in tracks.values()])
    errors = np.linalg.norm(
        np.transpose([np.interp(time_s, list(tracks), axis) for axis in path_m.T]) - measured, axis=1
    )
    assert np.median(errors) < 0.05
    assert errors[crossings + 1].max() < 0.2
    assert played.metrics["tracker.refused"] < 0.01 * 1513


def test_the_airliner_is_watched_by_emulated_radars(shared, play):
    played = play(f"""
start_s = 1457996403
duration_s = 727
score_from_s = 1457996463
origin = {{ latitude_deg = 51.4, longitude_deg = 6.0 }}
[targets.airliner]
recording = "{shared / "data/adsb-airliner/positions.csv"}"
smoothing_s = 10
[sensors.east]
kind = "radar"
site = {{ latitude_deg = 51.0, longitude_deg = 6.8, height_m = 80 }}
rate_hz = 0.25
rotating = true
sigma_m = 30
[sensors.west]
kind = "radar"
site = {{ latitude_deg = 51.9, longitude_deg = 5.2, height_m = 50 }}
rate_hz = 0.2
sigma_m = 30
[estimators.tracker]
kind = "cartesian"
inputs = ["east", "west"]
process_noise_m2ps3 = 1
""")
    metrics, airliner = played.metrics, played.world.targets["airliner"]
    assert metrics["airliner.repeated_stamps"] == 299
    # The aircraft broadcast a mean of 252 m/s. Unsmoothed, whole-second stamps would give 1 to 700.
    speeds = [math.hypot(*airliner.path(t)[1]) for t in np.arange(0, 727, 0.5)]
    assert np.mean(speeds) == pytest.approx(252, abs=2)
    assert 240 < min(speeds) < max(speeds) < 264
    # One plot, at 0.1° on two axes and 70 km, is about 170 m out.
    assert metrics["tracker.position_rmse_m"] < 120
    assert metrics["tracker.tracked_fraction"] > 0.99


def test_the_walk_is_followed_by_the_uav(shared):
    result = run(
        "uav-planning",
        {
            "start_s": 1286098590,
            "duration_s": 240,
            "score_from_s": 1286098600,
            "origin": {"latitude_deg": 45.452596, "longitude_deg": 14.018194, "height_m": 753.3},
            "targets.vehicle": "none",
            "targets.walker": {"recording": str(shared / "data/gpx-hike/korita-zbevnica.gpx"), "size_m": 1.8},
            "estimators.localiser.sigma_height_m": 5,
        },
    )
    assert result.metrics["walker.unusable_rows"] == 358
    assert result.metrics["camera.in_view_fraction"] > 0.95
    assert result.metrics["localiser.position_rmse_m"] < 6


def test_the_walk_passes_through_the_points_that_gpxpy_reads(shared, build):
    path = shared / "data/gpx-hike/korita-zbevnica.gpx"
    world = "start_s = 1286098590\nduration_s = 14000\norigin = { latitude_deg = 45.45, longitude_deg = 14.02 }"
    walker = build(f'{world}\n[targets.t]\nrecording = "{path}"').world.targets["t"]
    points = [point for point in gpxpy.parse(path.read_text()).walk(only_points=True) if point.time]
    assert len(points) == 176 + 337
    for point in points:
        expected = pymap3d.geodetic2enu(point.latitude, point.longitude, point.elevation, 45.45, 14.02, 0)
        assert walker.state(int(point.time.timestamp()) * 10**9)[0] == pytest.approx(expected, abs=1e-6)


def test_the_mavlink_log_moves_a_platform_and_a_gimbal(shared, play):
    path = shared / "data/mavlink-gimbal/flight.tlog.gz"
    played = play(f"""
start_s = 1436056070
duration_s = 984
origin = {{ latitude_deg = -35.36233, longitude_deg = 149.16575, height_m = 590 }}
[targets.mast]
position_m = [0, -60, 0]
[platforms.copter]
recording = "{path}"
sigma_deg = 0.1
[gimbals.mount]
recording = "{path}"
mount = "copter"
[sensors.camera]
kind = "imager"
mount = "mount"
render = false
fov_deg = 100
rate_hz = 2
[estimators.tracker]
kind = "cartesian"
inputs = ["camera"]
""")
    metrics = played.metrics
    # pymavlink finds 1314 bad stretches, and says nothing of the frame that the file's end cuts.
    assert [metrics[f"copter.{key}"] for key in ("damaged_rows", "unusable_rows", "restarts")] == [1315, 149, 1]
    poses, angles = played.of("copter"), played.of("mount")
    positions = np.array([m.position_m for m in poses])
    assert len(poses) > 2650
    assert np.abs(positions[:, :2]).max() < 200
    assert -5 < positions[:, 2].min() < 5 < positions[:, 2].max() < 30
    pitches = np.interp([m.stamp for m in angles], [m.stamp for m in poses], [m.attitude[1] for m in poses])
    assert np.corrcoef(pitches, [m.tilt for m in angles])[0, 1] < -0.98
    assert {m.pan for m in angles} == {0}
    # What the camera on them saw leads back to the mast, by way of what they reported.
    seen = [(m.origin_m, m.sightings[0]) for m in played.of("camera", "sightings") if m.sightings]
    misses = [math.remainder(s.azimuth - math.atan2(-east, -60 - north), math.tau) for (east, north, _), s in seen]
    assert len(seen) > 100
    assert np.degrees(np.percentile(np.abs(misses), 95)) < 0.3


def test_the_drone_cameras_play_every_row(shared):
    result = run(shared / "examples/drone-cameras.toml", {"start_s": 335, "duration_s": 20})
    for name in (f"cam{number}" for number in range(6)):
        with (shared / f"data/drone-cameras/{name}.csv").open() as file:
            assert result.metrics[f"{name}.frames"] == sum(
                335 <= float(row["time_s"]) < 355 for row in csv.DictReader(file)
            )
    assert result.passed
