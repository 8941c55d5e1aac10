"""Each kind of component, played from a small file through a whole scenario."""

import math

import numpy as np
import pymap3d
import pytest
from scipy.interpolate import make_smoothing_spline

from hil.errors import InputError
from hil.frames import attitude, geodetic_site
from hil.messages import Centroid, Plot, Point

SECOND = 10**9
IMAGER = '[sensors.s]\nkind = "imager"\nfov_deg = 40\nrecording = "log.csv"\n'
LASER = '[sensors.s]\nkind = "range_finder"\nrecording = "log.csv"\n'
RADAR = '[sensors.s]\nkind = "radar"\nrecording = "log.csv"\n'
BEARING = '[sensors.s]\nkind = "bearing"\nrecording = "log.csv"\n'
TARGET = '[targets.t]\nrecording = "log.csv"\n'
PLATFORM = '[platforms.p]\nrecording = "log.csv"\n'
GIMBAL = '[gimbals.g]\nrecording = "log.csv"\n'
ORIGIN = "origin = { latitude_deg = 50, longitude_deg = 8, height_m = 100 }\n"


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_rows_with_one_time_are_one_frame_and_copies_count_once(save, play):
    save("log.csv", "time_s,u_px,v_px\n0,9,9\n1,10,20\n1,30,40\n1,10,20\n1.5,,\n2,5,\n2.5,700,1\n20,1,1\n")
    run = play("start_s = 1\n" + IMAGER + "latency_s = 0.25\n")
    assert [(m.stamp / SECOND, m.arrival / SECOND, m.centroids) for m in run.of("s")] == [
        (1, 1.25, (Centroid(10, 20), Centroid(30, 40))),
        (1.5, 1.75, ()),
        (2, 2.25, ()),
        (2.5, 2.75, (Centroid(700, 1),)),
    ]
    assert [run.metrics[f"s.{key}"] for key in ("frames", "repeated_stamps", "unusable_rows")] == [4, 1, 1]
    assert "1 centroids lie outside the 640×480 frame" in run.warnings
    assert (run.specs["s"].period_s, run.specs["s"].sigma_px) == (0.5, 0.5)


