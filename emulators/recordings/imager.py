"""An imager that plays back recorded centroids."""

import numpy as np

from emulators.imager.component import STATISTICAL_SIGMA_PX, Imager
from emulators.imager.lens import Lens
from emulators.imager.settings import ImagerSettings
from emulators.recordings.table import read_columns
from emulators.world import World
from hil.clock import Stage, nanoseconds, seconds
from hil.component import Bench
from hil.messages import Centroid, Centroids
from hil.settings import ExistingFile


class RecordedImagerSettings(ImagerSettings):
    recording: ExistingFile
    """A CSV of time_s, u_px and v_px. Rows with one time are one frame."""


class RecordedImager(Imager):
    """Reports each recorded frame at its time."""

    Settings = RecordedImagerSettings
    emulated = False

    def __init__(self, name: str, settings: RecordedImagerSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._table = read_columns(settings.recording, ("time_s", "u_px", "v_px"))
        times = self._table[:, 0]
        self._row = int(np.searchsorted(times, seconds(self.clock.start)))
        self._frames = 0
        gaps = np.diff(np.unique(times))
        sigma_px = STATISTICAL_SIGMA_PX if settings.sigma_px is None else settings.sigma_px
        self.describe_lens(Lens.from_settings(settings), float(np.median(gaps)) if gaps.size else None, sigma_px)

    def start(self) -> None:
        if self._row < len(self._table):
            self.clock.at(nanoseconds(self._table.item(self._row, 0)), self._play, stage=Stage.WORLD)

    def metrics(self) -> dict[str, float | None]:
        return {"frames": self._frames}

    def _play(self) -> None:
        table, centroids = self._table, []
        time_s = table.item(self._row, 0)
        while self._row < len(table) and table.item(self._row, 0) == time_s:
            centroids.append(Centroid(table.item(self._row, 1), table.item(self._row, 2)))
            self._row += 1
        self._frames += 1
        self.report(Centroids(source=self.name, stamp=self.clock.now, centroids=tuple(centroids)))
        self.start()
