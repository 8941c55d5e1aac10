"""The `bias` and `gnss_jump` faults."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from emulators.device import Device
from emulators.faults.base import FaultSettings, ReportFault
from emulators.faults.channels import UNITS, changed, channels, in_si
from emulators.motion.gimbal import Gimbal
from emulators.world import World
from hil.bus import InFlight
from hil.component import Bench
from hil.frames import ZERO, Array, Pose, vector
from hil.messages import Bias, Message, Navigation
from hil.settings import Number, Triple

Scale = Annotated[Number, Field(gt=-1, le=10)]

_AXES = ("east", "north", "up")
_TRIPLES = {"position_m": _AXES, "attitude_deg": ("yaw", "pitch", "roll")}
_NUMBERS = {channel: number for number, channel in enumerate(UNITS)}


class BiasSettings(FaultSettings):
    """Reported = (1 + scale) × true + offset."""

    azimuth_deg: Number = 0.0
    """For an imager, added to the azimuth of its lines of sight, about Up."""
    elevation_deg: Number = 0.0
    range_m: Number = 0.0
    range_rate_mps: Number = 0.0
    azimuth_scale: Scale = 0.0
    """Of the azimuth taken from 0 to 360°."""
    elevation_scale: Scale = 0.0
    range_scale: Scale = 0.0
    u_px: Number = 0.0
    v_px: Number = 0.0
    pan_deg: Number = 0.0
    """A gimbal's encoder."""
    tilt_deg: Number = 0.0
    attitude_deg: Triple = ZERO
    """A platform's reported yaw, pitch and roll."""
    position_m: Triple = ZERO
    """Where a platform or a fixed device is said to be, less where it is: east, north and up."""

    @model_validator(mode="after")
    def _biases_something(self) -> Self:
        if not self.model_fields_set - set(FaultSettings.model_fields):
            raise ValueError("say what is biased, for example azimuth_deg = 0.1")
        return self


class BiasFault(ReportFault):
    """Offsets and scale errors in what a device reports, or an error in the survey of its site."""

    Settings: ClassVar[type[FaultSettings]] = BiasSettings

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        self._keys: dict[str, str] = {}
        self._offsets: dict[str, float] = {}
        self._scales: dict[str, float] = {}
        for key in sorted(settings.model_fields_set - set(FaultSettings.model_fields)):
            names, value = _TRIPLES.get(key, (key.rsplit("_", 1)[0],)), getattr(settings, key)
            for channel, size in zip(names, value if key in _TRIPLES else (value,), strict=True):
                self._keys[channel] = key
                if key.endswith("_scale"):
                    self._scales[channel] = size
                else:
                    self._offsets[channel] = in_si(channel, size)
        super().__init__(name, settings, bench, world)

    def attach(self, device: Device) -> None:
        measured = channels(device)
        for channel, key in self._keys.items():
            if channel not in _AXES:
                has = ", ".join(measured) or "no measurement"
                self.require(device, channel in measured, f"{channel}, and it reports {has}", key)
        if "east" in self._keys and "east" not in measured:
            self._missurvey(device)
        if isinstance(device, Gimbal):
            device.encoder_offsets.append(lambda time: (self._sizes("pan", time)[0], self._sizes("tilt", time)[0]))
        super().attach(device)

    def _missurvey(self, device: Device) -> None:
        self.require(device, device.mount_name is None, "a fixed device or a platform", "position_m")
        if device.emulated:
            device.displacements.append(lambda time: -self._site_error(time))
            return
        # A real or recorded device cannot be moved, so what the estimators are told of it is changed instead.
        always = self.settings.start_s is None and self.settings.duration_s is None and self.settings.shape == "step"
        self.require(device, always, "an emulated device, unless it is a step that lasts the whole run", "position_m")
        position, rotation = self.bench.specs[device.name].placement
        said = Pose(position + self.settings.position_m, rotation)
        self.bench.specs[device.name] = dataclasses.replace(self.bench.specs[device.name], placement=said)

    def _site_error(self, time: int) -> Array:
        return np.array([self._sizes(axis, time)[0] for axis in _AXES])

    def _sizes(self, channel: str, time: int) -> tuple[float, float]:
        """The offset and the scale."""
        level = self.profile.level(time, _NUMBERS[channel])
        return level * self._offsets.get(channel, 0.0), level * self._scales.get(channel, 0.0)

    def alter(self, device: Device, report: Message, arrival: int) -> Iterable[InFlight]:
        def bias(channel: str, value: float) -> float:
            offset, scale = self._sizes(channel, report.stamp)
            return (1 + scale) * (value % math.tau if channel == "azimuth" else value) + offset

        if any(any(self._sizes(channel, report.stamp)) for channel in self._keys):
            biased = changed(device, report, self._keys, bias)
            self.affected += biased != report or any(self._offsets.get(axis) for axis in _AXES)
            report = biased
        return ((report, arrival),)

    def injected(self, time: int) -> Bias:
        offsets, scales = zip(*(self._sizes(name, time) for name in ("azimuth", "elevation", "range")), strict=True)
        return Bias(*offsets, *scales, vector(self._site_error(time)))  # type: ignore[call-arg]


class GnssJumpSettings(FaultSettings):
    position_m: Triple
    """The jump: east, north and up."""


class GnssJump(BiasFault):
    """A platform's reported position jumps, as when its receiver changes satellites."""

    Settings = GnssJumpSettings

    def attach(self, device: Device) -> None:
        self.require(device, device.reports is Navigation, "a platform")
        super().attach(device)
