"""Drivers: state machines that are given bytes and the time, and do no I/O. docs/devices.md shows how to write one."""

from hil.drivers.base import AngleReading, Driver, DriverOptions, RangeReading, Script
from hil.drivers.gimbal import GimbalDriver, GimbalOptions

__all__ = ["AngleReading", "Driver", "DriverOptions", "GimbalDriver", "GimbalOptions", "RangeReading", "Script"]
