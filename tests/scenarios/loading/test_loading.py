import re
import subprocess
import sys

import pytest

from hil.errors import InputError
from hil.plugins import import_class
from scenarios.assembly import assemble
from scenarios.kinds import BASES, KINDS, SOURCES
from scenarios.loading.document import parse_overrides
from scenarios.loading.loader import load
from scenarios.loading.shipped import shipped
from scenarios.running.run import Run

OPTICAL = shipped()["optical"].read_text()


def checked(scenario, *assignments):
    loaded = load(scenario, parse_overrides(assignments))
    Run(assemble(loaded))
    return loaded


@pytest.fixture
def write(tmp_path):
    def written(text, name="s.toml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fov_deg = 5", "fov_dge = 5", "sensors.eo.fov_dge: unknown key. Did you mean 'fov_deg'?"),
        ("sigma_m = 3", "sigma = 3", "sensors.lrf.sigma: unknown key. Did you mean 'sigma_m'?"),
        ("duration_s = 40", "durations = 40", "durations: unknown key. Did you mean 'duration_s'?"),
        ("[gimbals.head]", "[gimbal.head]", "gimbal: unknown key. Did you mean 'gimbals'?"),
        ("rate_hz = 30", 'rate_hz = "30"', "sensors.eo.rate_hz: should be a number, not '30'"),
        ("rate_hz = 30", "rate_hz = true", "sensors.eo.rate_hz: should be a number, not true"),
        ("rate_hz = 30", "rate_hz = -30", "sensors.eo.rate_hz: should be greater than"),
        ("rate_hz = 30", "rate_hz = nan", "sensors.eo.rate_hz: should be a finite number"),
        ("size_px = [640, 480]\nfov_deg = 5", "size_px = [640, 99999]\nfov_deg = 5", "sensors.eo.size_px[1]: should be less than or equal to 8192"),
        ("position_m = [0, 0, 0]", "position_m = [0, 0]", "gimbals.head.position_m: has too few values"),
        ("start_deg = [284, 18.8]", "start_deg = [284, 118.8]", "gimbals.head.start_deg: outside the travel"),
        ('band = "infrared"', 'band = "infared"', "sensors.ir.band: 'infared' is not a choice. Did you mean 'infrared'?"),
        ('kind = "spherical"', 'kind = "sperical"', "estimators.tracker.kind: there is no kind 'sperical' of estimators. Did you mean 'spherical'?"),
        ('kind = "spherical"', 'kind = "nowhere:Tracker"', "estimators.tracker.kind: no module 'nowhere'"),
        ('kind = "spherical"', 'kind = "pathlib:Path"', "estimators.tracker.kind: 'pathlib:Path' must extend estimators.Estimator"),
        ('inputs = ["eo", "ir", "lrf"]', 'inputs = ["eo", "ir", "lfr"]', "estimators.tracker.inputs: 'lfr' is not among the sensors. Did you mean 'lrf'?"),
        ('inputs = ["eo", "ir", "lrf"]', 'inputs = ["lrf"]', "estimators.tracker.inputs: ranges alone cannot place a target"),
        ('drives = "lrf"', 'drives = "eo"', "controllers.ranging.drives: 'eo' is not a range finder"),
        ("[sensors.lrf]", "[sensors.head]", "sensors.head: this name is already used in [gimbals]"),
        ("fov_deg = 8", 'recording = "missing.csv"', "sensors.ir.recording: there is no file"),
        ('"lrf.shots"', '"lrf.shot"', "requirements.lrf.shot: there is no such metric. Did you mean 'lrf.shots'?"),
        ('"lrf.shots" = { max = 100 }', '"lrf.shots" = { maximum = 100 }', "requirements.lrf.shots.maximum: unknown key. Did you mean 'max'?"),
        ('"lrf.shots" = { max = 100 }', '"lrf.ignored" = { max = 1, to_s = 3 }', "requirements.lrf.ignored.to_s: this metric is of the whole run"),
        ('"lrf.shots" = { max = 100 }', '"lrf.shots" = { max = 1, from_s = 99 }', "requirements.lrf.shots.from_s: its window lies outside the run"),
        ("score_from_s = 2", "score_from_s = 41", "score_from_s: the run ends before then"),
        ("format = 1", "format = 2", "format: 2 needs a newer hil-bench"),
    ],
    ids=lambda value: value[:24],
)  # fmt: skip
def test_a_mistake_is_named_with_its_file_line_and_key(write, old, new, message):
    path, line = write(OPTICAL.replace(old, new, 1)), OPTICAL[: OPTICAL.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=re.escape(f"{path}, line {line}: {message}")):
        checked(path)


