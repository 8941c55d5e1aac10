"""Scoring, checked with an estimator whose errors are scripted."""

import datetime
import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from emulators.recordings.target import RecordedTarget
from estimators import Estimator, make_track
from hil.errors import InputError
from hil.messages import Plots, Tracks
from tests.playing import optical, play

RADAR = {"kind": "radar", "rate_hz": 10, "sigma_m": 10, "sigma_deg": math.degrees(1e-4)}


class Scripted(Estimator):
    """Publishes `script(time_s)`, a list of numbers and positions, at each scan."""

    script = staticmethod(lambda time_s: [])

    def receive(self, seen):
        tracks = self.script(seen.stamp / 1e9)
        self.publish(seen.stamp, [make_track(number, [*place, 0, 0, 2], 4 * np.eye(6)) for number, place in tracks])


@pytest.fixture
def score(monkeypatch):
    def scored(script, targets=((0, 1000, 0),), attributes=(), **more):
        for name, value in {"script": staticmethod(script), **dict(attributes)}.items():
            monkeypatch.setattr(Scripted, name, value)
        monkeypatch.setattr("estimators.Scripted", Scripted, raising=False)
        tables = {
            "duration_s": 10,
            "targets": {f"t{n}": {"position_m": place} for n, place in enumerate(targets)},
            "sensors": {"r": RADAR},
            "estimators": {"e": {"kind": "estimators:Scripted", "inputs": ["r"]}},
        }
        return play(tables | more)

    return scored


def test_errors_and_nees_are_of_the_scored_time(score):
    metrics = score(
        lambda t: [(1, (99, 0, 0) if t < 2 else (3, 1000, 4) if t < 8 else (0, 1010, 0))], score_from_s=2
    ).metrics
    assert metrics["e.position_rmse_m"] == pytest.approx(math.sqrt(0.75 * 25 + 0.25 * 100))
    assert (metrics["e.position_median_m"], metrics["e.position_max_m"], metrics["e.velocity_rmse_mps"]) == (5, 10, 2)
    assert metrics["e.nees"] == pytest.approx((0.75 * 25 + 0.25 * 100) / 4 / 3)


def test_a_two_dimensional_track_is_scored_horizontally(score):
    metrics = score(lambda t: [(1, (3, 1000, 500))], attributes={"dimensions": 2}).metrics
    assert (metrics["e.position_rmse_m"], metrics["e.nees"]) == (3, 9 / 4 / 2)


def test_a_requirement_can_be_limited_to_a_window_and_fails_with_no_value(score):
    windows = [{"max": 2, "to_s": 3.95}, {"max": 2, "from_s": 4, "to_s": 6}, {"max": 99, "from_s": 7}]
    result = score(
        lambda t: [(1, (1 if t < 4 else 3, 1000, 0))] * (t < 6), requirements={"e.position_rmse_m": windows}
    ).result
    assert [(verdict.value, verdict.passed) for verdict in result.requirements] == [
        (1, True),
        (3, False),
        (None, False),
    ]
    assert result.metrics["e.tracked_fraction"] == pytest.approx(0.6)
    assert "held a track for 60%" in result.warnings[0]


def test_a_track_that_is_not_a_number_cannot_pass(score):
    played = score(
        lambda t: [(1, (math.nan if t == 5 else 0, 1000, 0))], requirements={"e.position_median_m": {"max": 1}}
    )
    assert not played.result.passed


def test_gospa_is_stone_soups_and_switches_are_counted(score):
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    targets = [(0, 1000, 0), (500, 1000, 0), (0, 3000, 0)]
    places = [(3, 1004, 0), (490, 1000, 0), (0, 3300, 0), (9000, 0, 0)]
    metrics = score(lambda t: list(enumerate(places, 1 + 10 * (t > 5))), targets, {"many_targets": True}).metrics
    tracks, truths = (
        [State(list(place), datetime.datetime(2020, 1, 1)) for place in group] for group in (places, targets)
    )
    expected, _ = GOSPAMetric(p=2, c=200).compute_gospa_metric(tracks, truths)
    assert metrics["e.gospa_m"] == pytest.approx(expected.value["distance"])
    assert (metrics["e.identity_switches"], metrics["e.false_tracks"], metrics["e.missed_targets"]) == (2, 2, 1)
    assert metrics["e.tracked_fraction"] == pytest.approx(2 / 3)


