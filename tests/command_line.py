"""The `hil` command, run in this process or in another, and a scenario that is quick to run."""

import contextlib
import io
import subprocess
import sys
import time
from typing import NamedTuple
from unittest import mock

from hil.errors import InputError
from hil.timeline.reader import Timeline
from scenarios.cli import main

# It needs no compiled filter, so that a new process starts quickly.
RADAR = """format = 1
duration_s = 4

[targets.jet]
position_m = [1000, 5000, 800]
velocity_mps = [-100, 20, 0]

[sensors.radar]
kind = "radar"
rate_hz = 20
"""

FOLLOWER = """
import numpy as np
from estimators.base import Estimator, make_track
from hil.frames import direction


class Follower(Estimator):
    def receive(self, seen):
        for s in seen.sightings:
            position = np.add(seen.origin_m, s.range_m * direction(s.azimuth, s.elevation))
            self.publish(seen.stamp, [make_track(1, [*position, 0, 0, 0], 100 * np.eye(6))])
"""


class Outcome(NamedTuple):
    status: int
    text: str


def hil(*arguments):
    """Its exit status, and all that it printed."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["hil", *map(str, arguments)]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            main()
        except SystemExit as stop:
            return Outcome(stop.code or 0, printed.getvalue())
    raise AssertionError("the command did not exit")


@contextlib.contextmanager
def hil_started(*arguments, **options):
    """In another process, whose output can be read as it comes. It is killed afterwards."""
    command = [sys.executable, "-m", "scenarios", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_recording(process, folder, seconds):
    """Return the timeline once a running process has this much of it on the disk."""
    while process.poll() is None:
        with contextlib.suppress(InputError):
            timeline = Timeline(folder)
            if timeline.last >= seconds * 1e9:
                return timeline
        time.sleep(0.1)
    raise AssertionError(process.stdout.read())
