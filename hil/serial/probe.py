"""A first conversation with a device: what it is, what it measures, and what to try if it makes no sense."""

import math
import statistics
from collections.abc import Callable
from typing import Any

from hil.clock import SECOND, nanoseconds, seconds
from hil.drivers.base import AngleReading, Driver, RangeReading, Reading
from hil.drivers.gimbal import GimbalDriver
from hil.drivers.table import DRIVERS, find_driver
from hil.errors import RunError
from hil.serial.connection import Connection

_PATIENCE = 3 * SECOND
# Long enough to hear both kinds of reading from a device that gives both.
_SHORTEST_LISTEN = SECOND // 4
_SAMPLE_BYTES = 4096
_BAUDS = (2400, 9600, 57_600, 115_200, 921_600)


class Probe:
    """Says each finding as a line of text. It raises RunError, with advice, if the device is not understood."""

    def __init__(self, port: str, make_driver: Callable[[], Driver[Any]], say: Callable[[str], object]) -> None:
        self._connection = Connection(port, "probe", make_driver)
        self._say = say
        self._stamps: dict[type, list[int]] = {}

    def close(self) -> None:
        """Stop the laser and halt the gimbal. Call it however `run` ended."""
        self._connection.close()
        if not self._connection.left_safe:
            raise RunError(f"the device could not be told to stop, because {self._connection.port} was gone. Check it")

    def run(self, count: int, shots_hz: float, point: tuple[float, float] | None) -> None:
        connection = self._connection
        connection.open()
        if not connection.wait_for_device():
            raise RunError(self._diagnosis())
        for name, value in connection.driver.identity.items():
            self._say(f"{name}: {value}")
        if point is not None:
            connection.slew(*point)
        self._listen(count, shots_hz)

    def _listen(self, count: int, shots_hz: float) -> None:
        connection, driver = self._connection, self._connection.driver
        unarmed = driver.MEASURES_RANGE and not (driver.STREAMS_RANGE or driver.armed)
        expects_readings = isinstance(driver, GimbalDriver) or not unarmed
        began = progress = connection.now
        before = driver.errors()

        def show(reading: Reading) -> None:
            nonlocal progress
            stamps = self._stamps.setdefault(type(reading), [])
            if len(stamps) < count:
                stamps.append(reading.stamp)
                progress = connection.now
                self._say(f"{max(seconds(reading.stamp - began), 0):8.3f} s  {_describe(reading)}")

        def done() -> bool:
            counts = {len(stamps) for stamps in self._stamps.values()}
            return counts == {count} and connection.now - began >= _SHORTEST_LISTEN

        connection.listeners.append(show)
        interval = nanoseconds(1 / shots_hz)
        while expects_readings and not done() and connection.now - progress < _PATIENCE + interval:
            if len(self._stamps.get(RangeReading, ())) < count:
                driver.fire(connection.now)
            connection.converse(interval, done)
            connection.early_traffic.clear()
        self._summarise({name: total - before[name] for name, total in driver.errors().items()})
        if unarmed:
            self._say("The laser was not fired. Make its beam safe, then add --arm to measure ranges.")
        if expects_readings and not done():
            raise RunError(
                f"the device on {connection.port} answered, but gave no reading for {seconds(_PATIENCE):g} s"
            )

    def _summarise(self, errors: dict[str, int]) -> None:
        driver = self._connection.driver
        for kind, stamps in self._stamps.items():
            if stamps[-1] > stamps[0]:
                rate_hz = (len(stamps) - 1) / seconds(stamps[-1] - stamps[0])
                self._say(
                    f"rate: {rate_hz:.1f} Hz, over {len(stamps)} {'ranges' if kind is RangeReading else 'angles'}"
                )
        if trips := driver.round_trips:
            self._say(f"round trip: median {statistics.median(trips) / 1e6:.1f} ms, worst {max(trips) / 1e6:.1f} ms")
        else:
            self._say("round trip: unknown, since the device answers no requests")
        self._say("errors: " + ", ".join(f"{name.replace('_', ' ')} {count}" for name, count in errors.items()))
        for note in driver.notes:
            self._say(f"note: {note}")

    def _diagnosis(self) -> str:
        connection, driver = self._connection, self._connection.driver
        sent, heard = (
            b"".join(message.data for message in connection.early_traffic if message.sent is direction)
            for direction in (True, False)
        )
        bauds = ", ".join(str(baud) for baud in _BAUDS if baud != driver.baud)
        other_baud = f"Try another --baud than {driver.baud}, such as {bauds}."
        if not connection.plugged_in:
            return f"{connection.port} went away. Check the cable, and that the supply can carry the device"
        if heard in sent:
            finding = "heard only an echo of its own bytes" if heard else "heard nothing"
            advice = [
                "Check that the device has power, and shares a ground with the adapter.",
                "Swap TX and RX (A and B on RS-485), and check that both ends are TTL, or RS-232, or RS-485.",
                other_baud,
            ]
            if "address" in driver.Options.model_fields:
                advice.append(f"Try another address than {driver.options.address}, as in --option address=2.")
        elif _fits(type(driver), heard):
            finding = "heard good frames, but not the answers or readings that it needs"
            advice = ["If the device talks unasked, check the wire from the adapter's TX, which it may not be hearing."]
            if driver.STREAMS_RANGE and not driver.armed:
                advice.insert(0, "Its output may be switched off. Make its beam safe, then add --arm.")
        else:
            finding = f"heard {len(heard)} bytes of noise, beginning {heard[:16].hex(' ')}"
            advice = [f"They look like --protocol {name}." for name in DRIVERS if _fits(find_driver(name), heard)] or [
                other_baud,
                "Check --protocol, and that the device is set to that protocol (for MAVLink, version 2).",
                "Check the ground, and that both ends are TTL, or RS-232, or RS-485 with A and B the right way round.",
            ]
        return "\n  ".join([f"the probe on {connection.port} {finding}.", *advice])


def _fits(kind: type[Driver[Any]], heard: bytes) -> bool:
    """Whether most of these bytes make good frames of a protocol."""
    sample, decoder = heard[:_SAMPLE_BYTES], kind.Decoder()
    return len(decoder.feed(sample)) >= 2 and decoder.skipped_bytes + len(decoder.held) < len(sample) / 4


def _describe(reading: Reading) -> str:
    if isinstance(reading, AngleReading):
        return f"pan {math.degrees(reading.pan):z.2f}°, tilt {math.degrees(reading.tilt):z.2f}°"
    return "no target" if reading.range_m is None else f"range {reading.range_m:.2f} m"
