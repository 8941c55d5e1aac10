"""The `multi_target` and `registration` estimators on the bench."""

import pytest

import scenarios
from hil.errors import InputError

PAIR = """
format = 1
start_s = 1000
duration_s = 30
score_from_s = 1015
[targets]
a = { position_m = [2000, 6000, 0], velocity_mps = [150, 0, 0] }
b = { position_m = [7000, 3000, 0], velocity_mps = [-50, 120, 0] }
c = { position_m = [-1000, -4000, 0], velocity_mps = [100, -90, 0] }
[sensors]
r1 = { kind = "radar", dimensions = 2, rate_hz = 2, sigma_m = 5, sigma_deg = 0.05 }
r2 = { kind = "radar", dimensions = 2, position_m = [9000, 0, 0], phase_s = 0.3, sigma_m = 5, sigma_deg = 0.05 }
[faults]
knock = { kind = "bias", on = "r2", azimuth_deg = 0.4 }
[estimators]
align = { kind = "registration", inputs = ["r1", "r2"], solve = ["azimuth_deg"] }
fusion = { kind = "multi_target", inputs = ["r1", "r2"], corrected_by = "align" }
"""


@pytest.fixture
def pair(tmp_path):
    file = tmp_path / "pair.toml"
    file.write_text(PAIR)
    return file


def test_the_shipped_network_follows_a_knocked_radar():
    result = scenarios.run("radar-network", {"duration_s": 180})
    assert result.passed, result.failures
    assert [warning.split(",")[0] for warning in result.warnings] == ["align: north's biases changed"]


@pytest.mark.parametrize("changes", [{}, {"detection_probability": 0.9, "clutter_per_scan": 20}])
def test_five_radars(shared, changes):
    overrides = {f"sensors.r{n}.{key}": value for n in range(1, 6) for key, value in changes.items()}
    result = scenarios.run(shared / "examples/radars.toml", overrides)
    assert result.passed, result.failures
    assert result.metrics["fusion.identity_switches"] == result.metrics["fusion.false_tracks"] == 0


def test_a_real_camera_is_realigned(shared):
    result = scenarios.run(
        shared / "examples/drone-misaligned.toml", {"start_s": 380, "duration_s": 40, "score_from_s": 400}
    )
    assert result.passed, result.failures


def test_real_cameras_errors_are_not_taken_for_jumps(shared):
    flight = shared / "examples/drone-misaligned.toml"
    assert scenarios.run(flight, {"duration_s": 65, "score_from_s": "none"}).metrics["align.changes"] == 0


def test_the_report_shows_estimates_and_their_effect(pair, tmp_path):
    metrics = scenarios.run(pair, out=tmp_path / "out").metrics
    assert metrics["align.r2.azimuth_deg"] == pytest.approx(0.4, abs=4 * metrics["align.r2.azimuth_sigma_deg"])
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("align: r2.azimuth_deg", "injected", "without corrections"))


def test_clock_offsets_are_stated_for_the_bench_clocks_zero(pair):
    clock = {"kind": "clock", "on": "r2", "offset_s": -0.8, "drift_ppm": 1000}
    align = {
        "estimators.align.solve": ["azimuth_deg", "clock_s", "drift_ppm"],
        "estimators.align.reference_clock": "r1",
    }
    metrics = scenarios.run(pair, {"faults.slow": clock, **align}).metrics
    assert metrics["align.r2.clock_s"] == pytest.approx(-0.8, abs=3 * metrics["align.r2.clock_sigma_s"])
    assert metrics["fusion.position_rmse_m"] < 10


def test_what_cannot_be_seen_is_named_and_has_no_value(pair):
    result = scenarios.run(pair, {"estimators.align.solve": ["azimuth_deg", "clock_s"]})
    assert "align: unobservable in this geometry: r1.clock_s, r2.clock_s" in result.warnings
    assert "align.r1.clock_s" not in result.metrics
    assert "align.r1.azimuth_deg" in result.metrics


def test_sensors_without_noise_are_registered_exactly(pair):
    exact = {f"sensors.{radar}.{key}": 0 for radar in ("r1", "r2") for key in ("sigma_m", "sigma_deg")}
    assert scenarios.run(pair, exact).metrics["align.r2.azimuth_deg"] == pytest.approx(0.4, abs=1e-3)


def test_two_cameras_on_one_gimbal_are_boresighted():
    overrides = {
        "duration_s": 6,
        "score_from_s": 3,
        "faults.knock": {"kind": "bias", "on": "ir", "elevation_deg": -0.2},
        "estimators.align": {"kind": "registration", "inputs": ["eo", "ir"], "solve": ["elevation_deg"]},
        "estimators.align.reference": "eo",
    }
    assert scenarios.run("optical", overrides).metrics["align.ir.elevation_deg"] == pytest.approx(-0.2, abs=0.005)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("align.solve", ["elevation_deg"], "none of the inputs measures"),
        ("align.solve", ["azimuth"], "azimuth_deg"),
        ("align.known", {"r3": ["azimuth_deg"]}, "'r3' is not one of the inputs"),
        ("align.known", {"r1": ["azimuth_deg"], "r2": ["azimuth_deg"]}, "nothing to find"),
        ("fusion.detection_probability", 0, "detection_probability"),
    ],
)
def test_bad_settings_are_refused(pair, key, value, message):
    with pytest.raises(InputError, match=message):
        scenarios.run(pair, {f"estimators.{key}": value})
