"""Each fault on reports, measured against its setting by comparing a run with and without it."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from hil.errors import InputError
from hil.frames import wrap
from hil.messages import Angles, Centroids, Navigation, Plots, Range, Sightings, Tracks
from tests.playing import RISK, assert_binomial, assert_gaussian, assert_poisson, optical, play

DEVICES = {
    "radar": ("sensors", {"kind": "radar", "rate_hz": 100, "sigma_mps": 1}, Plots),
    "eo": (
        "sensors",
        {"kind": "imager", "render": False, "fov_deg": 40, "attitude_deg": [40, 30, 25], "rate_hz": 100},
        Centroids,
    ),
    "lrf": ("sensors", {"kind": "range_finder", "attitude_deg": [45, 35.264, 0], "max_rate_hz": 100}, Range),
    "head": ("gimbals", {}, Angles),
    "uav": ("platforms", {"position_m": [0, 0, 50], "heading_deg": 90, "sigma_m": 1, "rate_hz": 100}, Navigation),
}


def run(on, fault=None, duration_s=2, **more):
    section, table, _ = DEVICES[on]
    tables = {
        "duration_s": duration_s,
        "targets": {"t": {"position_m": [1000, 1000, 1000]}},
        section: {on: table},
        **more,
    }
    if on == "lrf":
        tables["controllers"] = {"c": {"kind": "range_scheduler", "drives": "lrf", "rate_hz": 100}}
    if on in ("eo", "radar") and duration_s <= 2:
        tables["estimators"] = {"e": {"kind": "cartesian", "inputs": [on]}}
    return play({**tables, "faults": {"f": {"on": on, **fault}} if fault else {}})


def numbers(report):
    match report:
        case Plots():
            return [getattr(report.plots[0], key) for key in ("azimuth", "elevation", "range_m", "range_rate_mps")]
        case Centroids():
            return [report.centroids[0].u_px, report.centroids[0].v_px]
        case Range():
            return [report.range_m]
        case Angles():
            return [report.pan, report.tilt]
    return [*report.attitude, *report.position_m]


def reports(on, fault=None, **options):
    return run(on, fault, **options).of(on, DEVICES[on][2])


def values(on, fault=None, **options):
    return np.array([numbers(report) for report in reports(on, fault, **options)])


def change(on, fault, **options):
    return values(on, fault, **options) - values(on, **options)


DEGREE = math.radians(1)


@pytest.mark.parametrize(
    ("on", "fault", "expected"),
    [
        (
            "radar",
            {"azimuth_deg": 1, "elevation_deg": -2, "range_m": 30, "range_rate_mps": 4},
            [DEGREE, -2 * DEGREE, 30, 4],
        ),
        ("eo", {"u_px": 3, "v_px": -4}, [3, -4]),
        ("lrf", {"range_m": -12}, [-12]),
        ("head", {"pan_deg": 1, "tilt_deg": 2}, [DEGREE, 2 * DEGREE]),
        ("uav", {"attitude_deg": [1, 2, 3], "position_m": [4, 5, 6]}, [DEGREE, 2 * DEGREE, 3 * DEGREE, 4, 5, 6]),
        ("uav", {"kind": "gnss_jump", "position_m": [4, 0, -6]}, [0, 0, 0, 4, 0, -6]),
    ],
)
def test_an_offset_is_added(on, fault, expected):
    np.testing.assert_allclose(change(on, {"kind": "bias", **fault}), [expected] * 200, atol=1e-9)


def test_a_scale_multiplies_before_the_offset():
    scales = {"azimuth_scale": 0.01, "elevation_scale": 0.02, "range_scale": -0.03, "range_m": 5}
    expected = values("radar") * [1.01, 1.02, 0.97, 1] + [0, 0, 5, 0]
    np.testing.assert_allclose(values("radar", {"kind": "bias", **scales}), expected)


def test_an_imagers_azimuth_bias_turns_its_lines_of_sight_about_up():
    clean, biased = (
        np.array(
            [(seen.sightings[0].azimuth, seen.sightings[0].elevation) for seen in run("eo", fault).of("eo", Sightings)]
        )
        for fault in (None, {"kind": "bias", "azimuth_deg": 2})
    )
    np.testing.assert_allclose(biased - clean, [[2 * DEGREE, 0]] * 200, atol=1e-9)


def test_a_site_that_is_surveyed_wrongly_shifts_the_track_by_as_much():
    clean, shifted = (run("radar", fault) for fault in (None, {"kind": "bias", "position_m": [30, -20, 10]}))
    tracks = [played.of("e", Tracks)[-1].tracks[0].position_m for played in (shifted, clean)]
    np.testing.assert_allclose(np.subtract(*tracks), [30, -20, 10], atol=0.3)
    assert shifted.metrics["f.affected"] == 200


@pytest.mark.parametrize(
    ("on", "fault", "sigmas"),
    [
        ("radar", {"sigma_deg": 1, "sigma_m": 40}, [DEGREE, DEGREE, 40, 0]),
        ("eo", {"sigma_px": 3}, [3, 3]),
        ("lrf", {"sigma_m": 9}, [9]),
        ("head", {"sigma_deg": 1}, [DEGREE] * 2),
        ("uav", {"sigma_m": 5}, [0, 0, 0, 5, 5, 5]),
    ],
)
def test_noise_is_added(on, fault, sigmas):
    for column, sigma in zip(change(on, {"kind": "noise", **fault}, duration_s=10).T, sigmas, strict=True):
        if sigma:
            assert_gaussian(column, sigma)
        else:
            assert not column.any()


def test_outliers_have_their_rate_their_size_and_either_sign():
    errors = change("lrf", {"kind": "outlier", "probability": 0.2, "size_m": 100}, duration_s=10).ravel().round(6)
    assert set(errors) == {-100, 0, 100}
    assert_binomial(np.count_nonzero(errors), 1000, 0.2)


def test_false_returns_fall_anywhere_short_of_the_target():
    clean, dusty = (
        values("lrf", fault, duration_s=10) for fault in (None, {"kind": "false_returns", "probability": 0.3})
    )
    parts = (dusty / clean)[dusty != clean]
    assert_binomial(len(parts), 1000, 0.3)
    assert stats.kstest(parts, "uniform").pvalue > RISK


@pytest.mark.parametrize("on", DEVICES)
def test_a_stuck_device_repeats_its_last_values_under_new_stamps(on):
    clean, stuck = reports(on), reports(on, {"kind": "stuck", "start_s": 0.5, "duration_s": 1})
    expected = [numbers(clean[49 if 50 <= n < 150 else n]) for n in range(200)]
    assert [numbers(report) for report in stuck] == expected
    assert [report.stamp for report in stuck] == [report.stamp for report in clean]


@pytest.mark.parametrize(("on", "field"), [("radar", "plots"), ("eo", "centroids")])
def test_clutter_is_added_at_its_rate(on, field):
    clean, cluttered = (reports(on, fault, duration_s=5) for fault in (None, {"kind": "clutter", "per_report": 3}))
    assert_poisson(sum(len(getattr(report, field)) - 1 for report in cluttered), 1500)
    assert all(getattr(a, field)[0] in getattr(b, field) for a, b in zip(clean, cluttered, strict=True))


def test_a_clock_fault_changes_stamps_and_not_arrivals():
    wrong = reports("head", {"kind": "clock", "offset_s": -0.2, "drift_ppm": 500}, start_s=100)
    arrivals, stamps = np.array([(report.arrival, report.stamp) for report in wrong]).T / 1e9
    np.testing.assert_allclose(arrivals, 100 + np.arange(200) / 100)
    np.testing.assert_allclose(stamps, arrivals - 0.2 + 500e-6 * arrivals, atol=2e-9, rtol=0)
    jittery = reports("head", {"kind": "clock", "jitter_s": 0.003}, duration_s=10)
    assert_gaussian([report.stamp - report.arrival for report in jittery], 3e6)


def test_a_delay_changes_arrivals_and_reorders():
    late = reports("head", {"kind": "delay", "latency_s": 0.1, "jitter_s": 0.05, "duration_s": 9}, duration_s=10)
    delays = [(report.arrival - report.stamp) / 1e9 for report in late if report.stamp < 9e9]
    assert stats.kstest(delays, stats.uniform(0.1, 0.05).cdf).pvalue > RISK
    assert (np.diff([report.stamp for report in late]) < 0).sum() > 100


@pytest.mark.parametrize("on", DEVICES)
def test_dropout_and_duplicates_have_their_rates(on):
    assert_binomial(len(reports(on, {"kind": "dropout", "probability": 0.3}, duration_s=5)), 500, 0.7)
    assert_binomial(len(reports(on, {"kind": "duplicate", "probability": 0.3}, duration_s=5)) - 500, 500, 0.3)
    assert not reports(on, {"kind": "dropout"})


def test_a_duplicate_is_the_same_report_later_and_is_not_filtered_twice():
    played = run("radar", {"kind": "duplicate", "latency_s": 0.005})
    first, second, *_ = played.of("radar", Plots)
    assert replace(second, arrival=first.arrival) == first
    assert second.arrival - first.arrival == 5_000_000
    assert (played.metrics["radar.repeated"], len(played.of("radar", Sightings))) == (200, 200)


def level(run_s, **profile):
    return change("head", {"kind": "bias", "pan_deg": 1, "tilt_deg": 1, **profile}, duration_s=run_s) / DEGREE


def test_a_window_is_read_from_the_bench_clock():
    played = run("head", {"kind": "dropout", "start_s": 50.5, "duration_s": 1}, start_s=50)
    assert [report.stamp // 10**7 for report in played.of("head", Angles)] == [*range(5000, 5050), *range(5150, 5200)]
    assert played.metrics["f.affected"] == 100


def test_a_ramp_rises_and_holds():
    times = np.arange(400) / 100
    expected = np.clip((times - 1) / 0.5, 0, 1) * (times < 3)
    np.testing.assert_allclose(level(4, shape="ramp", start_s=1, duration_s=2, ramp_s=0.5)[:, 0], expected, atol=1e-9)


def test_a_drift_has_the_faults_size_as_its_deviation_and_differs_between_axes():
    pan, tilt = level(60, shape="drift", correlation_s=0.05)[::5].T
    assert_gaussian(pan[1:] - pan[:-1] / math.e, math.sqrt(1 - math.e**-2))
    assert_gaussian((pan - tilt)[::6], math.sqrt(2))


def test_bursts_and_gaps_have_their_mean_lengths():
    on = level(200, shape="bursts", burst_s=0.3, gap_s=0.9)[:, 0].round()
    lengths = np.diff(np.flatnonzero(np.diff(on, prepend=0))) / 100
    assert set(on) == {0, 1}
    for spells, mean in ((lengths[::2], 0.3), (lengths[1::2], 0.9)):
        low, high = stats.gamma.interval(1 - RISK, len(spells), scale=mean)
        assert low < spells.sum() < high


def test_a_fault_on_one_sensor_and_a_sensor_more_leave_anothers_noise_bit_for_bit():
    eo = {**DEVICES["eo"][1], "render": True, "rate_hz": 10}
    tables = {"targets": {"t": {"position_m": [1000, 1000, 1000], "size_m": 20}}, "sensors": {"eo": eo}}
    faults = {"a": {"kind": "noise", "on": "other", "sigma_px": 5}, "b": {"kind": "hot_pixels", "on": "other"}}
    alone = play(tables).of("eo", Centroids)
    assert all(frame.centroids for frame in alone)
    assert play({**tables, "sensors": {"other": eo, "eo": eo}, "faults": faults}).of("eo", Centroids) == alone


def test_a_fault_that_touched_nothing_is_flagged():
    played = run("head", {"kind": "dropout", "start_s": 99})
    assert played.metrics["f.affected"] == 0
    assert played.result.warnings == ["f: this fault touched nothing, so the run says nothing about it"]


@pytest.mark.parametrize(
    ("on", "fault", "message"),
    [
        ("eo", {"kind": "bias", "range_m": 1}, r"faults\.f\.range_m: cannot act on 'eo'"),
        ("head", {"kind": "bias", "azimuth_deg": 1}, "it reports pan, tilt"),
        ("head", {"kind": "bias"}, "say what is biased"),
        ("lrf", {"kind": "noise", "sigma_px": 1}, "sigma_m"),
        ("lrf", {"kind": "noise"}, "say how large"),
        ("lrf", {"kind": "clutter"}, "imager, radar or bearing sensor"),
        ("radar", {"kind": "occlusion"}, "an emulated imager"),
        ("eo", {"kind": "glare"}, "render = true"),
        ("eo", {"kind": "freeze"}, "an infrared imager"),
        ("eo", {"kind": "jam"}, "an emulated gimbal"),
        ("head", {"kind": "boresight"}, "range finder"),
        ("radar", {"kind": "false_returns"}, "a range finder"),
        ("radar", {"kind": "gnss_jump", "position_m": [1, 0, 0]}, "a platform"),
        ("head", {"kind": "dropout", "ramp_s": 1}, 'shape = "ramp"'),
    ],
)
def test_a_fault_that_cannot_apply_is_refused(on, fault, message):
    with pytest.raises(InputError, match=message):
        run(on, fault)


def test_faults_act_on_a_recording_too(tmp_path):
    (tmp_path / "c.csv").write_text("time_s,u_px,v_px\n0.1,100,200\n0.2,101,201\n0.3,102,202\n")
    eo = {"kind": "imager", "recording": str(tmp_path / "c.csv"), "fov_deg": 40}
    faults = {
        "late": {"kind": "clock", "on": "eo", "offset_s": 1},
        "shift": {"kind": "bias", "on": "eo", "u_px": 5, "start_s": 0.15},
        "survey": {"kind": "bias", "on": "eo", "position_m": [1, 2, 3]},
    }
    played = play({"sensors": {"eo": eo}, "faults": faults})
    found = [(frame.stamp / 1e9, frame.centroids[0].u_px) for frame in played.of("eo", Centroids)]
    assert found == [(1.1, 100), (1.2, 106), (1.3, 107)]
    assert played.assembly.bench.specs["eo"].placement.position.tolist() == [1, 2, 3]


def test_an_encoder_bias_reaches_the_track():
    played = optical(4, **{"faults.f": {"kind": "bias", "on": "head", "pan_deg": 0.5}})
    estimate = played.of("tracker", Tracks)[-1]
    (east, north, _), _ = played.assembly.world.targets["aircraft"].state(estimate.stamp)
    error = wrap(math.atan2(*estimate.tracks[0].position_m[:2]) - math.atan2(east, north))
    assert error == pytest.approx(0.5 * DEGREE, abs=0.03 * DEGREE)


def test_two_clutter_faults_on_a_rotating_radar_add_up_and_are_stamped_by_its_beam():
    faults = {name: {"kind": "clutter", "on": "r", "per_report": 3} for name in "ab"}
    played = play({"duration_s": 100.5, "sensors": {"r": {"kind": "radar", "rotating": True}}, "faults": faults})
    false = [report for report in played.of("r", Plots) if report.plots]
    assert_poisson(len(false), 6 * 99.5)
    assert all(report.arrival == report.stamp for report in false)
    assert max(abs(wrap(report.plots[0].azimuth - math.tau * report.stamp / 1e9)) for report in false) < 1e-6


def test_drift_at_a_unix_time_warns_of_its_head_start_and_the_cure_works():
    fault = {"kind": "clock", "drift_ppm": 20}
    assert "add -35200.000000 to offset_s" in run("head", fault, start_s=1_760_000_000).result.warnings[0]
    cured = run("head", {**fault, "offset_s": -35_200}, start_s=1_760_000_000)
    assert not cured.result.warnings
    assert abs(cured.of("head", Angles)[0].stamp - 1_760_000_000 * 10**9) < 100
