import json
import math

import numpy as np
import pytest

import scenarios
from scenarios.campaigns.search import Search

pytestmark = pytest.mark.usefixtures("in_process")

LASER = """
format = 1
duration_s = 1.5

[targets.plane]
position_m = [0, 2000, 0]
velocity_mps = [5, 0, 0]

[gimbals.head]
position_m = [0, 0, 0]
start_deg = [0.1, 0.1]
rate_hz = 20
sigma_deg = 0.001

[sensors]
eo = { kind = "imager", mount = "head", size_px = [640, 480], fov_deg = 2, rate_hz = 20, render = false }
lrf = { kind = "range_finder", mount = "head" }

[faults]
knock = { kind = "boresight", on = "lrf" }

[estimators]
tracker = { kind = "cartesian", inputs = ["eo", "lrf"] }

[controllers]
pointing = { kind = "pointing", follow = "tracker", drives = "head" }
ranging = { kind = "range_scheduler", drives = "lrf", rate_hz = 10 }

[requirements]
"eo.in_view_fraction" = { min = 0.9 }
"lrf.returns" = { min = 3, from_s = 1 }
"""


@pytest.mark.parametrize(("axis", "beam_mrad", "size_m"), [("up_mrad", 1, 6), ("right_mrad", 5, 3)])
def test_the_lasers_margin_is_half_its_beam_and_half_the_target(tmp_path, hil, axis, beam_mrad, size_m):
    (tmp_path / "laser.toml").write_text(LASER)
    geometry = "--set", f"sensors.lrf.beam_mrad={beam_mrad}", "--set", f"targets.plane.size_m={size_m}"
    search = f"faults.knock.{axis}", "0", "8", "--runs", "4", "--points", "3", "--pass-rate", "0.5"
    status, printed = hil("margin", "laser.toml", *search, *geometry, "--out", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["value"] == pytest.approx(beam_mrad / 2 + 1000 * math.asin(size_m / 2 / 2000), rel=0.04)
    assert summary["broke_first"] == ["lrf.returns from 1 s at least 3"] and summary["monotonic"]
    assert status == 0 and "Broke first: lrf.returns" in printed
    assert "Each requirement" in (tmp_path / "out" / "report.html").read_text()


def test_a_negative_range_with_no_crossing_says_so(radar, hil):
    words = "margin", radar, "targets.plane.velocity_mps.1", "-20", "-1.5", "--runs", "2", "--points", "2"
    status, printed = hil(*words)
    assert status == 0 and "No crossing: the pass rate is at or above 90%" in printed and "-20 to -1.5" in printed
    status, printed = hil(*words, "--set", "requirements.tracker.position_rmse_m.max=0.01")
    assert status == 1 and "No crossing: the pass rate is below 90%" in printed
    assert "Broken even at the best value: tracker.position_rmse_m" in printed


def test_a_whole_number_is_searched_in_whole_steps_and_a_search_resumes(radar, tmp_path):
    (tmp_path / "campaign_counter.py").write_text(
        "from hil.component import Component\nfrom hil.settings import Count, Settings\n"
        "class Counter(Component):\n    class Settings(Settings):\n        count: Count = 1\n"
        "    def metrics(self):\n        return {'count': self.settings.count}\n"
    )
    radar.write_text(
        'format = 1\nduration_s = 0.1\ncontrollers.c.kind = "campaign_counter:Counter"\n'
        'requirements."c.count".max = 13\n'
    )
    found, again = (scenarios.margin(radar, "controllers.c.count", 1, 30, runs=2, out=tmp_path / "m") for _ in range(2))
    assert found.interval == again.interval == (13, 14)
    assert (found.reused, again.reused) == (0, found.runs)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sensors.radar.sigma_m 5 1", "LOW the lesser"),
        ("sensors.radar.sigma_m 0 inf", "finite"),
        ("sensors.radar.sigma_m -1 1", "sensors.radar.sigma_m: should be greater"),
        ("sensors.radar.sigma 0 1", "Did you mean"),
        ("sensors.radar.rotating 0 1", "true or false"),
        ("sensors.radar.sigma_m 0 1 --points 1", "--points"),
        ("sensors.radar.sigma_m 0 1 --tolerance 0", "--tolerance"),
        ("sensors.radar.sigma_m 0 1 --set requirements=none", "has no [requirements]"),
    ],
)
def test_bad_input_is_refused(radar, hil, words, cause):
    status, printed = hil("margin", radar, *words.split())
    assert status == 2 and cause in printed


def searched(passes, low=0.0, high=10.0, runs=40, level=0.9, tolerance=None):
    def trial(values):
        return [[bool(passes(value, seed)) for seed in range(runs)] for value in values]

    return Search(trial, level, tolerance, False).crossing(low, high, 7)


@pytest.mark.parametrize("edge", [0.4, 3.1416, 9.99])
def test_a_sharp_edge_is_found_from_either_side(edge):
    held, broke = searched(lambda value, _: value <= edge).interval
    assert held <= edge < broke <= held + 0.021 * edge
    held, broke = searched(lambda value, _: value >= edge, tolerance=1e-4).interval
    assert held - 1e-4 <= broke < edge <= held


def test_a_dip_and_a_hump_are_not_monotonic():
    dip, hump = searched(lambda value, _: not 3 < value < 6), searched(lambda value, _: 3 < value < 6)
    assert dip.interval[0] <= 3 < dip.interval[1] and hump.interval[0] < 6 <= hump.interval[1]
    assert not dip.monotonic and not hump.monotonic and "not monotonic: it is 0% at" in dip.notes[0]
    low_hump = searched(lambda value, seed: 3 < value < 6 and seed < 25)
    assert low_hump.interval is None and not low_hump.monotonic


def test_the_confidence_interval_covers_the_true_margin():
    # Each seed breaks at its own value, spread evenly from 2 to 8, so the pass rate is 90% at 2.6.
    covered, searches = 0, 100
    for limits in np.random.default_rng(1).uniform(2, 8, (searches, 40)):
        found = searched(lambda value, seed, limits=limits: value < limits[seed])
        above, below = found.confidence_interval
        assert found.monotonic and above <= found.interval[0] < found.interval[1] <= below < above + 3.5
        covered += above <= 2.6 <= below
    assert covered >= 0.9 * searches


def test_too_few_runs_for_confidence_are_pointed_out():
    found = searched(lambda value, _: value < 4, runs=35)
    assert found.confidence_interval[0] is None and "takes 36 runs" in found.notes[0]
    assert not searched(lambda value, _: value < 4, runs=36).notes
