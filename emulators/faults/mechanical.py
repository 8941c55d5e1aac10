"""Faults in a gimbal's mechanism and in a laser's alignment."""

import math
from typing import Literal

from emulators.device import Device
from emulators.faults.base import Fault, FaultSettings
from emulators.motion.gimbal import EmulatedGimbal, Mechanism
from emulators.range_finder import Boresight, RangeFinder
from hil.settings import NonNegative, Number, Probability

_AXES = {"pan": (0,), "tilt": (1,), "both": (0, 1)}


class AxisSettings(FaultSettings):
    axis: Literal["pan", "tilt", "both"] = "both"


class _GimbalFault(Fault):
    def attach(self, device: Device) -> None:
        self.require(device, isinstance(device, EmulatedGimbal), "an emulated gimbal")
        device.disturbances.append(self._disturb)

    def _disturb(self, time: int, mechanism: Mechanism) -> None:
        before = (*mechanism.vigour, *mechanism.play)
        for axis in _AXES[self.settings.axis]:
            self.act(time, mechanism, axis)
        self.affected += before != (*mechanism.vigour, *mechanism.play)

    def act(self, time: int, mechanism: Mechanism, axis: int) -> None:
        raise NotImplementedError


class Jam(_GimbalFault):
    """The gimbal stops dead, and its encoders say so."""

    Settings = AxisSettings

    def act(self, time: int, mechanism: Mechanism, axis: int) -> None:
        if self.is_on(time):
            mechanism.vigour[axis] = 0.0


class SlowingSettings(AxisSettings):
    rate_fraction: Probability = 0.2
    """The part of its top rate that is left."""


class Slowing(_GimbalFault):
    """The gimbal loses speed, as in the cold or on a weak supply."""

    Settings = SlowingSettings

    def act(self, time: int, mechanism: Mechanism, axis: int) -> None:
        mechanism.vigour[axis] *= 1 - self.strength(time) * (1 - self.settings.rate_fraction)


class BacklashSettings(AxisSettings):
    width_deg: NonNegative = 0.1
    """How far a motor turns, after reversing, before the head follows."""


class Backlash(_GimbalFault):
    """Play in the gears, which the encoders do not see."""

    Settings = BacklashSettings

    def act(self, time: int, mechanism: Mechanism, axis: int) -> None:
        mechanism.play[axis] += abs(self.profile.level(time)) * math.radians(self.settings.width_deg) / 2


class BoresightSettings(FaultSettings):
    right_mrad: Number = 0.0
    up_mrad: Number = 0.0


class BoresightError(Fault):
    """A laser's beam does not point where its mount does."""

    Settings = BoresightSettings

    def attach(self, device: Device) -> None:
        has_beam = isinstance(device, RangeFinder) and (
            device.emulated or getattr(device.settings, "reference_m", None)
        )
        self.require(device, has_beam, "an emulated range finder, or a real one with reference_m")
        device.disturbances.append(self._disturb)

    def _disturb(self, time: int, error: Boresight) -> None:
        right = self.profile.level(time, 0) * self.settings.right_mrad / 1000
        up = self.profile.level(time, 1) * self.settings.up_mrad / 1000
        error.right, error.up = error.right + right, error.up + up
        self.affected += bool(right or up)
