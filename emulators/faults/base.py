"""The base classes of faults."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from emulators.device import Device
from emulators.faults.profile import Profile, ProfileSettings
from emulators.world import Emulator, World
from hil import settings as base
from hil.bus import InFlight
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Bias, Message
from hil.settings import Names


class FaultSettings(ProfileSettings):
    on: Annotated[
        list[str],
        Field(min_length=1),
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value, str | list[str]),
        Names(("sensors", "gimbals", "platforms")),
    ]
    """The sensor, gimbal or platform that it acts on, or a list of them."""


class Fault(Emulator):
    """A subclass defines `attach`, scales what it does by `profile.level`, and counts it in `affected`."""

    Settings: ClassVar[type[base.Settings]] = FaultSettings

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.profile = Profile(settings, self.clock.start, world.end, self.random.spawn(1)[0])
        self.affected = 0
        """How many reports, frames, shots, servo steps or bytes it has touched."""
        self.subjects = [world.devices[subject] for subject in dict.fromkeys(settings.on)]
        for device in self.subjects:
            self.attach(device)

    def attach(self, device: Device) -> None:
        """Hook into one subject, after calling `require` for whatever it must be."""
        raise NotImplementedError

    def require(self, device: Device, condition: object, wanted: str, key: str = "on") -> None:
        """Refuse the scenario unless `condition` holds. `wanted` completes "this fault needs"."""
        if not condition:
            raise SettingError(key, f"cannot act on '{device.name}': this needs {wanted}")

    def strength(self, time: int) -> float:
        """The level as a part of the whole, for what cannot be negative or overdone."""
        return min(abs(self.profile.level(time)), 1.0)

    def is_on(self, time: int) -> bool:
        """For what is either there or not."""
        return self.strength(time) >= 0.5

    def happens(self, time: int, probability: float) -> bool:
        """One random trial, whose probability scales with the level."""
        strength = self.strength(time)
        return strength > 0 and self.random.random() < strength * probability

    def injected(self, time: int) -> Bias:
        """The bias that it adds at `time`, for comparison with an estimate of it."""
        return Bias()

    def metrics(self) -> dict[str, float | None]:
        return {"affected": self.affected}

    def warnings(self) -> list[str]:
        return [] if self.affected else ["this fault touched nothing, so the run says nothing about it"]

    def outages(self) -> list[tuple[int, int]]:
        start, end = max(self.profile.start, self.clock.start), min(self.profile.end, self.world.end)
        return [(start, end)] if start < end else []


class ReportFault(Fault):
    """A fault that acts on reports on their way to the bus, whatever their source."""

    order = 0
    """Faults on values come first and faults on stamps last, so that each sees the time of the measurement."""

    def attach(self, device: Device) -> None:
        self.bus.intercept(device.name, partial(self.alter, device), self.order)

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        """The reports that go on in place of this one, each with its arrival time. Do not change `report` itself."""
        raise NotImplementedError
