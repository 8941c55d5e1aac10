"""Clutter and hot pixels must neither capture a coasting track nor keep a lost one alive."""

import pytest

from hil.messages import Fire, Tracks
from tests.playing import optical

STRAIGHT = {"targets.aircraft.legs": []}
RENDERED = {"sensors.eo.render": True}


def cloud(duration_s):
    return {"faults.cloud": {"kind": "occlusion", "on": ["eo", "ir"], "start_s": 3, "duration_s": duration_s}}


def specks(per_report, **more):
    return {"faults.specks": {"kind": "clutter", "on": ["eo", "ir"], "per_report": per_report, **more}}


def hot(**more):
    return {**RENDERED, "faults.hot": {"kind": "hot_pixels", "on": "eo", **more}}


STRAYS = {
    "light clutter": specks(0.2),
    "clutter": specks(3),
    "clutter that comes with the gap": specks(1, start_s=3.5),
    "hot pixels": hot(),
    "hot pixels that come with the gap": hot(start_s=3.5),
    "one hot pixel": hot(count=1),
}
each_kind_of_stray = pytest.mark.parametrize("strays", STRAYS.values(), ids=STRAYS)


@each_kind_of_stray
@pytest.mark.parametrize("seed", [1, 2])
def test_a_track_coasts_past_strays_and_takes_the_target_back(strays, seed):
    metrics = optical(7, **STRAIGHT, **cloud(2), **strays, seed=seed, score_from_s=5.6).metrics
    assert metrics["tracker.starts"] == metrics["tracker.tracked_fraction"] == 1
    assert metrics["tracker.position_rmse_m"] < 8


@each_kind_of_stray
def test_a_track_whose_target_has_gone_is_dropped_and_searched_for(strays):
    played = optical(10, **STRAIGHT, **strays, **{"targets.aircraft.vanishes_s": 3})
    assert not any(estimate.tracks for estimate in played.of("tracker", Tracks) if estimate.stamp > 6.5e9)
    assert played.metrics["pointing.searches"] >= 1
    assert sum(shot.stamp > 6.5e9 for shot in played.of("ranging", Fire)) <= 2


def test_a_target_is_found_again_among_strays_after_its_track_was_dropped():
    metrics = optical(12, **STRAIGHT, **cloud(3.5), **specks(1), score_from_s=10).metrics
    assert metrics["tracker.starts"] == 2
    assert metrics["tracker.position_rmse_m"] < 8


@pytest.mark.parametrize(
    "aside", [{"controllers.pointing.feed_forward": False}, {"sensors.eo.attitude_deg": [1, 0.5, 0]}], ids=str
)
def test_a_target_that_the_gimbal_holds_on_one_pixel_off_centre_is_no_blemish(aside):
    alone = {"estimators.tracker.inputs": ["eo", "lrf"], "sensors.lrf.beam_mrad": 40}
    played = optical(8, **STRAIGHT, **RENDERED, **cloud(1), **alone, **aside)
    assert played.metrics["tracker.starts"] == 1
    assert max(estimate.coasting_s for estimate in played.of("tracker", Tracks) if estimate.stamp > 4.5e9) < 0.1


@pytest.mark.parametrize("seed", [1, 2])
def test_strays_do_not_lead_a_search_away(seed):
    missed = {"targets.aircraft.velocity_mps": [10, 0, 0], "gimbals.head.start_deg": [290, 22]}
    played = optical(8, **STRAIGHT, **missed, **specks(1), seed=seed)
    assert played.of("tracker", Tracks)[-1].tracks