def test_a_fault_reports_the_worst_error_and_the_time_to_recover(score):
    fault = {"faults": {"f": {"kind": "noise", "on": "r", "sigma_m": 1, "start_s": 3, "duration_s": 1}}}
    errors = lambda t: [(1, (90 if t < 1 else 40 if 3.5 < t < 5.5 else 1, 1000, 0))]  # noqa: E731
    metrics = score(errors, requirements={"e.position_rmse_m": {"max": 2}}, **fault).metrics
    assert (metrics["f.worst_error_m"], metrics["f.recovery_s"]) == (40, pytest.approx(1.5, abs=0.1))
    assert "f.recovery_s" not in score(lambda t: [(1, (1 if t < 3 else 40, 1000, 0))], **fault).metrics


def test_the_bound_is_a_kalman_filters_covariance_when_the_problem_is_linear():
    # At 100 km, 0.1 mrad is 10 m across, and the geometry hardly turns.
    tables = {
        "duration_s": 10,
        "score_from_s": 9.85,
        "targets": {"t": {"position_m": [0, 100_000, 0], "wander_m2ps3": 3}},
        "sensors": {"r": {**RADAR, "dimensions": 2}},
        "estimators": {"e": {"kind": "cartesian", "inputs": ["r"]}},
    }
    kalman = KalmanFilter(2, 1)
    kalman.F, kalman.H, kalman.P, kalman.R = np.array([[1, 0.1], [0, 1]]), np.eye(1, 2), 1e9 * np.eye(2), 100
    kalman.Q = Q_continuous_white_noise(2, 0.1, 3)
    for _ in range(100):
        kalman.predict()
        kalman.update(0.0)
    assert play(tables).metrics["e.position_bound_m"] == pytest.approx(math.sqrt(2 * kalman.P[0, 0]), rel=0.01)


def test_a_link_relays_every_nth_estimate_and_faults_act_on_it():
    tables = {
        "duration_s": 10,
        "targets": {"t": {"position_m": [0, 1000, 0]}},
        "sensors": {"r": RADAR, "link": {"kind": "link", "carries": "e", "every": 10, "latency_s": 0.05}},
        "estimators": {"e": {"kind": "cartesian", "inputs": ["r"]}},
        "faults": {"f": {"kind": "dropout", "on": "link", "start_s": 5}},
    }
    played = play(tables)
    sent = [estimate for estimate in played.of("e", Tracks)[9::10] if estimate.stamp < 5e9]
    assert len(played.of("r", Plots)) == 100
    assert [(e.tracks, e.arrival) for e in played.of("link", Tracks)] == [
        (e.tracks, e.arrival + 50_000_000) for e in sent
    ]
    assert played.metrics["f.affected"] == played.metrics["link.sent"] - len(sent) > 3


def test_an_outage_counts_for_as_long_as_it_lasted_however_little_is_published(score):
    def receive(self, seen):
        coasting = seen.stamp >= 5e9
        for _ in range(1 if coasting else 5):
            self.publish(seen.stamp, [make_track(1, [7 if coasting else 1, 1000, 0, 0, 0, 0], np.eye(6))])

    assert score(None, attributes={"receive": receive}).metrics["e.position_rmse_m"] == pytest.approx(5)


def test_among_several_targets_neither_a_nan_nor_a_spare_track_is_overlooked(score):
    targets = [(0, 1000, 0), (0, 2000, 0)]
    played = score(lambda t: [(1, (math.nan if t == 5 else 0, 1000, 0))], targets)
    assert "e.position_rmse_m" not in played.metrics
    assert "not a number" in played.result.warnings[0]
    assert score(lambda t: [(1, (0, 1000, 0)), (2, (800, 1000, 0))]).metrics["e.position_max_m"] == 800


