import csv
import json
import shlex

import numpy as np
import pytest

import scenarios
from scenarios.campaigns.cases import Subject, parse_sweeps, written
from scenarios.campaigns.files import files_in
from scenarios.campaigns.sample import histories
from scenarios.loading.document import parse_value

pytestmark = pytest.mark.usefixtures("in_process")


def believing(factor):
    assume = {"radar": {"sigma_m": 10 * factor, "sigma_deg": 0.1 * factor}}
    return {"kind": "cartesian", "inputs": ["radar"], "process_noise_m2ps3": 1, "assume": assume}


def test_the_right_filter_is_consistent_and_meets_the_bound_and_mistuned_ones_fail(radar):
    others = {"estimators.tenth": believing(0.1), "estimators.triple": believing(3), "estimators.twin": believing(1)}
    found = scenarios.campaign(radar, others, runs=60, require_consistency=True)
    (case,) = found.cases
    assert {name: finding.verdict for name, finding in case.consistency.items()} == {
        "tracker": "consistent",
        "tenth": "over-confident",
        "triple": "under-confident",
        "twin": "consistent",
    }
    assert found.pass_rate == 1 and not found.passed and "tenth is over-confident" in found.headline
    pairs = {(pair.first, pair.second): pair for pair in case.comparisons}
    assert pairs["tracker", "tenth"].better == "tracker"
    # Only the same noise gives two estimators the same error in every run.
    assert pairs["tracker", "twin"].interval_m == pytest.approx((0, 0), abs=1e-6)
    squares, bounds, _ = histories(case)[1]["tracker"][1]
    assert np.sqrt(np.nanmean(squares) / np.nanmean(bounds)) == pytest.approx(1, abs=0.15)


def test_a_sweep_writes_a_row_a_run_and_each_failure_repeats_from_its_command(radar, hil, tmp_path):
    sweeps = "--sweep", "sensors.radar.sigma_m=1,100", "--sweep", "targets.plane.velocity_mps=[0, 9, 0],[-60,20,0]"
    limit = "--set", "requirements.tracker.position_rmse_m.max=20", "--set", "description=it's <b>"
    status, printed = hil("campaign", radar, "--runs", "3", "--seed", "7", *sweeps, *limit, "--out", "out")
    assert status == 1
    with (tmp_path / "out" / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["seed"], row["sensors.radar.sigma_m"]) for row in rows] == [
        (seed, sigma) for sigma in ("1", "1", "100", "100") for seed in "789"
    ]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["runs"] == 12 and summary["cases"][0]["pass_rate"] == 1 > summary["cases"][3]["pass_rate"]
    command = summary["failed"][0]["command"]
    (row,) = (row for row in rows if row["command"] == command)
    assert command in printed
    assert float(row["tracker.position_rmse_m"]) == max(float(row["tracker.position_rmse_m"]) for row in rows)
    assert hil(*shlex.split(command)[1:], "--out", "again")[0] == 1
    assert json.loads((tmp_path / "again" / "summary.json").read_text())["digest"] == row["digest"]
    report = (tmp_path / "out" / "report.html").read_text()
    for title in ("Against sensors.radar.sigma_m", "Against targets.plane.velocity_mps", "Mean NEES", "Worst seeds"):
        assert title in report
    assert "it&#x27;s <b>" not in report and "&lt;b&gt;" in report


def test_the_exit_status_follows_the_pass_rate_asked_for(radar, hil):
    errors = scenarios.campaign(radar, runs=4).cases[0].metric("tracker.position_rmse_m")
    words = "campaign", radar, "--runs", "4", "--set", f"requirements.tracker.position_rmse_m.max={np.median(errors)}"
    assert [hil(*words, "--pass-rate", level, "--out", "out")[0] for level in ("0.5", "0.6")] == [0, 1]


def test_seeds_that_change_nothing_are_pointed_out(radar, hil):
    radar.write_text("format = 1\nduration_s = 1\ntargets.mast.position_m = [0, 0, 9]\n")
    status, printed = hil("campaign", radar, "--runs", "2", "--sweep", "targets.mast.wander_m2ps3=0,1")
    assert status == 0 and "The seed changed nothing in 1 of 2 cases" in printed


