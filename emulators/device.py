"""The base of sensors, gimbals and platforms, whether emulated, real or recorded: where each is and how it reports."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from emulators.world import Emulator, World
from hil import settings as base
from hil.clock import nanoseconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import CENTRED, ZERO, Array, Pose, Vector, attitude, geodetic_site, turned
from hil.messages import Message
from hil.serial.wire import Wire
from hil.settings import Geodetic, Names, NonNegative, Triple
from hil.specs import Spec

Conditions = TypeVar("Conditions")
Latency = Annotated[NonNegative, Field(le=3600)]


class DeviceSettings(base.Settings):
    mount: Annotated[str | None, Names(("gimbals", "platforms"))] = None
    """The gimbal or platform that carries it."""
    position_m: Triple | None = None
    """East, north and up when fixed; forward, right and down from its mount's centre otherwise. Zero by default."""
    site: Geodetic | None = None
    """A fixed place by latitude and longitude, with its own vertical. It needs the scenario's `origin`."""
    attitude_deg: Triple = ZERO
    """Yaw, pitch and roll, relative to the mount or to level and north."""
    latency_s: Latency = 0.0
    """From a measurement to the arrival of its report."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.site and (self.mount or self.position_m):
            raise ValueError("site: a device at a site has no mount or position_m")
        return self


class Device(Emulator):
    """A subclass calls `describe` from its constructor, and `report` with each measurement."""

    Settings: ClassVar[type[base.Settings]] = DeviceSettings
    reports: ClassVar[type[Message]]
    """The type of its reports, by which a fault knows whether it applies."""
    emulated: ClassVar[bool] = True
    """False when real or recorded. Physical faults then do not apply."""
    spec: Spec

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        world.devices[name] = self
        self.mount_name: str | None = getattr(settings, "mount", None)
        self.placement = self._placement(settings) if isinstance(settings, DeviceSettings) else _UNMOVED
        self.latency = nanoseconds(settings.latency_s)
        self.disturbances: list[Callable[[int, Any], object]] = []
        """Physical faults, each of which may change the conditions of a measurement at a time."""
        self.wire: Wire | None = None
        """Its serial link, if it has one, for wire faults to act on."""
        self.displacements: list[Callable[[int], Array]] = []
        """Faults that move it from where it is said to be, in world axes."""

    def _placement(self, settings: DeviceSettings) -> Pose:
        angles = [math.radians(angle) for angle in settings.attitude_deg]
        if settings.mount and not any(angles) and not any(settings.position_m or ZERO):
            return CENTRED
        if settings.site is None:
            rotation = turned(*angles) if settings.mount else attitude(*angles)
            return Pose(np.array(settings.position_m or ZERO, dtype=float), rotation)
        if self.world.origin is None:
            raise SettingError("site", "the scenario needs an origin = { latitude_deg = ..., longitude_deg = ... }")
        site = geodetic_site(settings.site.coordinates, self.world.origin.coordinates)
        return site.carry(Pose(np.zeros(3), attitude(*angles)))

    def describe(self, kind: type[Spec], period_s: float | None, **figures: Any) -> None:
        """Hand the estimators this device's data sheet."""
        self.spec = kind(mount=self.mount_name, placement=self.placement, period_s=period_s, **figures)
        self.bench.specs[self.name] = self.spec

    def report(self, message: Message) -> None:
        """Send a measurement stamped with its true time, to arrive after the latency."""
        self.bus.report(message, message.stamp + self.latency)

    def pose(self, time: int) -> Pose:
        """Its true pose, at a time up to now. For a gimbal or platform, that of the part that carries others."""
        return self.base_pose(time)

    def base_pose(self, time: int) -> Pose:
        """The true pose of the part that is bolted down."""
        pose = self.placement
        if self.mount_name:
            pose = self.world.devices[self.mount_name].pose(time).carry(pose)
        for displacement in self.displacements:
            pose = Pose(pose.position + displacement(time), pose.rotation)
        return pose

    def velocity(self, time: int) -> Vector:
        """The true velocity of the platform that carries it, if any."""
        return self.world.devices[self.mount_name].velocity(time) if self.mount_name else ZERO

    def when_known(self, time: int, action: Callable[[int], object]) -> None:
        """Call `action(time)` once `pose(time)` is known: at once, unless a real gimbal has yet to report past it."""
        if self.mount_name:
            self.world.devices[self.mount_name].when_known(time, action)
        else:
            action(time)

    def disturbed(self, time: int, conditions: Conditions) -> Conditions:
        """`conditions`, after the physical faults have had their way with them."""
        for disturbance in self.disturbances:
            disturbance(time, conditions)
        return conditions


_UNMOVED = Pose(np.zeros(3), attitude(0.0, 0.0))