def test_a_mistake_inside_a_list_of_tables_is_found(write):
    with pytest.raises(
        InputError, match=re.escape("targets.aircraft.legs[1].turn_deg: unknown key. Did you mean 'turn_dps'?")
    ):
        checked(write(OPTICAL.replace("turn_dps = -18", "turn_deg = -18")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file must begin with format = 1"),
        ("format = 1\nduration_s = = 3", r"not valid TOML.*line 2"),
        ("format = 1\nduration_s =\xa03", "NO-BREAK SPACE"),
        ("format = 1\nx = " + "[" * 5000, "nested"),
        ('format = 1\nextends = "s.toml"', "leads back to this file"),
        ('format = 1\nextends = "optcal"', "line 2: extends: .*Did you mean 'optical'"),
        ("format = 1\nduration_s = 1\nsensors = 3", "sensors: should be a table"),
        ("format = 1\nduration_s = 1\n[gimbals]\na = { mount = 'b' }\nb = { mount = 'a' }", "go round in a circle"),
        (
            "format = 1\nduration_s = 1\n[sensors.r]\nkind = 'radar'\nsite = { latitude_deg = 1, longitude_deg = 2 }",
            "needs an origin",
        ),
        ("#" * 6_000_000, "larger than the limit"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        checked(write(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_as_windows_saves_it_reads_the_same(write, encoding):
    assert (
        load(write(OPTICAL.replace("\n", "\r\n"), encoding=encoding)).document.tables == load("optical").document.tables
    )


def test_a_code_page_is_refused_with_its_line(write):
    with pytest.raises(InputError, match="line 2: not UTF-8 text"):
        load(write("format = 1\n# 5° wide", encoding="cp1252"))


def test_extends_merges_by_key_and_paths_and_blame_stay_with_their_own_file(write):
    write("time_s,east_m,north_m,up_m\n0,0,0,0\n50,9,9,9\n", "base/track.csv")
    base = write('format = 1\nextends = "optical"\n[targets.other]\nrecording = "track.csv"\n', "base/base.toml")
    child = write('format = 1\nextends = "base/base.toml"\nsensors.eo.rate_hz = 60\ncontrollers.pointing = "none"\n')
    parts = checked(child).parts
    assert (parts["eo"].settings.rate_hz, parts["eo"].settings.fov_deg, "pointing" in parts) == (60, 5, False)
    assert parts["other"].settings.recording == base.parent / "track.csv"
    base.write_text(base.read_text() + "sise_m = 3\n")
    with pytest.raises(InputError, match=r"base\.toml, line 5: targets\.other\.sise_m"):
        checked(child)


def test_set_takes_toml_or_bare_text_and_reaches_lists_and_requirements():
    loaded = checked(
        "optical",
        "sensors.eo.band=infrared",
        "sensors.eo.size_px=[320, 240]",
        "targets.aircraft.legs.1.turn_dps=-9",
        "requirements.tracker.position_rmse_m.max=7",
        'requirements."tracker.nees"={max=2, from_s=10}',
        "requirements.lrf.shots=none",
    )
    eo, wanted = loaded.parts["eo"].settings, loaded.settings.requirements
    assert (eo.band, eo.size_px, loaded.parts["aircraft"].settings.legs[1].turn_dps) == ("infrared", (320, 240), -9)
    assert (wanted["tracker.position_rmse_m"][0].max, wanted["tracker.nees"][0].from_s, "lrf.shots" in wanted) == (
        7,
        10,
        False,
    )


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("sensors.eo.rate=3", "--set: sensors.eo.rate: unknown key. Did you mean 'rate_hz'"),
        ("sensors.oe.rate_hz=3", "--set: sensors.oe.kind: is required.*Did you mean 'eo'"),
        ("estimators.tracker.kind=my.py:T", "without .py: 'my:T'"),
        ("estimators.tracker.kind=my.T", "as in 'my:T'"),
        ('controllers.second={kind="pointing", follow="tracker", drives="head"}', "'pointing' drives 'head' already"),
        ("requirements.lrf.shots.from_s=50", "--set: requirements.lrf.shots.from_s: its window lies outside"),
        ("duration_s", "write KEY=VALUE"),
        ("duration_s.x=1", "duration_s is not a table"),
        ("targets.aircraft.legs.9.turn_dps=1", "a list of 6"),
        ("controllers.pointng=none", "cannot be removed. Did you mean 'pointing'"),
    ],
)
def test_a_wrong_set_is_refused(assignment, message):
    with pytest.raises(InputError, match=message):
        checked("optical", assignment)


def test_a_metrics_name_may_go_without_quotes(write):
    assert "lrf.shots" in checked(write(OPTICAL.replace('"lrf.shots"', "lrf.shots"))).settings.requirements


def test_every_kind_names_a_class_of_its_section():
    for section, kinds in KINDS.items():
        for kind, reference in kinds.items():
            for variant in (reference, *SOURCES.get(kind, {}).values()):
                assert issubclass(import_class(variant), import_class(BASES[section]))


def test_a_format_1_scenario_still_opens_whole(request):
    loaded = checked(request.path.parent / "format-1.toml")
    assert {part.section for part in loaded.parts.values()} == set(KINDS)
    assert loaded.parts["eo"].settings.distortion == [-0.1, 0.01, 0, 0]
    assert [wanted.max for wanted in loaded.settings.requirements["tracker.position_rmse_m"]] == [50, 20]


def test_list_new_and_check_from_the_command_line(tmp_path):
    def hil(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "scenarios", *arguments], capture_output=True, text=True, cwd=tmp_path
        )

    assert [line.split()[0] for line in hil("list").stdout.splitlines() if line[:1].strip()] == list(shipped())
    assert hil("new", "radar", "mine.toml").returncode == 0
    assert "tracker.nees\n" in hil("check", "mine.toml", "--metrics").stdout
    (tmp_path / "mine.toml").write_text("format = 1\nduration = 3\n")
    assert hil("new", "radar", "mine.toml").returncode == 2
    refused = hil("run", "mine.toml")
    assert (refused.returncode, refused.stderr) == (
        2,
        "error: mine.toml, line 2: duration: unknown key. Did you mean 'duration_s'?\n",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]
