"""A data link that sends an estimator's tracks elsewhere, such as from a radar to a fusion centre."""

from typing import Annotated

from msgspec.structs import replace

from emulators.device import Device, Latency
from emulators.world import World
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Tracks
from hil.settings import Count, Names, Settings
from hil.specs import LinkSpec


class TrackLinkSettings(Settings):
    carries: Annotated[str, Names(("estimators",))]
    """The estimator whose tracks it sends."""
    every: Count = 1
    """It sends one of every so many of that estimator's messages."""
    latency_s: Latency = 0.0


class TrackLink(Device):
    """Relays an estimator's tracks as a sensor's reports, so that timing faults can act on them."""

    Settings = TrackLinkSettings
    reports = Tracks

    def __init__(self, name: str, settings: TrackLinkSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        sensors = bench.inputs.get(settings.carries, ())
        if name in sensors:
            raise SettingError("carries", f"'{settings.carries}' would receive its own tracks")
        self._taken = 0
        self.describe(LinkSpec, None, sensors=sensors)
        self.bus.subscribe(settings.carries, Tracks, self._take)

    def metrics(self) -> dict[str, float | None]:
        return {"sent": self._taken // self.settings.every}

    def _take(self, estimate: Tracks) -> None:
        self._taken += 1
        if self._taken % self.settings.every == 0:
            # Never in the same instant, or the order of a replay would be ambiguous.
            self.bus.report(replace(estimate, source=self.name), self.clock.now + max(self.latency, 1))
