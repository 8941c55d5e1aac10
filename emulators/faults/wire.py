"""Faults in a serial link. They act alike on a real device's port and on an impersonator's."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from emulators.device import Device
from emulators.faults.base import Fault, FaultSettings
from hil.clock import SECOND, Stage
from hil.serial.wire import Wire
from hil.settings import Probability

Bytes = NDArray[np.uint8]

# How often the profile of a disconnection is looked at, within its window.
_STEP = SECOND // 100


class _WireFault(Fault):
    wires: tuple[Wire, ...] = ()

    def attach(self, device: Device) -> None:
        self.require(device, device.wire, "a serial link: give it a port, or name it in `hil emulate --device`")
        # A gimbal and its laser may share one.
        if device.wire is not None and device.wire not in self.wires:
            self.wires += (device.wire,)


class ByteFaultSettings(FaultSettings):
    probability: Probability = 0.01
    """For each byte."""
    direction: Literal["from_device", "to_device", "both"] = "from_device"
    """A damaged command that passes its check is obeyed, so take care with the other two on a real gimbal."""


class _ByteFault(_WireFault):
    Settings = ByteFaultSettings

    def start(self) -> None:
        for wire in self.wires:
            wire.damages.append(self._damage)

    def _damage(self, data: bytes, to_device: bool) -> bytes:
        probability = self.strength(self.clock.now) * self.settings.probability
        if not probability or self.settings.direction == ("from_device" if to_device else "to_device"):
            return data
        chosen = np.flatnonzero(self.random.random(len(data)) < probability)
        self.affected += chosen.size
        return self.spoil(np.frombuffer(data, np.uint8).copy(), chosen).tobytes() if chosen.size else data

    def spoil(self, data: Bytes, chosen: NDArray[np.intp]) -> Bytes:
        raise NotImplementedError


class CorruptBytes(_ByteFault):
    """Bytes arrive with one bit flipped."""

    def spoil(self, data: Bytes, chosen: NDArray[np.intp]) -> Bytes:
        data[chosen] ^= np.uint8(1) << self.random.integers(8, size=chosen.size, dtype=np.uint8)
        return data


class LostBytes(_ByteFault):
    """Bytes never arrive."""

    def spoil(self, data: Bytes, chosen: NDArray[np.intp]) -> Bytes:
        return np.delete(data, chosen)


class InsertedBytes(_ByteFault):
    """Random bytes arrive among the real ones."""

    def spoil(self, data: Bytes, chosen: NDArray[np.intp]) -> Bytes:
        return np.insert(data, chosen, self.random.integers(256, size=chosen.size, dtype=np.uint8))


class Disconnect(_WireFault):
    """The cable is pulled out. An impersonator also loses its power. `affected` counts the disconnections."""

    _unplugged = False

    def start(self) -> None:
        self.clock.at(self.profile.start, self._follow_profile, stage=Stage.WORLD)

    def _follow_profile(self) -> None:
        now = self.clock.now
        if self.is_on(now) != self._unplugged:
            self._unplugged = not self._unplugged
            self.affected += self._unplugged
            for wire in self.wires:
                (wire.unplug if self._unplugged else wire.plug)()
        if now < self.profile.end:
            self.clock.at(min(now + _STEP, self.profile.end), self._follow_profile, stage=Stage.WORLD)
