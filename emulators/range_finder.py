"""A laser range finder."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from emulators.device import Device, DeviceSettings
from emulators.world import World
from hil.clock import nanoseconds
from hil.component import Bench
from hil.frames import turned
from hil.messages import Fire, Range
from hil.settings import Flag, NonNegative, Positive, Rate
from hil.specs import RangeFinderSpec
from hil.tally import ALWAYS, Tally


class RangeFinderSettings(DeviceSettings):
    sigma_m: NonNegative = 1.0
    beam_mrad: Positive = 1.0
    """The beam's full width."""
    max_range_m: Positive = 10_000.0
    max_rate_hz: Rate = 10.0
    """A request that comes sooner than this allows is ignored, and counted."""
    labelled: Flag = False
    """Attach the name of the target met."""


@dataclass
class Boresight:
    """How far the beam is turned from where it should point."""

    right: float = 0.0
    up: float = 0.0


class RangeFinder(Device):
    """What emulated, real and recorded range finders share: the data sheet, the beam and the count of shots."""

    Settings: ClassVar[type[RangeFinderSettings]] = RangeFinderSettings
    reports = Range

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.shots = Tally(1)
        """The range that each shot returned, NaN for none."""
        # A microsecond's grace, so that rounding never refuses a caller who keeps to the rate.
        self._interval = nanoseconds(1 / settings.max_rate_hz) - 1000
        self._ready_at = self.clock.now
        self._ignored = 0
        self.describe(
            RangeFinderSpec,
            None,
            sigma_m=settings.sigma_m,
            beam=settings.beam_mrad / 1000,
            max_rate_hz=settings.max_rate_hz,
            latency_s=settings.latency_s,
        )

    def may_fire(self) -> bool:
        """Whether the rate limit allows a shot now. If it does, the shot is taken to be fired."""
        if self.clock.now < self._ready_at:
            self._ignored += 1
            return False
        self._ready_at = self.clock.now + self._interval
        return True

    def meets(self, time: int) -> tuple[float, str] | None:
        """The true range and the name of the nearest target that the beam touches."""
        position, rotation = self.pose(time)
        error = self.disturbed(time, Boresight())
        beam = rotation.dot(turned(error.right, error.up)[:, 0])
        hits = []
        for name, target in self.world.targets.items():
            if state := target.state(time):
                offset = state[0] - position
                distance = float(np.linalg.norm(offset))
                if 0 < distance <= self.settings.max_range_m:
                    radius = math.asin(min(target.settings.size_m / 2 / distance, 1.0))
                    if (
                        math.acos(min(max(beam.dot(offset) / distance, -1), 1))
                        <= radius + self.settings.beam_mrad / 2000
                    ):
                        hits.append((distance, name))
        return min(hits, default=None)

    def note_shot(self, time: int, range_m: float | None) -> None:
        self.shots.add(time, math.nan if range_m is None else range_m)

    def metrics(self) -> dict[str, float | None]:
        return {**self.metrics_between(*ALWAYS), "ignored": self._ignored}

    def metrics_between(self, start: int, end: int) -> dict[str, float | None]:
        (ranges,) = self.shots.between(start, end)
        return {"shots": len(ranges), "returns": int(np.isfinite(ranges).sum())}


class EmulatedRangeFinder(RangeFinder):
    """Returns a range only when its beam, aimed by its mount's true angles, is on a target."""

    def __init__(self, name: str, settings: RangeFinderSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        # An answer in the same instant as its request would make the order of a replay ambiguous.
        self.latency = max(self.latency, 1)
        self.bus.subscribe(name, Fire, self._take_command)

    def _take_command(self, _: Fire) -> None:
        if self.may_fire():
            self.when_known(self.clock.now, self._shoot)

    def _shoot(self, time: int) -> None:
        error_m = self.random.normal(0.0, self.settings.sigma_m)
        range_m = label = None
        if hit := self.meets(time):
            range_m, label = max(hit[0] + error_m, 0.0), hit[1] if self.settings.labelled else None
        self.note_shot(time, range_m)
        self.report(Range(source=self.name, stamp=time, range_m=range_m, label=label))
