import os

import pytest

from scenarios.campaigns import runner
from scenarios.campaigns.engines import InProcess

RADAR = """
format = 1
duration_s = 12
score_from_s = 4

[targets.plane]
position_m = [3000, 4000, 0]
velocity_mps = [-60, 20, 0]
wander_m2ps3 = 1

[sensors.radar]
kind = "radar"
dimensions = 2
position_m = [0, 0, 0]
max_range_m = 20000
sigma_m = 10
sigma_deg = 0.1

[estimators.tracker]
kind = "cartesian"
inputs = ["radar"]
process_noise_m2ps3 = 1

[requirements]
"tracker.position_rmse_m" = { max = 100 }
"""


@pytest.fixture(scope="session")
def radar_text():
    """A short scenario whose tracker has exactly the right models."""
    return RADAR


@pytest.fixture
def radar(tmp_path):
    path = tmp_path / "radar.toml"
    path.write_text(RADAR)
    return path


@pytest.fixture
def in_process(monkeypatch):
    """Spares a test that is not about workers the seconds that each takes to start."""
    monkeypatch.setattr(runner, "LocalPool", lambda count: InProcess(False))


@pytest.fixture
def hil(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in a scratch folder, and returns its status and all that it printed."""
    from scenarios.cli import main

    def command(*words):
        monkeypatch.setattr("sys.argv", ["hil", *map(os.fspath, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    monkeypatch.chdir(tmp_path)
    return command
