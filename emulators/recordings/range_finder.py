"""A range finder that plays back recorded shots."""

from collections.abc import Iterator

import numpy as np

from emulators.range_finder import RangeFinder, RangeFinderSettings
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.playback import RecordedDevice
from emulators.recordings.settings import RecordingSettings
from emulators.world import World
from hil.component import Bench
from hil.messages import Fire, Range


class RecordedRangeFinderSettings(RecordingSettings, RangeFinderSettings):
    pass


class RecordedRangeFinder(RecordedDevice, RangeFinder):
    """Reports each recorded shot at its time. A range that is missing, zero or negative is a shot with no return."""

    Settings = RecordedRangeFinderSettings
    emulation_only = ("max_range_m",)

    def __init__(self, name: str, settings: RecordedRangeFinderSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.load_detections(Wanted((("range",),)))
        stamps, ranges = self.table.columns["time"], self.table.columns["range"]
        ranges[ranges <= 0] = np.nan
        self.flaws.count("repeated_stamps", np.count_nonzero(stamps[1:] == stamps[:-1]), "each is played as a shot")
        self.trim()
        self.refuse_commands(Fire)

    def messages(self) -> Iterator[Range]:
        for block in self.blocks(("range", "label")):
            for stamp, range_m, label in zip(*block, strict=True):
                yield Range(source=self.name, stamp=stamp, range_m=range_m, label=label)

    def play(self, message: Range) -> None:
        self.note_shot(message.stamp, message.range_m)
        super().play(message)