def test_a_history_published_at_the_end_is_not_tracking(score):
    def receive(self, seen):
        for stamp in range(0, seen.stamp, 10**8) if seen.stamp == 9 * 10**9 else ():
            self.publish(stamp, [make_track(1, [0, 1000, 0, 0, 0, 0], np.eye(6))])

    metrics = score(None, attributes={"receive": receive}).metrics
    assert (metrics["e.tracked_fraction"], metrics["e.estimate_age_s"]) == pytest.approx((0.1, 4.55), abs=1e-4)


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        (lambda self: {"position_rmse_m": 0.0}, "the bench measures e.position_rmse_m"),
        (lambda self: {"n": self.n}, "before prepare"),
    ],
)
def test_an_estimator_cannot_score_itself_and_must_name_its_metrics_in_advance(score, metrics, message):
    with pytest.raises(InputError, match=message):
        score(lambda t: [], attributes={"metrics": metrics})


def test_a_fault_that_ended_before_a_unix_time_run_is_flagged_and_has_no_recovery(score):
    fault = {"kind": "dropout", "on": "r", "start_s": 5, "duration_s": 2}
    played = score(
        lambda t: [(1, (1, 1000, 0))],
        start_s=1_760_000_000,
        faults={"f": fault},
        requirements={"e.position_rmse_m": {"max": 2}},
    )
    assert "f.recovery_s" not in played.metrics
    assert "touched nothing" in played.result.warnings[0]


def test_a_window_with_no_start_counts_a_sensors_reports_from_the_start_of_the_run():
    played = optical(3, score_from_s=2, requirements={"eo.frames": {"min": 1, "to_s": 2.49}})
    assert played.result.requirements[-1].value == 75


def test_a_track_lost_during_a_fault_has_no_worst_error(score):
    fault = {"f": {"kind": "noise", "on": "r", "sigma_m": 1, "start_s": 3, "duration_s": 4}}
    assert "f.worst_error_m" not in score(lambda t: [(1, (1, 1000, 0))] * (not 4 < t < 7), faults=fault).metrics


@pytest.mark.parametrize(
    ("scale", "covariance", "warning"),
    [(1000, np.eye(6), "check the unit of its stamps"), (1, -np.eye(6), "not positive definite")],
)
def test_the_reason_for_a_missing_figure_is_given(score, scale, covariance, warning):
    def receive(self, seen):
        self.publish(seen.stamp * scale, [make_track(1, [0, 1000, 0, 0, 0, 0], covariance)])

    played = score(None, attributes={"receive": receive})
    assert warning in played.result.warnings[0]
    assert (played.metrics["e.tracked_fraction"] > 0.5) == (scale == 1)


def test_stamps_in_seconds_are_warned_of(score):
    def receive(self, seen):
        self.publish(seen.stamp // 10**9, [make_track(1, [0, 1000, 0, 0, 0, 0], np.eye(6))])

    played = score(None, attributes={"receive": receive}, duration_s=4, score_from_s=1)
    assert any("stamps are in nanoseconds" in warning for warning in played.result.warnings)


def test_a_single_target_tracker_among_several_says_which_it_was_scored_against(score):
    assert score(lambda t: [(1, (0, 1990, 0))], [(0, 1000, 0), (0, 2000, 0)]).result.warnings[0].endswith("nearest: t1")


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"targets.aircraft.vanishes_s": 20}, "aircraft: was never there"),
        ({"targets.aircraft.appears_s": 200}, "aircraft: was never there"),
        ({"score_from_s": 2}, "score_from_s is before the clock's start at 100 s"),
        ({"requirements": {"clock.lateness_p99_ms": {"max": 5}}}, "add --realtime"),
    ],
)
def test_a_time_or_a_requirement_that_cannot_mean_what_was_intended_is_warned_of(change, warning):
    late = {"start_s": 100, "duration_s": 5, "score_from_s": 102}
    assert play("radar", late).result.warnings == []
    assert warning in "\n".join(play("radar", late | change).result.warnings)


