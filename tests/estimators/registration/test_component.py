"""Hard geometries on the bench: still and slow targets, and sensors that are turned, tilted or turning."""

import pytest

import scenarios
from estimators.registration.units import sigma_name

HOVER = """
format = 1
duration_s = 60
score_from_s = 30
[targets]
drone = { position_m = [100, 250, 60] }
[sensors]
a = { kind = "bearing", position_m = [-500, -270, 0], sigma_deg = 0.1, rate_hz = 5 }
b = { kind = "bearing", position_m = [470, -300, 0], sigma_deg = 0.1, rate_hz = 5 }
c = { kind = "bearing", position_m = [0, 570, 0], sigma_deg = 0.1, rate_hz = 5 }
[estimators]
align = { kind = "registration", inputs = ["a", "b", "c"], solve = ["azimuth_deg", "elevation_deg"] }
fusion = { kind = "multi_target", inputs = ["a", "b", "c"], corrected_by = "align" }
plain = { kind = "multi_target", inputs = ["a", "b", "c"] }
"""
AIRSPACE = """
format = 1
duration_s = 40
score_from_s = 25
[platforms]
plane = { position_m = [0, -6000, 3000], speed_mps = 100, orbit = { centre_m = [0, 0], radius_m = 6000 } }
[targets]
t0 = { position_m = [3300, -5500, 1600], velocity_mps = [-97, 63, 0] }
t1 = { position_m = [9900, 2600, 3700], velocity_mps = [9, 87, 0] }
t2 = { position_m = [-7800, 8700, 3100], velocity_mps = [-40, -15, 0] }
t3 = { position_m = [-11300, -9000, 3500], velocity_mps = [29, 23, 0] }
[sensors]
a = { kind = "radar", position_m = [-15000, -8000, 0], sigma_m = 10, sigma_deg = 0.06 }
b = { kind = "radar", position_m = [4000, 0, 0], sigma_m = 10, sigma_deg = 0.06 }
[estimators]
align = { kind = "registration", inputs = ["a", "b"], solve = ["azimuth_deg"], reference = "a" }
fusion = { kind = "multi_target", inputs = ["a", "b"], corrected_by = "align" }
"""
AIRBORNE = {"sensors.b.mount": "plane", "sensors.b.position_m": [0, 0, 0]}


@pytest.fixture
def run(tmp_path):
    def run(text, overrides):
        (tmp_path / "scene.toml").write_text(text)
        return scenarios.run(tmp_path / "scene.toml", overrides)

    return run


@pytest.mark.parametrize(("speed", "hidden"), [(0, 6), (0.5, 0)])
def test_a_hovering_or_creeping_drone_does_not_spoil_sound_sensors(run, speed, hidden):
    metrics = run(HOVER, {"targets.drone.velocity_mps": [speed, 0, 0]}).metrics
    assert metrics["align.unobservable"] >= hidden
    for sensor in "abc":
        found = metrics.get(f"align.{sensor}.elevation_deg", 0)
        assert abs(found) < 3 * metrics[f"align.{sensor}.elevation_sigma_deg"]
    assert metrics["fusion.position_rmse_m"] < 1.1 * metrics["plain.position_rmse_m"]


def test_still_targets_never_reveal_a_clock(run):
    still = {f"targets.t{n}.velocity_mps": [0, 0, 0] for n in range(4)}
    result = run(AIRSPACE, {**still, "duration_s": 200, "estimators.align.solve": ["azimuth_deg", "clock_s"]})
    assert "align: unobservable in this geometry: b.clock_s" in result.warnings
    assert result.metrics["align.b.clock_sigma_s"] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("placed", "biases"),
    [
        ({"sensors.b.attitude_deg": [70, 0, 0]}, {"azimuth_deg": 0.3, "azimuth_scale": 0.004}),
        ({"sensors.b.attitude_deg": [90, 15, -10]}, {"azimuth_deg": 1, "elevation_deg": 0.5}),
        ({"sensors.b.attitude_deg": [90, 15, -10], "sensors.b.dimensions": 2}, {"azimuth_deg": 2}),
        (AIRBORNE, {"azimuth_deg": 1, "elevation_deg": 0.5}),
        (AIRBORNE, {"clock_s": 0.3}),
        (AIRBORNE | {"platforms.plane.sigma_deg": 0.03}, {"clock_s": -0.4}),
    ],
    ids=["turned", "tilted", "tilted without elevation", "banking", "turning", "turning with noisy attitude"],
)
def test_a_radars_biases_are_found_and_corrected_in_its_own_axes(run, placed, biases):
    fault = {"kind": "clock", "offset_s": biases["clock_s"]} if "clock_s" in biases else {"kind": "bias", **biases}
    result = run(AIRSPACE, {**placed, "faults.f": {"on": "b", **fault}, "estimators.align.solve": list(biases)})
    for name, value in biases.items():
        deviation = result.metrics[f"align.b.{sigma_name(name)}"]
        assert result.metrics[f"align.b.{name}"] == pytest.approx(value, abs=3.5 * deviation)
    assert result.metrics["align.changes"] == 0
    sound = run(AIRSPACE, {**placed, "estimators.fusion.corrected_by": "none"})
    assert result.metrics["fusion.position_rmse_m"] < 1.3 * sound.metrics["fusion.position_rmse_m"]


def test_the_clock_of_an_imager_on_a_mount_is_warned_of():
    align = {"kind": "registration", "inputs": ["eo", "ir"], "solve": ["clock_s"], "reference_clock": "eo"}
    result = scenarios.run("optical", {"duration_s": 1, "score_from_s": 0, "estimators.align": align})
    assert any("ir's clock is found as if its mount never turned" in warning for warning in result.warnings)


@pytest.mark.parametrize(("start_s", "azimuth_deg"), [(5, 2), (30, 2), (32, 0.5)])
def test_a_jump_does_not_pass_for_a_move_of_a_hovering_drone(run, start_s, azimuth_deg):
    knock = {"kind": "bias", "on": "a", "azimuth_deg": azimuth_deg, "start_s": start_s}
    assert run(HOVER, {"faults.knock": knock, "duration_s": 70}).metrics["align.unobservable"] == 6
