"""Replays of emulated and recorded sensors."""

import json
import re
from xml.etree import ElementTree

import pytest

import scenarios
from hil.clock import SECOND
from hil.messages import Centroids, Sightings, Tracks
from scenarios import InputError, Timeline
from scenarios.assembly import assemble
from scenarios.loading.loader import check_part, load
from scenarios.loading.shipped import shipped
from scenarios.running.run import Run
from tests.command_line import RADAR, hil

QUICK = {"duration_s": 6, "sensors.eo.render": False, "sensors.ir.render": False}


@pytest.fixture(scope="module")
def optical(tmp_path_factory):
    fault = {"faults.late": {"kind": "delay", "on": "eo", "jitter_s": 0.1, "start_s": 2.5, "duration_s": 1}}
    return scenarios.run("optical", QUICK | fault, out=tmp_path_factory.mktemp("optical"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", shipped())
def test_every_shipped_scenario_verifies(name, tmp_path):
    settings = load(name).settings
    shortened = {"duration_s": settings.duration_s / 5, "score_from_s": settings.start_s}
    ran = scenarios.run(name, shortened | ({"requirements": "none"} if settings.requirements else {}), out=tmp_path)
    again = scenarios.replay(tmp_path, verify=True)
    assert (again.difference, again.verification.identical > 0) == (None, True)
    assert again.metrics == pytest.approx(ran.metrics)


def test_a_replay_writes_the_same_files_and_can_itself_be_replayed(optical, tmp_path):
    status, text = hil("replay", optical.folder / "timeline.mcap", "--verify", "--out", "again")
    assert (status, "Verified: all" in text, "warning" in text) == (0, True, False)
    for name in ("tracks.csv", "truth.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (optical.folder / name).read_bytes()
    assert json.loads((tmp_path / "again/summary.json").read_text())["digest"] == optical.digest
    third = scenarios.replay(tmp_path / "again", verify=True, speed=1000)
    assert (third.difference, third.digest, third.requirements) == (None, optical.digest, optical.requirements)


def test_a_changed_tuning_fails_and_names_the_first_message_that_differs(optical, tmp_path):
    tuning = "estimators.tracker.assume.lrf.sigma_m=3.001"
    status, text = hil("replay", optical.folder, "--verify", "--set", tuning, "--junit", "junit.xml", "--out", "out")
    assert (status, "/tracker/" in text) == (1, True)
    assert "Differs" in (tmp_path / "out/report.html").read_text()
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//failure") is not None
    changed = scenarios.replay(optical.folder, {"controllers.pointing.feed_forward": False}, verify=True)
    named = re.fullmatch(
        r"message (\d+), on /pointing/point at \S+ s: pan_rate was (\S+) and is now 0.0", changed.difference
    )
    timeline = Timeline(optical.folder)
    entry = next(entry for entry in timeline.entries() if entry.number == int(named[1]))
    assert timeline.decode(entry).pan_rate == float(named[2])
    assert not changed.passed


@pytest.mark.parametrize(
    ("overrides", "difference"),
    [
        ({"controllers.ranging": "none"}, r"on /ranging/fire at .*: the replay has no such message"),
        (
            {"estimators.second": {"kind": "cartesian", "inputs": ["eo", "lrf"]}},
            "/second/tracks that the recording lacks",
        ),
    ],
)
def test_missing_and_extra_outputs_are_differences(optical, overrides, difference):
    assert re.search(difference, scenarios.replay(optical.folder, overrides, verify=True).difference)


def test_verifying_a_run_with_no_estimator_warns_that_it_says_nothing(tmp_path):
    (tmp_path / "radar.toml").write_text(RADAR)
    scenarios.run("radar.toml", out="ran")
    assert "no output to compare" in scenarios.replay("ran", verify=True).warnings[0]


def test_another_estimator_is_scored_and_the_report_says_that_sensors_did_not_move(optical, tmp_path):
    result = scenarios.replay(optical.folder, {"estimators.tracker.kind": "cartesian"}, out=tmp_path)
    assert optical.metrics["tracker.position_rmse_m"] != result.metrics["tracker.position_rmse_m"] < 10
    assert result.metrics["lrf.shots"] == optical.metrics["lrf.shots"]
    assert "new commands cannot move recorded sensors" in (tmp_path / "report.html").read_text()


def test_an_added_fault_changes_nothing_before_its_window(optical, tmp_path):
    fault = {"faults.gap": {"kind": "dropout", "on": "ir", "start_s": 4, "duration_s": 1}}
    assert scenarios.replay(optical.folder, fault, verify=True, to_s=4).difference is None
    result = scenarios.replay(optical.folder, fault, verify=True, out=tmp_path)
    assert "/ir/sightings at 4.056" in result.difference
    assert result.metrics["gap.affected"] == 25
    # The fault is now in the reports, and must not be applied a second time.
    assert scenarios.replay(tmp_path, verify=True).digest == result.digest


def test_a_fault_injected_and_cleared_during_a_run_replays_exactly(tmp_path):
    assembly = assemble(load("optical", QUICK))
    clock, document = assembly.bench.clock, assembly.scenario.document

    def inject():
        document.tables["faults"] = {"cloud": {"kind": "occlusion", "on": "eo", "start_s": 3}}
        assembly.scenario.parts["cloud"] = part = check_part("faults", "cloud", document, [])
        assembly.build([part])
        clock.at(4 * SECOND, assembly.components["cloud"].profile.cut_short, 4 * SECOND)

    clock.at(3 * SECOND, inject)
    ran = Run(assembly).execute(tmp_path)
    again = scenarios.replay(tmp_path, verify=True)
    assert (again.difference, again.digest, again.metrics["cloud.affected"]) == (
        None,
        ran.digest,
        ran.metrics["cloud.affected"],
    )
    assert ran.metrics["cloud.affected"] == pytest.approx(30, abs=1)
    assert again.metrics.get("cloud.recovery_s") == ran.metrics.get("cloud.recovery_s")


def azimuths(folder):
    seen = [s for s in Timeline(folder).messages(Sightings) if s.source == "eo" and s.sightings and s.stamp > SECOND]
    return [s.sightings[0].azimuth for s in seen]


def test_a_bias_added_to_a_gimballed_imager_turns_its_lines_of_sight_about_up(optical, tmp_path):
    scenarios.replay(optical.folder, {"faults.b": {"kind": "bias", "on": "eo", "azimuth_deg": 0.5}}, out=tmp_path)
    assert azimuths(tmp_path) == pytest.approx([a + 0.00872665 for a in azimuths(optical.folder)], abs=2e-5)


def test_what_estimators_are_told_of_a_device_can_be_changed(optical, tmp_path):
    scenarios.replay(optical.folder, {"gimbals.head.attitude_deg": [2, 0, 0], "sensors.lrf.sigma_m": 7}, out=tmp_path)
    assert azimuths(tmp_path) == pytest.approx([a + 0.03490659 for a in azimuths(optical.folder)], abs=1e-7)
    ranges = [s for s in Timeline(tmp_path).messages(Sightings) if s.source == "lrf"]
    assert ranges[0].sightings[0].range_variance == 49
    assert scenarios.replay(tmp_path, verify=True).difference is None


def test_a_sensor_can_be_left_out_with_the_faults_that_were_on_it(optical):
    result = scenarios.replay(optical.folder, {"sensors.eo": "none", "estimators.tracker.inputs": ["ir", "lrf"]})
    assert 0 < result.metrics["tracker.updates"] < optical.metrics["tracker.updates"] / 2 + result.metrics["lrf.shots"]
    assert any("cannot judge the requirements on eo.in_view_fraction" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"sensors.eo.rate_hz": 60}, "sensors.eo.rate_hz: a replay cannot change what was measured"),
        ({"sensors.eo.sigma_m": 1}, "sensors.eo.sigma_m: unknown key"),
        ({"sensors.eo.fov_deg": "wide"}, "sensors.eo.fov_deg: should be a number"),
        ({"sensors.new": {"kind": "radar"}}, "cannot add one"),
        ({"targets.aircraft.size_m": 1}, "cannot change the world"),
        ({"duration_s": 3}, "--from and --to"),
        ({"faults.late": "none"}, "this fault is in the recorded reports"),
        ({"faults.jam": {"kind": "jam", "on": "head"}}, "needs an emulated gimbal"),
        ({"faults.cloud": {"kind": "occlusion", "on": "eo"}}, "cannot act on 'eo'"),
        ({"estimators.tracker.inputs": ["e0"]}, "'e0' is not among the sensors"),
        ({"estimators": 3}, "estimators: should be a table"),
        ({"requirements.tracker.nes.max": 2}, "Did you mean 'tracker.nees'"),
    ],
)
def test_what_a_replay_cannot_do_is_refused(optical, overrides, cause):
    with pytest.raises(InputError, match=cause):
        scenarios.replay(optical.folder, overrides)