def test_a_track_is_held_between_scans_whose_reports_come_in_bursts():
    radars = {
        f"r{n}": {"kind": "radar", "rate_hz": 0.2, "phase_s": 0.2 * n, "position_m": [5000 * n, 0, 0]} for n in range(3)
    }
    tables = {
        "duration_s": 200,
        "score_from_s": 60,
        "targets": {"t": {"position_m": [-4000, 6000, 1500], "velocity_mps": [80, -10, 0]}},
        "sensors": radars,
        "estimators": {"e": {"kind": "cartesian", "inputs": list(radars)}},
    }
    assert play(tables).metrics["e.tracked_fraction"] == pytest.approx(1)


def test_a_tracker_that_repeats_its_last_answer_holds_no_track(score):
    def receive(self, seen):
        self.publish(min(seen.stamp, 4 * 10**9), [make_track(1, [0, 1000, 0, 0, 0, 0], np.eye(6))])

    # It is given a second's grace.
    assert score(None, attributes={"receive": receive}).metrics["e.tracked_fraction"] == pytest.approx(0.5)


@pytest.mark.parametrize(("vanishes_s", "warned"), [(2, True), (7, False)])
def test_a_track_that_long_outlasts_its_target_is_warned_of(score, vanishes_s, warned):
    played = score(lambda t: [(1, (0, 1000, 0))], targets=())
    assert played.result.warnings == []
    tables = played.assembly.scenario.document.tables
    warnings = play(tables | {"targets": {"t": {"position_m": [0, 1000, 0], "vanishes_s": vanishes_s}}}).result.warnings
    assert any("for 8 s while no target was there" in warning for warning in warnings) == warned


@pytest.mark.parametrize("window", [{}, {"start_s": 20, "duration_s": 15}])
def test_a_bias_far_beyond_the_noise_leaves_the_bound_as_it_was(window):
    def bound_m(faults):
        tables = {
            "duration_s": 60,
            "targets": {"t": {"position_m": [0, 9000, 900], "velocity_mps": [80, 0, 0], "wander_m2ps3": 1}},
            "sensors": {"a": {"kind": "radar"}, "b": {"kind": "radar", "position_m": [9000, 9000, 0]}},
            "estimators": {"e": {"kind": "cartesian", "inputs": ["a", "b"], "health": False}},
            "score_from_s": 20,
        }
        played = play(tables | {"faults": faults})
        return played.metrics["e.position_bound_m"]

    knocked = {"kind": "bias", "on": "b", "range_m": 500, "azimuth_deg": 3, **window}
    # The tracker publishes at other times once it refuses the biased radar.
    assert bound_m({"knocked": knocked}) == pytest.approx(bound_m({}), rel=0.15)


def test_tilting_a_two_dimensional_radar_hardly_moves_the_bound():
    flat = {"sensors.radar.dimensions": 2, "estimators.tracker.height_m": 1500}
    level, tilted = (play("radar", flat | {"sensors.radar.attitude_deg": [0, pitch, 0]}) for pitch in (0, 10))
    assert tilted.metrics["tracker.position_bound_m"] == pytest.approx(
        level.metrics["tracker.position_bound_m"], rel=0.03
    )


def test_a_recorded_target_scores_the_same_in_batches_as_one_by_one(tmp_path, monkeypatch):
    rows = "".join(f"{t / 4},{300 * math.sin(t / 20)},{1000 + t},{50 + t % 3}\n" for t in range(8, 140))
    (tmp_path / "t.csv").write_text("time_s,east_m,north_m,up_m\n" + rows)
    tables = {
        "duration_s": 40,
        "targets": {"t": {"recording": str(tmp_path / "t.csv")}},
        "sensors": {"r": RADAR | {"rate_hz": 40, "latency_s": 0.03}},
        "estimators": {"e": {"kind": "cartesian", "inputs": ["r"]}},
    }
    states, batches = RecordedTarget.states, []
    monkeypatch.setattr(RecordedTarget, "states", lambda *given: batches.append(states(*given)) or batches[-1])
    batched = play(tables).metrics
    assert sum(batch is not None for batch in batches) > 5
    monkeypatch.setattr(RecordedTarget, "states", lambda *_: None)
    assert play(tables).metrics == pytest.approx(batched, rel=1e-6)
