"""A target that follows a recorded track."""

import numpy as np
from numpy.typing import NDArray

from emulators.motion.paths import State
from emulators.motion.targets import Target, TargetSettings
from emulators.recordings.playback import Recorded
from emulators.recordings.poses import Course, CourseSettings, load_course
from emulators.world import World
from hil.clock import nanoseconds
from hil.component import Bench
from hil.frames import Array


class RecordedTargetSettings(CourseSettings, TargetSettings):
    pass


class RecordedTarget(Recorded, Target):
    """It is there from the first row to the last, and moves smoothly through each."""

    Settings = RecordedTargetSettings

    def __init__(self, name: str, settings: RecordedTargetSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.adopt(load_course(settings, world.origin), fewest_rows=2)
        self.trim()
        self._course = Course(self.table)
        self.span = max(self.span[0], self._course.span[0]), min(self.span[1], self._course.span[1])

    def state(self, time: int) -> State | None:
        return self._course.state(time) if self.span[0] <= time <= self.span[1] else None

    def states(self, times: NDArray[np.int64]) -> Array | None:
        return self._course.states(times) if self.span[0] <= times.min() <= times.max() <= self.span[1] else None

    def path(self, elapsed_s: float) -> State:
        return self._course.state(self.clock.start + nanoseconds(elapsed_s))
