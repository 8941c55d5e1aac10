"""The manual's commands, scenarios and code are run, and its links followed."""

import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import scenarios
from scenarios.cli import app
from scenarios.loading.reference import json_schema, reference_page
from scenarios.loading.shipped import shipped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
# What needs a device, a server or a second terminal is only parsed here. The tests of those parts run the like.
NEEDS_A_PEER = {"emulate", "probe", "--arm", "--cluster", "--console"}
# Added to each command, to keep it short. The last of two options wins.
SHORTER = {
    "campaign": "--runs 2 --jobs 1 --set duration_s=12 --set score_from_s=2",
    "margin": "--runs 2 --jobs 1 --set duration_s=3",
    "study": "--runs 4",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@each_page
def test_commands_run(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    for words in (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("hil ")):
        if NEEDS_A_PEER & set(words) or any("shared/" in word for word in words):
            get_command(app).commands[words[0]].make_context(words[0], words[1:])
            continue
        done = CliRunner().invoke(app, words + SHORTER.get(words[0], "").split(), catch_exceptions=False)
        # A shortened run, or one that is meant to, may fail a requirement.
        may_fail = words[0] in SHORTER or (words[0] == "replay" and "--set" in words)
        assert done.exit_code in ((0, 1) if may_fail else (0,)), (words, done.output)


@each_page
def test_code_runs_and_whole_scenarios_pass(page):
    for code in blocks(page, "python"):
        shortened = re.sub(r"runs=\d+", 'runs=2, jobs=1, overrides={"duration_s": 4}', code)
        exec(compile(shortened, page.name, "exec"), {"__name__": "manual"})
    for text in blocks(page, "toml"):
        tomllib.loads(text)
        if "format = 1" in text and not re.search(r"\b(port|recording) =", text):
            Path("s.toml").write_text(text)
            assert scenarios.run("s.toml").failures == []


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_pytest_example_in_the_manual_is_the_file_that_is_run():
    assert (ROOT / "docs/examples/test_my_tracker.py").read_text() in blocks(ROOT / "docs/extending.md", "python")


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == reference_page(), (
        "hil schema --markdown > docs/settings.md"
    )


def test_the_json_schema_takes_the_shipped_scenarios_and_refuses_mistakes():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in shipped().values():
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    for old, new in (
        ("fov_deg", "fov"),
        ("rate_hz = 30", "rate_hz = -1"),
        ('"spherical"', '"round"'),
        ("max_rate_dps", "rate"),
    ):
        assert not validator.is_valid(tomllib.loads(shipped()["optical"].read_text().replace(old, new)))