def test_a_folder_takes_more_runs_and_values_but_not_another_scenario(radar, tmp_path):
    def run(runs, sigmas, **options):
        return scenarios.campaign(radar, runs=runs, sweep={"sensors.radar.sigma_m": sigmas}, **options)

    out = tmp_path / "out"
    run(2, [5], out=out)
    grown = run(3, np.array([5, 10]), out=out)
    assert grown.reused == 2 and grown.digest == run(3, [5, 10]).digest
    radar.write_text(radar.read_text().replace("sigma_deg = 0.1", "sigma_deg = 0.2"))
    before = (out / "summary.json").read_bytes()
    with pytest.raises(scenarios.InputError, match="have changed"):
        run(2, [5], out=out)
    assert (out / "summary.json").read_bytes() == before
    assert run(2, [5], out=out, overwrite=True).reused == 0
    scenarios.run(radar, out=tmp_path / "single")
    with pytest.raises(scenarios.InputError, match="already holds"):
        run(2, [5], out=tmp_path / "single")


def test_a_case_changes_with_its_recordings_and_its_program_but_not_with_their_neighbours(radar, tmp_path):
    parts = {"targets.far.recording": tmp_path / "far.csv"}
    parts["estimators.own"] = {"kind": "external", "inputs": ["radar"], "command": ["python", "own.py"]}
    parts["estimators.own.folder"] = tmp_path
    track = "time_s,east_m,north_m,up_m\n0,90000,0,0\n20,90000,500,0\n"

    def identity_after(name, text):
        (tmp_path / name).write_text(text)
        return Subject(radar, parts, None, False).case({}, "--sweep").identity

    (tmp_path / "own.py").write_text("import tuning")
    (tmp_path / "tuning.py").write_text("GAIN = 1")
    first = identity_after("far.csv", track)
    assert identity_after("own.log", "started") == first
    changed = [identity_after("far.csv", track.replace("500", "6000")), identity_after("tuning.py", "GAIN = 20")]
    assert len({first, *changed}) == 3


def test_a_folder_is_sent_without_results_environments_or_hidden_files(tmp_path):
    for name in ("a.txt", "deep/b.txt", ".git/c", "env/pyvenv.cfg", "env/lib/d.py", "runs/1/finished.jsonl"):
        (tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "top" / name).touch()
    (tmp_path / "top" / "deep" / "loop").symlink_to(tmp_path / "top")
    assert list(files_in(tmp_path / "top")) == ["top/a.txt", "top/deep/b.txt"]


def test_runs_with_a_live_component_go_one_at_a_time_in_this_process(radar, tmp_path, caplog, monkeypatch):
    (tmp_path / "campaign_live.py").write_text(
        "from hil.component import Component\nSEEDS = []\n"
        "class Live(Component):\n    needs_pacing = True\n"
        "    def prepare(self):\n        SEEDS.append((self.bench.seed, self.bench.armed))\n"
    )
    monkeypatch.delattr("scenarios.campaigns.runner.LocalPool")
    radar.write_text('format = 1\nduration_s = 0.05\n[controllers.live]\nkind = "campaign_live:Live"\n')
    found = scenarios.campaign(radar, runs=3, jobs=2, arm=True)
    assert __import__("campaign_live").SEEDS == [(1, True), (2, True), (3, True)]
    assert "one at a time" in caplog.text and "no requirements" in found.headline
    with pytest.raises(scenarios.InputError, match="must run on this machine"):
        scenarios.campaign(radar, runs=3, cluster="tcp://127.0.0.1:1")


@pytest.mark.parametrize("value", [1, -0.5, 1e-9, True, "ukf", "12", "a,b", ' "é" ', [1, ["x,"]], {"a b": {"c": 1}}])
def test_a_value_survives_the_command_line(value):
    assert parse_value(written(value)) == value
    assert parse_sweeps([f"key={written([value])},2"]) == {"key": [[value], 2]}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--runs 0", "--runs: must be"),
        ("--jobs 0", "--jobs: must be"),
        ("--jobs 2 --cluster tcp://127.0.0.1:1", "not both"),
        ("--pass-rate 90", "--pass-rate: must be"),
        ("--sweep sensors.radar.sigma_m", "write KEY=A,B,C"),
        ("--sweep sensors.radar.sigma_m=1,,2", "write KEY=A,B,C"),
        ("--sweep sensors.radar.sigma_m=1,1", "each given once"),
        ("--sweep sensors.radar.sigma_m=1 --sweep sensors.radar.sigma_m=2", "given twice"),
        ("--sweep sensors.radar.sigma=1,2", "--sweep: sensors.radar.sigma: unknown key. Did you mean"),
        ("--sweep sensors.radar.sigma_m=1,-2", "--sweep: sensors.radar.sigma_m: should be greater"),
        ("--sweep seed=1,2", "set by --seed and --runs"),
        ("--runs 150000 --sweep duration_s=10,20", "the limit is"),
    ],
)
def test_bad_input_is_refused_before_any_run(radar, hil, tmp_path, words, cause):
    status, printed = hil("campaign", radar, *words.split())
    assert status == 2 and cause in printed
    assert not list(tmp_path.glob("runs/*"))