def test_a_window_starts_its_estimators_afresh_unless_it_is_verified(optical, tmp_path):
    result = scenarios.replay(optical.folder, from_s=1, to_s=5, out=tmp_path)
    arrivals = [message.arrival for message in Timeline(tmp_path).messages(Centroids, Tracks)]
    assert (result.sim_s, min(arrivals) >= SECOND, max(arrivals) < 5 * SECOND) == (4, True, True)
    assert [verdict.metric for verdict in result.requirements] == ["tracker.position_rmse_m"]
    assert scenarios.replay(tmp_path, verify=True).difference is None
    part, whole = (scenarios.replay(optical.folder, verify=True, from_s=from_s).verification for from_s in (3, None))
    assert (part.difference, part.identical) == (None, pytest.approx(whole.identical / 2, rel=0.05))
    assert "which is from 0 to 6 s" in hil("replay", optical.folder, "--from", 7).text


def test_a_paced_replay_keeps_to_the_wall_clock(optical):
    result = scenarios.replay(optical.folder, to_s=1, speed=2, verify=True)
    assert (result.wall_s >= 0.499, result.difference, "clock.lateness_p99_ms" in result.metrics) == (True, None, True)


def test_a_replay_never_writes_over_its_own_timeline(optical):
    status, text = hil("replay", optical.folder, "--out", optical.folder, "--overwrite")
    assert (status, "being replayed" in text, Timeline(optical.folder).warnings) == (2, True, [])


