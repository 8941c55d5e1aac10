"""The world and what senses it: targets, platforms, gimbals, sensors and their faults."""

from emulators.device import Device, DeviceSettings
from emulators.world import Emulator, World

__all__ = ["Device", "DeviceSettings", "Emulator", "World"]
