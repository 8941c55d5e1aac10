"""What a real range finder and a real gimbal share: the port, its driver, and the account of how the link fared."""

import logging
from typing import Annotated, Any

from pydantic import Field

from emulators.device import Device
from hil.clock import seconds
from hil.drivers.base import Driver
from hil.drivers.gimbal import GimbalDriver, Limits
from hil.drivers.table import find_driver, read_options
from hil.errors import SettingError
from hil.serial.connection import Connection
from hil.serial.link import Baud
from hil.settings import Settings

_HARMLESS = ("echoes", "unasked_replies")


class PortSettings(Settings):
    port: Annotated[str, Field(min_length=1)]
    """A serial port, such as /dev/ttyUSB0 or COM3, or a pyserial URL. It makes the device real."""
    protocol: str
    """A protocol's name, or `module:Class` for a driver of your own."""
    baud: Baud | None = None
    """By default, the protocol's usual rate."""
    options: dict[str, Any] = {}
    """The protocol's own settings, such as an address or an axis direction."""


class Port:
    """One port and the devices on it: a gimbal, a range finder, or one of each."""

    def __init__(self, first: "RealDevice") -> None:
        settings = first.settings
        self.devices = [first]
        self.kind = find_driver(settings.protocol)
        self.baud: int = settings.baud or self.kind.BAUD
        self.options: dict[str, Any] = dict(settings.options)
        self.limits: Limits | None = None
        self.armed = False
        self.connection = Connection(settings.port, first.name, self.make_driver)

    def join(self, device: "RealDevice") -> None:
        ours, theirs, other = device.settings, self.devices[0].settings, self.devices[0].name
        if any(present.reports is device.reports for present in self.devices):
            raise SettingError("port", f"'{other}' is on {ours.port} too; only a gimbal and its laser can share a port")
        if ours.protocol != theirs.protocol:
            raise SettingError("protocol", f"'{other}' speaks {theirs.protocol} on the same port")
        if ours.baud and theirs.baud and ours.baud != theirs.baud:
            raise SettingError("baud", f"'{other}' uses {theirs.baud} on the same port")
        for key, value in ours.options.items():
            if self.options.setdefault(key, value) != value:
                raise SettingError(f"options.{key}", f"'{other}' sets it otherwise on the same port")
        read_options(self.kind.Options, self.options)
        self.baud = ours.baud or self.baud
        self.devices.append(device)

    def make_driver(self) -> Driver[Any]:
        """A driver like the run's own. Shown a timeline's bytes, it gives the run's readings again."""
        driver = self.kind(read_options(self.kind.Options, self.options), self.baud, self.armed)
        if self.limits is not None and isinstance(driver, GimbalDriver):
            driver.steer_within(self.limits)
        return driver


class RealDevice(Device):
    """A subclass calls `attach` from its constructor. The first device on a port looks after it for both."""

    emulated = False
    needs_pacing = True

    def attach(self) -> None:
        same_port = (
            device.port
            for device in self.world.devices.values()
            if isinstance(device, RealDevice) and device is not self and device.settings.port == self.settings.port
        )
        shared = next(same_port, None)
        if shared is not None:
            shared.join(self)
        self.port: Port = shared or Port(self)
        self.connection = self.port.connection
        self.wire = self.connection.wire
        self._in_charge = shared is None
        self.readings = 0

    def check_arming(self) -> None:
        """Raise InputError if the run may not go ahead."""

    def take_up_position(self) -> None:
        """Do what must follow the set-up, before time zero."""

    def prepare(self) -> None:
        # A run that will be refused must not have moved anything first.
        for device in self.world.devices.values():
            if isinstance(device, RealDevice):
                device.check_arming()
        if not self._in_charge:
            return
        self.connection.open()
        if self.connection.wait_for_device():
            for device in self.port.devices:
                device.take_up_position()
        else:
            logging.getLogger(__name__).warning("warning: %s: %s. The run goes on.", self.name, self._silence())

    def start(self) -> None:
        if self._in_charge:
            self.connection.start(self.bench)

    def close(self) -> None:
        self.connection.close()

    def outages(self) -> list[tuple[int, int]]:
        return self.connection.gaps()

    def metrics(self) -> dict[str, float | None]:
        gaps = self.outages()
        offline = {"outages": len(gaps), "offline_s": seconds(sum(end - start for start, end in gaps))}
        return {**super().metrics(), "readings": self.readings, **self.connection.errors(), **offline}

    def _silence(self) -> str:
        port, protocol = self.settings.port, self.settings.protocol
        return f"did not answer on {port}; try `hil probe {port} --protocol {protocol}`"

    def warnings(self) -> list[str]:
        connection, warnings = self.connection, super().warnings()
        if not self._in_charge:
            return warnings
        if not connection.left_safe:
            warnings.append(f"could not be told to stop, because {connection.port} was gone: check the device")
        if gaps := self.outages():
            if gaps[0] == (self.clock.start, self.clock.now):
                warnings.append(self._silence())
            else:
                spans = ", ".join(f"{seconds(start):.1f} to {seconds(end):.1f} s" for start, end in gaps[:5])
                more = f", and {len(gaps) - 5} more times" if len(gaps) > 5 else ""
                warnings.append(f"out of service from {spans}{more}")
        errors = [f"{name} {count}" for name, count in connection.errors().items() if count and name not in _HARMLESS]
        if errors:
            warnings.append(f"its link had errors: {', '.join(errors)}")
        return warnings + list(connection.driver.notes)
