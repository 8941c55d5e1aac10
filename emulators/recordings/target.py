"""A target that follows a recorded track."""

import numpy as np

from emulators.motion.paths import SampledPath, State
from emulators.motion.targets import Target, TargetSettings
from emulators.recordings.table import read_columns
from emulators.world import World
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.errors import InputError
from hil.settings import ExistingFile


class RecordedTargetSettings(TargetSettings):
    recording: ExistingFile
    """A CSV of time_s, east_m, north_m and up_m."""


class RecordedTarget(Target):
    """It is there from the first sample to the last, and moves smoothly through each."""

    Settings = RecordedTargetSettings

    def __init__(self, name: str, settings: RecordedTargetSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        table = read_columns(settings.recording, ("time_s", "east_m", "north_m", "up_m"))
        times, positions = table[:, 0], table[:, 1:]
        if len(times) < 2 or not np.diff(times).all():
            raise InputError(f"{settings.recording}: a track needs two or more rows, each at its own time")
        self._path = SampledPath()
        self._path.extend(times - seconds(self.clock.start), positions, np.gradient(positions, times, axis=0))
        self.span = max(self.span[0], nanoseconds(times[0])), min(self.span[1], nanoseconds(times[-1]))

    def path(self, elapsed_s: float) -> State:
        return self._path.state(elapsed_s)