def test_frames_are_whole_across_blocks_of_rows(save, play):
    save("log.csv", csv("time_s,u_px,v_px,sigma_px", [(k // 7 / 100, k % 7, 1, 0.25) for k in range(2100)]))
    run = play(IMAGER)
    assert [len(m.centroids) for m in run.of("s")] == [7] * 300
    assert (run.specs["s"].sigma_px, run.of("s")[0].centroids[0].sigma_px) == (None, 0.25)


def test_a_range_finder_reports_misses(save, play):
    save("log.csv", "time_s,distance_cm\n0,150\n1,\n2,0\n3,-1\n4,inf\n5,200\n5,210\n")
    run = play(LASER)
    assert [m.range_m for m in run.of("s")] == [1.5, None, None, None, None, 2.0, 2.1]
    assert [run.metrics[f"s.{key}"] for key in ("shots", "returns", "repeated_stamps")] == [7, 3, 1]


def test_a_radar_reports_scans_and_hides_labels_unless_labelled(save, play):
    header = "time_s,azimuth_rad,elevation_rad,range_km,range_rate_mps,target"
    save("log.csv", csv(header, [(t, -1, 0.1, km, 3, name) for name, km in (("a", 2), ("b", 4)) for t in (0, 2, 4)]))
    plain, labelled = play(RADAR), play(RADAR + "labelled = true\nsigma_mps = 1\n")
    assert [m.plots for m in plain.of("s")] == [(Plot(math.tau - 1, 0.1, 2000), Plot(math.tau - 1, 0.1, 4000))] * 3
    assert "sigma_mps" in plain.warnings
    assert labelled.of("s")[2].plots[1] == Plot(math.tau - 1, 0.1, 4000, 3, "b")
    assert (plain.metrics["s.restarts"], plain.metrics["s.plots"], plain.specs["s"].period_s) == (0, 6, 2)


def test_an_empty_column_of_range_rates_is_nothing_to_warn_of(save, play):
    save("log.csv", "time_s,azimuth_deg,range_m,range_rate_mps\n0,0,5,\n1,0,6,\n")
    assert "sigma_mps" not in play(RADAR).warnings


def test_a_second_header_with_other_columns_is_refused(save, build):
    save("log.csv", "time_s,range_m,azimuth_deg\n0,900,10\ntime_s,azimuth_deg,range_m\n1,11,910\n")
    with pytest.raises(InputError, match=r"line 3: this header has '\w+' where the first had column"):
        build(RADAR)


def test_a_key_that_contradicts_its_headings_unit_wins_with_a_warning(save, play):
    save("log.csv", "time_s,Dist (km)\n0,2\n")
    contradicting, agreeing = (play(LASER + f'columns = {{ range_{unit} = "Dist (km)" }}') for unit in ("m", "km"))
    assert (contradicting.of("s")[0].range_m, agreeing.of("s")[0].range_m) == (2, 2000)
    assert "range_km would agree" in contradicting.warnings
    assert agreeing.warnings == ""


@pytest.mark.parametrize(
    ("heading", "step", "doubted"), [("time", 250, True), ("time", 1, False), ("time_s", 250, False)]
)
def test_bare_times_that_look_like_milliseconds_are_doubted(save, play, heading, step, doubted):
    save("log.csv", csv(f"{heading},range_m", [(step * k, 5) for k in range(40)]))
    assert ("time_ms" in play(LASER).warnings) == doubted


def test_a_plot_with_no_range_is_counted_and_its_scan_stays(save, play):
    save("log.csv", "time_s,azimuth_deg,range_m\n0,0,5\n1,0,0\n2,,\n3,,7\n")
    run = play(RADAR)
    assert [len(m.plots) for m in run.of("s")] == [1, 0, 0, 0]
    assert run.metrics["s.unusable_rows"] == 2
    assert run.specs["s"].sigma_elevation is None


def test_recorded_bearings_are_tracked_and_take_faults(save, play):
    text = (
        "duration_s = 20\nscore_from_s = 10\n[targets.t]\nposition_m = [-200, 1000, 300]\nvelocity_mps = [20, 0, 0]\n"
    )
    for name, east in (("a", 0), ("b", 800)):
        offsets = [(t, -200 + 20 * t - east) for t in np.arange(0, 20, 0.2).tolist()]
        rows = [(t, math.atan2(x, 1000), math.atan2(300, math.hypot(x, 1000))) for t, x in offsets]
        save(f"{name}.csv", csv("time_s,azimuth_rad,elevation_rad", rows))
        text += f'[sensors.{name}]\nkind = "bearing"\nrecording = "{name}.csv"\nposition_m = [{east}, 0, 0]\n'
    text += '[estimators.e]\nkind = "cartesian"\ninputs = ["a", "b"]\n'
    assert play(text).metrics["e.position_rmse_m"] < 0.5
    assert play(text + '[faults.f]\nkind = "bias"\non = ["a"]\nazimuth_deg = 0.2\n').metrics["e.position_rmse_m"] > 3


def test_a_target_follows_a_circle_between_uneven_rows(save, build):
    times = np.cumsum(np.random.default_rng(1).uniform(0.05, 0.2, 3000))
    rows = zip(times, 100 * np.sin(times / 5), 100 * np.cos(times / 5), times, strict=True)
    save("log.csv", csv("time_s,east_m,north_m,up_m", rows))
    target = build("duration_s = 400\n" + TARGET).world.targets["t"]
    for t in np.random.default_rng(2).uniform(times[0], times[-1], 100):
        position, velocity = target.state(round(t * SECOND))
        assert position == pytest.approx((100 * math.sin(t / 5), 100 * math.cos(t / 5), t), abs=1e-3)
        assert velocity == pytest.approx((20 * math.cos(t / 5), -20 * math.sin(t / 5), 1), abs=0.02)
    assert target.state(0) is None
    assert target.state(1000 * SECOND) is None


@pytest.mark.parametrize("table", [RADAR, PLATFORM, GIMBAL])
def test_a_short_run_keeps_few_rows_and_plays_them_as_a_long_one_does(save, play, table):
    rows = [(t, t % 3, t, 5 + t, t * 7 % 360, t % 50, 9) for t in range(1000)]
    save("log.csv", csv("time_s,east_m,north_m,range_m,azimuth_deg,elevation_deg,up_m", rows))
    short, long = play("start_s = 500\n" + table), play("duration_s = 1000\n" + table)
    ((name, device),) = short.world.devices.items()
    assert len(device.table) < 200
    assert short.of(name) == long.of(name)[500:510]


def test_a_target_does_not_swing_wide_in_a_gap(save, play):
    save(
        "log.csv",
        csv("time_s,east_m,north_m,up_m", [(t, x, 0, 0) for t, x in enumerate(range(0, 50, 5))] + [(600, 50, 0, 0)]),
    )
    run = play(TARGET)
    assert all(40 <= run.world.targets["t"].state(t * SECOND)[0][0] <= 55 for t in range(9, 600, 10))
    assert "longest gap, 591 s from 9 s" in run.warnings


def test_smoothing_is_scipys_smoothing_spline(save, build):
    random = np.random.default_rng(1)
    times = np.cumsum(random.uniform(0.5, 1.5, 60)).round(3)
    east = 10 * times + random.normal(0, 3, 60)
    save("log.csv", csv("time_s,east_m,north_m,up_m", zip(times, east, east * 0, east * 0, strict=True)))
    target = build(TARGET + "smoothing_s = 3\n").world.targets["t"]
    shares = np.diff(times, prepend=times[0]) / 2 + np.diff(times, append=times[-1]) / 2
    expected = make_smoothing_spline(times, east, shares, lam=3.0**4)(times)
    assert [target.state(round(t * SECOND))[0][0] for t in times] == pytest.approx(expected)


def test_geodetic_poses_are_turned_into_the_worlds_axes(save, play):
    header = "time_s,lat,lon,altitude_ft,heading_deg,pitch_deg,roll_deg,ve_mps,vn_mps,vu_mps"
    save("log.csv", csv(header, [(t, 52, 11, 1000, 30, 10, -20, 0, 50, 0) for t in (0, 1)]))
    report = play(ORIGIN + PLATFORM + "height_offset_m = 47\n").of("p")[0]
    site = geodetic_site((52, 11, 351.8), (50, 8, 100))
    assert report.position_m == pytest.approx(pymap3d.geodetic2enu(52, 11, 351.8, 50, 8, 100))
    assert report.velocity_mps == pytest.approx(site.rotation @ (0, 50, 0))
    assert attitude(*report.attitude) == pytest.approx(site.rotation @ attitude(*np.radians([30, 10, -20])))


def test_a_platform_with_no_attitude_faces_the_way_it_moves(save, play):
    save("log.csv", csv("time_s,east_m,north_m,up_m", [(t, -5 * t, 0, "" if t == 2 else t) for t in range(5)]))
    run = play(PLATFORM + "rate_hz = 4\n")
    assert [m.stamp for m in run.of("p")] == list(range(0, 4 * SECOND + 1, SECOND // 4))
    assert run.of("p")[8].attitude == pytest.approx((1.5 * math.pi, 0, 0))
    assert run.of("p")[8].position_m == pytest.approx((-10, 0, 2))
    assert "up_m is interpolated in the 1 rows" in run.warnings
    assert "outside its recording, 0 to 4 s, it stands still" in run.warnings


def test_a_gimbal_crosses_north_the_short_way_and_ignores_commands(save, play):
    save("log.csv", "time_s,azimuth_deg,elevation_deg\n0,350,0\n1,359,10\n1,3,10\n10,10,10\n")

    def command(assembly):
        assembly.bench.bus.publish(Point(source="x", to="g", stamp=0, pan=1.0, tilt=1.0))

    run = play(GIMBAL + "lag_s = 1\n", command)
    assert np.degrees([(m.pan, m.tilt) for m in run.of("g")]) == pytest.approx(np.array([(-10, 0), (1, 10)]))
    assert np.degrees(run.world.devices["g"].angles(SECOND // 2)) % 360 == pytest.approx((355.5, 5))
    assert run.metrics["g.repeated_stamps"] == 1
    assert "cannot obey the 1 commands" in run.warnings
    assert "takes no notice of lag_s" in run.warnings


def test_a_recorded_laser_on_a_recorded_gimbal_points_where_it_did(save, play):
    save("log.csv", csv("time_s,pan_deg,tilt_deg,range_m", [(t, 355 + 2 * t, 5, 100 + t) for t in range(9)]))
    camera = '[sensors.c]\nkind = "imager"\nmount = "g"\nfov_deg = 9\nrender = false\n'
    run = play(GIMBAL + LASER + 'mount = "g"\n' + camera + '[estimators.e]\nkind = "cartesian"\ninputs = ["c", "s"]\n')
    seen = [(*np.degrees(m.boresight), m.sightings[0].range_m) for m in run.of("s", "sightings")]
    assert np.array(seen) == pytest.approx(np.array([((355 + 2 * t) % 360, 5, 100 + t) for t in range(9)]))


def test_a_sensor_that_begins_soon_after_the_run_is_only_warned_of(save, build):
    save("log.csv", csv("time_s,range_m", [(time_s, 100) for time_s in range(30, 90)]))
    (warning,) = build("duration_s = 5\n" + LASER).components["s"].warnings()
    assert "from 30 to 89 s, outside the run" in warning


@pytest.mark.parametrize("table", [IMAGER, LASER, RADAR, BEARING, TARGET, PLATFORM, GIMBAL])
def test_a_recording_outside_the_run_says_what_would_work(save, build, play, table):
    rows = [(1_700_000_000.1 + t, *[1] * 6) for t in range(3)]
    save("log.csv", csv("time_s,u_px,v_px,range_m,azimuth_deg,east_m,north_m,tilt_deg", [(*row, 1) for row in rows]))
    with pytest.raises(
        InputError, match=r"scenario.toml.*Set start_s = 1700000000.1, or time_offset_s = -1700000000.1 "
    ):
        build(table)
    for text in ("start_s = 1700000000.1\n" + table, table + "time_offset_s = -1700000000.1\n"):
        run = play(text)
        assert len(run.of("s") + run.of("p") + run.of("g")) == (0 if table == TARGET else 3)


@pytest.mark.parametrize(
    ("text", "content", "message"),
    [
        (TARGET, "time_s,lat,lon\n0,50,8\n1,50,8\n", r"needs an origin.*latitude_deg = 50.000000"),
        (ORIGIN + TARGET, "time_s,lat,lon\n0,50,8\n1,95,8\n", "line 3: column 'lat': '95' is out of range"),
        (TARGET, "time_s,east_m,north_m\n0,1,1\n0,2,2\n", "fewer than 2 usable rows"),
        (TARGET, "time_s,target,east_m,north_m\n0,a,1,1\n1,b,2,2\n", r'several targets \(a, b\).*target = \["a"\]'),
        (GIMBAL, "time_s,pan_deg,tilt_deg\n0,,\n", "fewer than 2 usable rows.*no pan or tilt"),
        (BEARING + "dimensions = 3\n", "time_s,azimuth_deg\n0,1\n", "dimensions.*no column elevation_deg"),
        (BEARING + "rotating = true\n", "time_s,azimuth_deg\n0,1\n", "rate_hz.*turns a second"),
        (BEARING + "labelled = true\n", "time_s,azimuth_deg\n0,1\n", "labelled.*no column named label"),
        (RADAR + "sigma_mps = 1\n", "time_s,azimuth_deg,range_m\n0,1,1\n", "sigma_mps.*no column range_rate_mps"),
        (LASER + "columns = { range_m = 0 }\n", "", "columns.range_m.*counting from 1"),
        (LASER + "keep = { status = [] }\n", "", "keep.status.*values to keep"),
    ],
)
def test_a_file_that_does_not_suit_its_component_is_refused(save, build, text, content, message):
    save("log.csv", content)
    with pytest.raises(InputError, match=message):
        build(text)
