"""A gimbal that plays back recorded angles."""

from collections.abc import Iterator
from dataclasses import replace

from emulators.motion.gimbal import Gimbal, GimbalSettings
from emulators.recordings.carrier import RecordedCarrier
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.loading import load_table
from emulators.recordings.poses import angles_at, settle
from emulators.recordings.settings import RecordingSettings
from emulators.world import World
from hil.component import Bench
from hil.frames import wrap
from hil.messages import Angles, Point

_AXES = ("pan", "tilt")


class RecordedGimbalSettings(RecordingSettings, GimbalSettings):
    pass


class RecordedGimbal(RecordedCarrier, Gimbal):
    """Turns as it did in the recording, and takes the sensors on it along."""

    Settings = RecordedGimbalSettings
    emulation_only = ("start_deg", "max_accel_dps2", "lag_s", "stabilised")

    def __init__(self, name: str, settings: RecordedGimbalSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        table = load_table(settings, Wanted((_AXES,)))
        table.discard(table.lacks(*_AXES), "unusable_rows", "no pan or tilt")
        settle(table, _AXES)
        self.adopt(table, fewest_rows=2)
        self.spec = bench.specs[name] = replace(self.spec, period_s=self.period_s())
        self.trim()
        self.refuse_commands(Point)

    def angles(self, time: int) -> tuple[float, float]:
        pan, tilt = angles_at(self.table, _AXES, time)
        return pan, tilt

    def messages(self) -> Iterator[Angles]:
        for stamp in self.report_times():
            pan, tilt = self.angles(stamp)
            yield Angles(source=self.name, stamp=stamp, pan=pan if self.pan.limits else wrap(pan), tilt=tilt)
