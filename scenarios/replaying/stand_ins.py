"""Components that take the place of those whose work is in a timeline, so that the rest of the bench finds them."""

from array import array
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import msgspec

from emulators.device import Device
from emulators.faults.base import Fault
from emulators.imager.component import Imager
from emulators.imager.lens import Lens
from emulators.motion.aircraft import Platform
from emulators.motion.gimbal import Gimbal
from emulators.motion.paths import SampledPath, State
from emulators.motion.targets import FlownTarget, Target
from emulators.radar import PlotSensor
from emulators.range_finder import RangeFinder
from emulators.world import World
from estimators.base import Estimator
from estimators.sight.mounts import ReportedMount
from hil.clock import SECOND, Clock, seconds
from hil.component import Bench, Component
from hil.frames import Pose
from hil.messages import Message, Range, Sightings, Tracks, Truth
from hil.serial.wire import Wire
from hil.specs import ImagerSpec, PlotSensorSpec, Spec
from hil.tally import Tally
from hil.timeline.about import Opening, Traits

# Truth is recorded ten times a second, so across a longer gap the target was not there.
_GAP = SECOND * 3 // 20


class Samples:
    """One target's recorded truth."""

    def __init__(self, start: int) -> None:
        self._start = start
        self.times = array("q")
        self._path = SampledPath()

    def add(self, truth: Truth) -> None:
        if not self.times or truth.stamp > self.times[-1]:
            self.times.append(truth.stamp)
            self._path.extend([seconds(truth.stamp - self._start)], [truth.position_m], [truth.velocity_mps])

    def state(self, time: int) -> State | None:
        after = bisect_left(self.times, time)
        if not self.times or (0 < after < len(self.times) and self._in_gap(after, time)):
            return None
        return self._path.state(seconds(time - self._start))

    def _in_gap(self, after: int, time: int) -> bool:
        return self.times[after] != time and self.times[after] - self.times[after - 1] > _GAP


@dataclass
class Past:
    """What a timeline says of one component. `metrics` is empty unless the whole of a finished run is replayed."""

    opening: Opening
    metrics: dict[str, float | None] = field(default_factory=dict)
    affected: int = 0
    """How much a fault touched in the whole run, by which the scoring knows that it acted."""
    outages: list[tuple[int, int]] | None = None
    spec: Spec | None = None
    samples: Samples | None = None
    wire: Wire | None = None
    faulted: bool = False
    """Whether the replay adds a fault to it."""


class Played(Component):
    """A component that does nothing, since all that it did is played from the timeline."""

    past: ClassVar[Past]

    def prepare(self) -> None:
        pass

    def start(self) -> None:
        pass

    def close(self) -> None:
        pass

    def metrics(self) -> dict[str, float | None]:
        return dict(self.past.metrics)

    def metrics_between(self, start: int, end: int) -> dict[str, float | None]:
        return {}

    def warnings(self) -> list[str]:
        return []

    def outages(self) -> list[tuple[int, int]]:
        spans = super().outages() if self.past.outages is None else self.past.outages
        return [(max(first, self.clock.start), last) for first, last in spans if last > self.clock.start]


def with_past(past: Past, *bases: type[Component]) -> type[Component]:
    """The class to build for one stand-in. A part's class is given nothing but its settings, so it brings its past."""
    return type(bases[0].__name__, bases, {"past": past})


class PlayedTarget(Played, Target):
    """Follows a cubic through the recorded truth."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._samples = self.past.samples or Samples(0)
        self.span = self.past.opening.spans.get(name, self.span)

    def state(self, time: int) -> State | None:
        return self._samples.state(time) if self.span[0] <= time <= self.span[1] else None


class PlayedFlight(PlayedTarget, FlownTarget):
    """Where flying its legs again meets every recorded sample, they give the truth between the samples exactly."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        opening = self.past.opening
        self._again = FlownTarget(name, settings, Bench(Clock(opening.start), opening.seed), World(opening.end))
        self._agrees = all(self._again.state(time) == self._samples.state(time) for time in self._samples.times)

    def state(self, time: int) -> State | None:
        return self._again.state(time) if self._agrees else super().state(time)


class PlayedDevice(Played, Device):
    """Has the recorded data sheet. Faults on reports can act on it, and faults on its link if it was real."""

    emulated = False
    reports: ClassVar[type[Message]] = Message

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        # The constructors of the kinds would work the data sheet out from settings, some of which name files.
        Device.__init__(self, name, settings, bench, world)
        assert self.past.spec is not None
        self.spec = bench.specs[name] = self.past.spec
        self.placement, self.mount_name, self.wire = self.spec.placement, self.spec.mount, self.past.wire
        self.adopt(self.spec)

    def adopt(self, spec: Any) -> None:
        """Set up what faults and the report expect of this kind of device."""

    def start(self) -> None:
        if self.past.faulted:
            self.pose(self.clock.now)

    @cached_property
    def _mount(self) -> ReportedMount:
        return ReportedMount(self.name, self.bench.specs, self.bus)

    def pose(self, time: int) -> Pose:
        """Its pose according to its mount's reports, since the true one was not recorded."""
        located = self._mount.locate(time, extrapolate=True)
        return self.placement if located is None else located.pose


class PlayedImager(PlayedDevice, Imager):
    reports = Imager.reports

    def adopt(self, spec: ImagerSpec) -> None:
        self.lens = Lens.from_spec(spec)


class PlayedRangeFinder(PlayedDevice, RangeFinder):
    reports = RangeFinder.reports

    def adopt(self, spec: Spec) -> None:
        self.shots = Tally(1)
        self.bus.subscribe(self.name, Range, lambda shot: self.note_shot(shot.stamp, shot.range_m))


class PlayedPlotSensor(PlayedDevice, PlotSensor):
    reports = PlotSensor.reports

    def adopt(self, spec: PlotSensorSpec) -> None:
        PlotSensor.__init__(self, self.name, self.settings, self.bench, self.world)
        self.spec = self.bench.specs[self.name] = spec
        self.placement = spec.placement
        self.sigma_elevation, self.sigma_m, self.sigma_mps = spec.sigma_elevation, spec.sigma_m, spec.sigma_mps


class PlayedGimbal(PlayedDevice, Gimbal):
    reports = Gimbal.reports

    def adopt(self, spec: Spec) -> None:
        self.encoder_offsets = []


class PlayedPlatform(PlayedDevice, Platform):
    reports = Platform.reports


class PlayedLink(PlayedDevice):
    reports = Tracks


class SpentFault(Played, Fault):
    """A fault whose effect is in the recorded reports. It acts again only on a device that is run again."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._spent = all(isinstance(device, Played) for device in self.subjects)
        if self._spent:
            self.affected = self.past.affected
        # It may have been cleared by hand before its window was over.
        if self.past.outages and self.past.outages[-1][1] < self.past.opening.end:
            self.profile.cut_short(self.past.outages[-1][1])

    def attach(self, device: Device) -> None:
        if not isinstance(device, Played):
            super().attach(device)

    def metrics(self) -> dict[str, float | None]:
        return super().metrics() if self._spent else Fault.metrics(self)


class PlayedEstimator(Played, Estimator):
    """Its recorded tracks are played, and scored."""

    def __init__(self, name: str, settings: Any, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        vars(self).update(msgspec.structs.asdict(self.past.opening.estimators.get(name, Traits())))

    def receive(self, seen: Sightings) -> None:
        pass
