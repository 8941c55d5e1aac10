"""A vehicle that plays back recorded poses."""

import math
from collections.abc import Iterator

import numpy as np

from emulators.motion.aircraft import NavigationSettings, Platform
from emulators.recordings.carrier import RecordedCarrier
from emulators.recordings.poses import ATTITUDE, Course, CourseSettings, angles_at, load_course
from emulators.world import World
from hil.component import Bench
from hil.frames import ZERO, Pose, Vector, attitude, wrap
from hil.messages import Navigation, Steer
from hil.specs import PlatformSpec

# Slower than this, the direction of travel is mostly noise.
_UNDER_WAY_MPS = 0.3
_BLOCK_ROWS = 1 << 14
# A planner cannot steer a recording, but it divides by these.
_LEAST_SPEED_MPS = 1.0
_NOMINAL_TURN_RATE = math.radians(20.0)


class RecordedPlatformSettings(CourseSettings, NavigationSettings):
    pass


class RecordedPlatform(RecordedCarrier, Platform):
    """Moves as it did in the recording, and takes the gimbals and sensors on it along."""

    Settings = RecordedPlatformSettings

    def __init__(self, name: str, settings: RecordedPlatformSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.adopt(load_course(settings, world.origin, ATTITUDE), fewest_rows=2)
        starts = range(0, len(self.table), _BLOCK_ROWS)
        east, north = np.concatenate([Course(self.table).velocities(row, row + _BLOCK_ROWS)[:, :2] for row in starts]).T
        speeds = np.hypot(east, north)
        if "yaw" not in self.table.columns:
            self._face(np.arctan2(east, north), speeds > _UNDER_WAY_MPS)
        self.describe(
            PlatformSpec,
            self.period_s(),
            sigma_m=settings.sigma_m,
            sigma_angle=math.radians(settings.sigma_deg),
            sigma_mps=settings.sigma_mps,
            speed_mps=max(float(speeds.mean()), _LEAST_SPEED_MPS),
            max_turn_rate=_NOMINAL_TURN_RATE,
        )
        self.trim()
        self._course = Course(self.table)
        self.refuse_commands(Steer)

    def _face(self, courses: np.ndarray, under_way: np.ndarray) -> None:
        columns = self.table.columns
        for name in ATTITUDE:
            columns.setdefault(name, np.zeros(len(courses)))
        if under_way.any():
            columns["yaw"] = np.interp(columns["time"], columns["time"][under_way], np.unwrap(courses[under_way]))
        self.flaws.notes.append("has no yaw, so the platform faces the way it moves")

    def pose(self, time: int) -> Pose:
        return Pose(np.array(self._course.state(time)[0]), attitude(*angles_at(self.table, ATTITUDE, time)))

    def velocity(self, time: int) -> Vector:
        return self._course.state(time)[1] if self._course.span[0] <= time <= self._course.span[1] else ZERO

    def messages(self) -> Iterator[Navigation]:
        for stamp in self.report_times():
            position, velocity = self._course.state(stamp)
            yaw, pitch, roll = angles_at(self.table, ATTITUDE, stamp)
            angles = yaw % math.tau, wrap(pitch), wrap(roll)
            yield Navigation(source=self.name, stamp=stamp, position_m=position, velocity_mps=velocity, attitude=angles)
