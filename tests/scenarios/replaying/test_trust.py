"""A timeline's code, programs and ports are used only when the user asks."""

import sys

import pytest

import scenarios
from scenarios import InputError
from tests.command_line import FOLLOWER, RADAR, hil

MARK = 'import pathlib; pathlib.Path(__file__).with_name("ran").touch()\n'
OWN_PARTS = """
from emulators.faults.base import ReportFault
from emulators.motion.targets import FlownTarget
from emulators.radar import Radar
from hil.component import Component

class Jet(FlownTarget): pass
class Sensor(Radar): pass
class Idle(Component): pass
class Gentle(ReportFault):
    def alter(self, device, report, arrival): return [(report, arrival + 5)]
"""
PROGRAM = "import runpy; runpy.run_module('scenarios.library.example_tracker', run_name='__main__')\n"


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Runs the radar with more tables, and then forgets that any code was run."""
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    for folder in (home, elsewhere):
        folder.mkdir()
    (home / "trusted_parts.py").write_text(MARK + FOLLOWER + OWN_PARTS)
    (home / "program.py").write_text(MARK + PROGRAM)
    monkeypatch.chdir(elsewhere)
    paths = list(sys.path)

    def run(text):
        monkeypatch.setattr(sys, "path", list(paths))
        (home / "scenario.toml").write_text(text)
        result = scenarios.run(home / "scenario.toml", out="recorded")
        (home / "ran").unlink()
        sys.modules.pop("trusted_parts", None)
        sys.path[:] = paths
        return result, home / "ran"

    yield run
    sys.modules.pop("trusted_parts", None)


def test_no_class_that_a_timeline_names_is_imported_without_trust(record):
    own = RADAR.replace('"radar"', '"trusted_parts:Sensor"').replace("jet]", 'jet]\nkind = "trusted_parts:Jet"')
    ran, mark = record(
        own
        + '[estimators.mine]\nkind = "trusted_parts:Follower"\ninputs = ["radar"]\n'
        + '[controllers.idle]\nkind = "trusted_parts:Idle"\n'
        + '[faults.gentle]\nkind = "trusted_parts:Gentle"\non = "radar"\n'
    )
    played = scenarios.replay("recorded")
    assert played.metrics["mine.position_rmse_m"] == pytest.approx(ran.metrics["mine.position_rmse_m"])
    assert "mine: 'trusted_parts:Follower' was not run" in played.warnings[0]
    changes = 'estimators.mine.inputs=["radar", "radar"]', 'faults.gap={kind="dropout",on="radar"}', "seed=9"
    for arguments in (["--verify"], *(["--set", change] for change in changes)):
        status, text = hil("replay", "recorded", *arguments)
        assert (status, "--trust" in text) == (2, True)
    assert hil("export", "recorded").status == 0
    built_in = {"estimators.mine.kind": "cartesian", "controllers.idle": "none"}
    assert scenarios.replay("recorded", built_in).metrics["mine.updates"] > 70
    assert not mark.exists() and str(mark.parent) not in sys.path
    assert scenarios.replay("recorded", verify=True, trust=True).digest == ran.digest
    assert mark.exists()


def test_no_program_that_a_timeline_names_is_started_without_trust(record):
    table = '[estimators.mine]\nkind = "external"\ncommand = ["python", "program.py"]\ninputs = ["radar"]\n'
    ran, mark = record(RADAR + table + "startup_s = 120\ntimeout_s = 60\n")
    played = scenarios.replay("recorded", verify=True)
    assert (played.difference, played.metrics["mine.estimates"]) == (None, ran.metrics["mine.estimates"])
    for change in ({"estimators.mine.timeout_s": 70}, {"estimators.mine.command.0": sys.executable}):
        with pytest.raises(InputError, match="only with --trust"):
            scenarios.replay("recorded", change)
    assert not mark.exists()
    trusted = scenarios.replay("recorded", verify=True, trust=True)
    assert (trusted.difference, mark.exists()) == (None, True)
    assert trusted.verification.identical > played.verification.identical