def test_a_cut_timeline_verifies_as_far_as_it_goes(optical, tmp_path):
    data = (optical.folder / "timeline.mcap").read_bytes()
    reached = []
    for tenths in range(10):
        (tmp_path / "cut.mcap").write_bytes(data[: 4000 + len(data) * tenths // 10])
        result = scenarios.replay(tmp_path / "cut.mcap", verify=True)
        assert (result.difference, "cut short" in result.warnings[0]) == (None, True)
        reached.append(result.sim_s)
    assert reached == sorted(reached) and reached[-1] > 4


def test_a_damaged_timeline_is_refused_and_then_replayed_around_the_damage(optical, tmp_path):
    data = bytearray((optical.folder / "timeline.mcap").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 5000] = bytes(5000)
    (tmp_path / "timeline.mcap").write_bytes(data)
    status, text = hil("replay", ".")
    assert (status, "damaged between bytes" in text) == (2, True)
    timeline = Timeline(tmp_path, skip_damaged=True)
    result = scenarios.replay(timeline)
    assert (result.sim_s, "are lost" in result.warnings[0]) == (6, True)
    with pytest.raises(InputError, match="Add --to") as refusal:
        scenarios.replay(timeline, verify=True)
    assert scenarios.replay(timeline, verify=True, to_s=float(str(refusal.value).split()[-1][:-1])).difference is None


def test_a_timeline_needs_none_of_the_recordings_that_its_scenario_named(tmp_path):
    times = [1_700_000_000 + step / 4 for step in range(41)]
    rows = [f"{t},{1000 - 100 * (t - times[0])},{5000 + (t - times[0]) ** 2},800\n" for t in times]
    (tmp_path / "jet.csv").write_text("time_s,east_m,north_m,up_m\n" + "".join(rows))
    (tmp_path / "radar.toml").write_text(RADAR + '[estimators.tracker]\nkind = "cartesian"\ninputs = ["radar"]\n')
    recorded = {"targets.jet": {"recording": "jet.csv", "position_m": "none", "velocity_mps": "none"}}
    ran = scenarios.run("radar.toml", recorded | {"start_s": times[0], "duration_s": 9}, out="out")
    for name in ("jet.csv", "radar.toml"):
        (tmp_path / name).unlink()
    again = scenarios.replay("out", verify=True)
    assert again.digest == ran.digest
    assert again.metrics["tracker.position_rmse_m"] == pytest.approx(ran.metrics["tracker.position_rmse_m"], rel=1e-4)
    assert scenarios.replay("out", from_s=times[8]).sim_s == 7


def test_a_link_carries_the_new_tracks_of_a_changed_estimator(tmp_path):
    tables = {
        "estimators.local": {"kind": "cartesian", "inputs": ["radar"]},
        "sensors.link": {"kind": "link", "carries": "local", "latency_s": 0.05},
        "faults.loss": {"kind": "dropout", "on": "link", "start_s": 3},
    }
    (tmp_path / "radar.toml").write_text(RADAR)
    ran = scenarios.run("radar.toml", tables, out="ran")
    assert scenarios.replay("ran", verify=True).digest == ran.digest
    scenarios.replay("ran", {"estimators.local.kind": "spherical"}, out="changed")
    sent, carried = (
        {m.stamp: m.tracks for m in Timeline("changed").messages(Tracks) if m.source == s} for s in ("local", "link")
    )
    assert carried == {stamp: tracks for stamp, tracks in sent.items() if stamp < 3 * SECOND} != {}
